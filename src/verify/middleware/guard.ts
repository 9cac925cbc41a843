// What every kind of middleware does, whatever its framework calls a request.

import { type Prefix, prefixHolds, readPrefix } from '../../core/address.js'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { badOption, countOption } from '../../system/errors.js'
import { isUnder, readDomain, type VerifierOptions } from '../options.js'
import { headerValues, type VerifyRequest } from '../request.js'
import { refusalFor, statusFor, violationHeaders } from '../response.js'
import type { Verdict } from '../verdict.js'
import { createVerifier, type Verifier } from '../verifier.js'

export type Class = Verdict['class']

export interface PolicyOptions {
  /** The classes that pass. The default is `[0, 2, 3]`; class 1 may pass only where class 0 does. */
  accept?: readonly Class[]
  /** The same, for the ids under a domain. The longest domain that fits decides. */
  acceptByDomain?: Record<string, readonly Class[]>
  /** Addresses or prefixes of your own proxies. `X-Forwarded-For` counts only from these. */
  trustProxy?: readonly string[]
  /** What a proxy in front took off the start of the path. */
  prefix?: string
  /** The largest signed body, in bytes. The default is 1 MiB. */
  maxBody?: number
  /** Hears of each request that is refused, with the status that it gets. */
  onRefusal?(verdict: Verdict, status: number): void
}

export type GuardOptions = PolicyOptions & (VerifierOptions | { verifier: Verifier })

export interface Incoming extends Omit<VerifyRequest, 'body' | 'maxAge'> {
  /** The raw body, or nothing if it is over the limit. */
  readBody(limit: number): Promise<Uint8Array | undefined>
}

export interface Decision {
  verdict: Verdict
  /** The raw body, if it was read to verify it. */
  body?: Uint8Array
  source?: string
  /** For the response, whether or not the request passes. */
  headers: Record<string, string>
  refusal?: { status: number; text: string }
}

export const MAX_BODY = 2 ** 20

export const bodyWasRead = (remedy: string): Error =>
  saipError('SAIP_BODY_CONSUMED', `The request's body was read before it could be verified. ${remedy}`)

const readPolicy = ({
  accept = [0, 2, 3],
  acceptByDomain = {},
}: PolicyOptions): ((verdict: Verdict) => boolean) => {
  for (const classes of [accept, ...Object.values(acceptByDomain)]) {
    if (!Array.isArray(classes) || !classes.every((n) => [0, 1, 2, 3].includes(n)))
      badOption('accept must be a list of the classes 0 to 3')
    if (classes.includes(1) && !accept.includes(0))
      badOption('Class 1 may pass only where class 0 does: anyone can make a false claim')
  }
  const byDomain = Object.entries(acceptByDomain)
    .map(([domain, classes]) => ({ domain: readDomain(domain), classes }))
    .sort((a, b) => b.domain.length - a.domain.length)
  return ({ class: level, claimedId = '' }) =>
    (byDomain.find(({ domain }) => isUnder(claimedId, domain))?.classes ?? accept).includes(level)
}

const readProxies = ({ trustProxy = [] }: PolicyOptions): Prefix[] =>
  [trustProxy]
    .flat()
    .map(
      (text) =>
        readPrefix(`${text}`) ?? badOption(`The proxy ${quote(text)} must be an IP address or prefix`),
    )

/** Walks back through `X-Forwarded-For` for as long as our own proxies wrote it. */
const sourceOf = ({ source, headers }: Incoming, proxies: Prefix[]): string | undefined => {
  const hops = proxies.length ? headerValues(headers, 'x-forwarded-for').join().split(',') : []
  let address = source
  for (const hop of hops.reverse()) {
    const parsed = readPrefix(address ?? '')
    if (!hop.trim() || !parsed || !proxies.some((proxy) => prefixHolds(proxy, parsed))) break
    address = hop.trim().replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3')
  }
  return address
}

export const createGuard = (options: GuardOptions): ((incoming: Incoming) => Promise<Decision>) => {
  const verifier = 'verifier' in options ? options.verifier : createVerifier(options)
  const [passes, proxies] = [readPolicy(options), readProxies(options)]
  const maxBody = countOption('maxBody', options.maxBody, MAX_BODY, 0)
  const prefix = options.prefix?.replace(/\/$/, '') ?? ''

  return async (incoming) => {
    const source = sourceOf(incoming, proxies)
    let body: Uint8Array | undefined
    let tooLarge = false
    const verdict = await verifier.verify({
      method: incoming.method,
      path: prefix + incoming.path,
      headers: incoming.headers,
      ...('source' in incoming && { source }),
      async body() {
        body = await incoming.readBody(maxBody)
        tooLarge = !body
        if (!body) throw new Error(`it is over the limit of ${maxBody} bytes`)
        return body
      },
    })

    // Only a plain failure is a matter of policy. A sanction, or a fault of ours, always has its own status.
    if (!tooLarge && statusFor(verdict) === 401 && passes(verdict))
      return { verdict, body, source, headers: violationHeaders(verdict) }

    // A class 3 that the policy refuses has no reason of its own.
    const shown = verdict.reason ? verdict : { ...verdict, reason: 'foreign-domain' as const }
    const refusal = refusalFor(shown)
    const status = tooLarge ? 413 : refusal.status
    options.onRefusal?.(verdict, status)
    // The detail stays with the operator: it can name resolvers, files and other audiences.
    const text = JSON.stringify(
      tooLarge
        ? { error: `The body is over the limit of ${maxBody} bytes` }
        : { class: verdict.class, reason: shown.reason },
    )
    return {
      verdict,
      source,
      headers: { ...(!tooLarge && refusal.headers), 'Content-Type': 'application/json' },
      refusal: { status, text: `${text}\n` },
    }
  }
}
