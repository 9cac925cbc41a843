// The module `saip` for Espruino. docs/espruino.md describes it.

import { topicBytesPath } from '../../src/core/signing/escape.js'
import { fail } from './fail.js'
import { type Body, toBytes } from './memory.js'
import { posterFor } from './post.js'
import { HEADER, type Request } from './shared.js'
import { type Options, openSigner } from './signer.js'

export const open = (options?: Options) => {
  const signer = openSigner(options || {})
  return {
    id: signer.id,
    sign: (request: Request & { body?: Body }) => ({
      SAIP: signer.sign(request, toBytes(request.body), HEADER),
    }),
    post: WITH_POST
      ? posterFor(signer)
      : () => fail('SAIP_BAD_REQUEST', 'No post; export without --bluetooth'),
    /** The payload to publish on an MQTT topic. `audience` is the broker's host name. */
    envelope: (audience: string, topic: string, payload: Body) => {
      const body = toBytes(payload)
      const path = topicBytesPath(toBytes(topic))
      return E.toString(
        `SAIP: ${signer.sign({ method: 'PUBLISH', path, audience }, body, HEADER)}\r\n\r\n`,
        body,
      )
    },
    _: signer,
  }
}
