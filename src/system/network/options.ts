import { prefixHolds, readPrefix } from '../../core/address.js'
import { hostAudience } from '../../core/audience.js'
import { badOption } from '../errors.js'

type Pem = string | Buffer

export interface NetworkOptions {
  /** An HTTP proxy, like `http://user:password@host:3128`, or `env` for the one in `HTTPS_PROXY` or `HTTP_PROXY`. `NO_PROXY` is obeyed. */
  proxy?: string
  /** In PEM: the certificates to trust in place of the system's, and our own chain and key for a server that asks for one. */
  tls?: { ca?: Pem; cert?: Pem; key?: Pem }
}

/** Where a connection goes. */
export interface Destination {
  /** `http`, `https`, `mqtt` or `mqtts`. */
  scheme: string
  /** With no brackets. */
  host: string
  port: number
}

export const destinationOf = (url: URL): Destination => ({
  scheme: url.protocol.slice(0, -1),
  host: hostAudience(url.hostname),
  port: Number(url.port) || (url.protocol === 'https:' ? 443 : 80),
})

export const usesTls = ({ scheme }: Destination): boolean => scheme.endsWith('s')

const variable = (name: string): string | undefined => process.env[name.toLowerCase()] || process.env[name]

/** The name of the variable that has a proxy for this destination. A tunnel of any kind goes by the one for HTTPS. */
export const proxyVariable = ({ scheme }: Destination): string | undefined =>
  [scheme === 'http' ? 'HTTP_PROXY' : 'HTTPS_PROXY', 'ALL_PROXY'].find(variable)

const exempts = (entry: string, { host, port }: Destination): boolean => {
  const [, name = entry, onlyPort = port] = /^(\[.*\]|[^:]*)(?::(\d+))?$/.exec(entry) ?? []
  const domain = hostAudience(name.replace(/^\*?\./, ''))
  const [prefix, address] = [readPrefix(domain), readPrefix(host)]
  if (+onlyPort !== port) return false
  if (prefix || address) return domain === '*' || (!!prefix && !!address && prefixHolds(prefix, address))
  return domain === '*' || `.${host}`.endsWith(`.${domain}`)
}

/** `NO_PROXY` lists domains, addresses and prefixes, each perhaps with a port, or is `*`. */
export const isExempt = (to: Destination): boolean =>
  (variable('NO_PROXY') ?? '').split(/[\s,]+/).some((entry) => entry && exempts(entry, to))

export interface HttpProxy extends Destination {
  /** Safe to show. */
  origin: string
  headers: Record<string, string>
}

/** No message quotes it, since it may hold a password. */
const readProxy = (text: string, source: string): HttpProxy => {
  const address = text.includes('://') ? text : `http://${text}`
  try {
    const url = new URL(address)
    if (!/^https?:$/.test(url.protocol) || url.pathname + url.search + url.hash !== '/') throw new Error()
    const login = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString('base64')
    const headers: HttpProxy['headers'] = url.username ? { 'Proxy-Authorization': `Basic ${login}` } : {}
    return { ...destinationOf(url), origin: url.origin, headers }
  } catch {
    return badOption(
      `${source} must be like http://user:password@host:3128, with any "/", "#", "?" or "%" in the login written as %XX`,
    )
  }
}

/** Nothing for a direct connection, which is the default whatever the environment says. */
export const proxyFor = ({ proxy }: NetworkOptions, to: Destination): HttpProxy | undefined => {
  const name = proxy === 'env' ? proxyVariable(to) : undefined
  const text = proxy === 'env' ? name && variable(name) : proxy
  const found = text ? readProxy(text, name ?? 'The proxy') : undefined
  return isExempt(to) ? undefined : found
}
