// A web page elsewhere can point a name of its own at this address (DNS rebinding), and would then read what we answer.

import type { IncomingMessage } from 'node:http'
import { isIPv6 } from 'node:net'
import { hostname } from 'node:os'
import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'

const NAME = /^([\w.-]+|\[[\da-f:.]+\])$/i

/** As a browser writes it, less any last dot. */
const canonical = (given: string): string | undefined => {
  const name = isIPv6(given) ? `[${given}]` : given
  return NAME.test(name) && URL.canParse(`http://${name}`)
    ? new URL(`http://${name}`).hostname.replace(/\.$/, '')
    : undefined
}

/** Whether a request names loopback, the address that it came to, this machine, or one of `more`. Any port will do, for tunnels. */
export const hostCheck = (more: string[] = []): ((request: IncomingMessage) => boolean) => {
  const given = more.map(
    (name) =>
      canonical(name) ??
      badOption(
        `The admin host ${quote(name)} must be a name or an address with no scheme or port, like fleet.acme.example`,
      ),
  )
  const names = new Set([
    'localhost',
    '127.0.0.1',
    '[::1]',
    '0.0.0.0',
    '[::]',
    canonical(hostname()),
    ...given,
  ])
  return ({ headers, socket }) => {
    const name = canonical(headers.host?.replace(/:\d+$/, '') ?? '')
    return (
      !!name && (names.has(name) || name === canonical(socket.localAddress?.replace(/^::ffff:/, '') ?? ''))
    )
  }
}
