import { isIP } from 'node:net'
import { quote } from '../core/text.js'
import { badOption } from './errors.js'

export interface Endpoint {
  address: string
  port: number
}

/** Reads `IP:PORT` or `[IPv6]:PORT`. Given a default port, it also takes a bare address. */
export const readEndpoint = (text: string, defaultPort?: number): Endpoint => {
  const [, v6, v4, port = defaultPort] = /^(?:\[(.+)\]|([\d.]+))(?::(\d{1,5}))?$/.exec(text) ?? []
  const address = v6 ?? v4 ?? `${text}`
  // Node's own check refuses some names of interfaces, such as `br_lan`.
  const bare = address.includes(':') ? address.replace(/%[\w.:@-]+$/, '') : address
  if (isIP(bare) && port !== undefined && +port < 65536) return { address, port: +port }
  return badOption(`${quote(text)} is not an IP address and port. Write it like 127.0.0.1:5353 or [::1]:5353`)
}

export const showEndpoint = ({ address, port }: Endpoint): string =>
  address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`
