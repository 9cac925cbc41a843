import { codeOf, messageOf } from '../errors.js'
import { type Destination, isExempt, type NetworkOptions, proxyFor, proxyVariable } from './options.js'

export const PROXY_LOGIN = 'The proxy wants a login: --proxy http://user:password@host:port'
export const CLIENT_CERTIFICATE =
  'The server may want a client certificate, or another one: --tls-cert and --tls-key'

const TLS_REMEDIES: [code: RegExp, remedy: string][] = [
  [/ALERT_.*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)/, CLIENT_CERTIFICATE],
  [
    /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_UNTRUSTED|CERT_SIGNATURE/,
    'Its certificate is unknown here. Name the one that vouches for it with --tls-ca',
  ],
  [/CERT_NOT_YET_VALID|CERT_HAS_EXPIRED/, "Check this device's clock, and the dates of the certificate"],
  [/ALTNAME/, 'Its certificate is for another name than the one in the URL'],
]

/** `fetch` wraps the error that says what happened. */
export const causeOf = (error: unknown): string => {
  const cause = (error as Error)?.cause ?? error
  return codeOf(cause) ?? messageOf(cause)
}

const remedyFor = (error: unknown, to: Destination, options: NetworkOptions): string | undefined => {
  const { proxyStatus } = (error ?? {}) as { proxyStatus?: number }
  if (proxyStatus === 407 || proxyStatus === 401) return PROXY_LOGIN
  if (proxyStatus === 403) return `The proxy must allow CONNECT to port ${to.port}`
  const unused = !options.proxy && !isExempt(to) && proxyVariable(to)
  return (
    TLS_REMEDIES.find(([code]) => code.test(causeOf(error)))?.[1] ??
    (unused ? `${unused} is set, but is used only with --proxy env` : undefined)
  )
}

/** What follows "Cannot reach X": the way that was taken, the cause, and the flag that would help. */
export const explainFailure = (error: unknown, to: Destination, options: NetworkOptions): string => {
  const [proxy, remedy] = [proxyFor(options, to), remedyFor(error, to, options)]
  return `${proxy ? `through ${proxy.origin} ` : ''}(${causeOf(error)})${remedy ? `. ${remedy}` : ''}`
}
