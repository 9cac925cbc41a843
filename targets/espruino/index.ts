// The module `saip` for Espruino. docs/espruino.md describes it.

import { topicBytesPath } from '../../src/core/signing/escape.js'
import { type Done, type PostOptions, post } from './post.js'
import { type Body, type Options, openSigner, type Request, toBytes } from './signer.js'

export const open = (options?: Options) => {
  const signer = openSigner(options || {})
  return {
    id: signer.id,
    sign: (request: Request & { body?: Body }) => ({ SAIP: signer.sign(request, toBytes(request.body)) }),
    post: (address: string, body: Body, more: PostOptions | Done, done?: Done) =>
      post(signer, address, body, done ? (more as PostOptions) : {}, done || (more as Done)),
    /** The payload to publish on an MQTT topic. `audience` is the broker's host name. */
    envelope: (audience: string, topic: string, payload: Body) => {
      const body = toBytes(payload)
      const path = topicBytesPath(toBytes(topic))
      return E.toString(`SAIP: ${signer.sign({ method: 'PUBLISH', path, audience }, body)}\r\n\r\n`, body)
    },
  }
}
