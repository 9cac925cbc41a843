// What every kind of middleware does, whatever its framework calls a request.

import { type Prefix, prefixHolds, readPrefix } from '../../core/address.js'
import { FRAME_TYPE, frameBody, MAX_FRAME_OVERHEAD } from '../../core/frame.js'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { asBuffer } from '../../crypto/node-platform.js'
import { contentTypeOf } from '../../system/content-type.js'
import { badOption, countOption } from '../../system/errors.js'
import { isUnder, readDomain, type VerifierOptions } from '../options.js'
import { issuerIn, type ReceiptIssuer } from '../receipts.js'
import { headerValues, originForm, type VerifyRequest } from '../request.js'
import { refusalFor, statusFor, violationHeaders } from '../response.js'
import { judgedOf, noteJudged } from '../subject.js'
import { unverified, type Verdict } from '../verdict.js'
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
  /** Take a body of the type `application/vnd.saip.frame` as a signed request, and hand on the body inside it. */
  frames?: boolean
  /** Signs a receipt for each refusal. That for an accepted message is yours to send, once you have stored it. */
  receipts?: ReceiptIssuer
  /** Hears of each request that is refused, with the status that it gets. */
  onRefusal?(verdict: Verdict, status: number): void
}

export type GuardOptions = PolicyOptions & (VerifierOptions | { verifier: Verifier })

export interface Incoming extends Omit<VerifyRequest, 'body' | 'frame' | 'maxAge'> {
  /** The body is known to be a frame, whatever its type. */
  isFrame?: boolean
  /** The raw body, or nothing if it is over the limit. Where a body is put back for others, `keep` says what of it. */
  readBody(limit: number, keep?: (body: Uint8Array) => Uint8Array): Promise<Uint8Array | undefined>
}

export interface Decision {
  verdict: Verdict
  /** The raw body, if it was read to verify it. */
  body?: Uint8Array
  /** `body` came inside a frame, and must take its place. */
  unwrapped?: boolean
  source?: string
  /** For the response, whether or not the request passes. */
  headers: Record<string, string>
  refusal?: { status: number; text: string | Uint8Array }
}

export const MAX_BODY = 2 ** 20

export const bodyWasRead = (remedy: string): Error =>
  saipError('SAIP_BODY_CONSUMED', `The request's body was read before it could be verified. ${remedy}`)

/** What describes the body of a frame to whatever reads it next. A frame has no type of its own for it. */
export const innerHeaders = (body: Uint8Array): Record<string, string> => ({
  'content-type': contentTypeOf(asBuffer(body)),
  'content-length': `${body.length}`,
})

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

const hasFrame = ({ headers, isFrame }: Incoming): boolean =>
  !headerValues(headers, 'saip').length &&
  (!!isFrame || headerValues(headers, 'content-type')[0]?.split(';')[0]?.trim().toLowerCase() === FRAME_TYPE)

type Checked = Pick<Decision, 'verdict' | 'body' | 'unwrapped'> & { tooLarge: boolean }
type Request = Omit<VerifyRequest, 'body'>

const overLimit = (maxBody: number): string => `over the limit of ${maxBody} bytes`

/** The body is read only once the signatures hold. */
const checkHeader = async (
  verifier: Verifier,
  request: Request,
  incoming: Incoming,
  maxBody: number,
): Promise<Checked> => {
  let body: Uint8Array | undefined
  let tooLarge = false
  const verdict = await verifier.verify({
    ...request,
    async body() {
      body = await incoming.readBody(maxBody)
      tooLarge = !body
      if (!body) throw new Error(`it is ${overLimit(maxBody)}`)
      return body
    },
  })
  return { verdict, body, tooLarge }
}

const frameTooLarge = (maxBody: number): Verdict =>
  unverified({ reason: 'malformed', detail: `The frame's body is ${overLimit(maxBody)}` })

const checkFrame = async (
  verifier: Verifier,
  request: Request,
  incoming: Incoming,
  maxBody: number,
): Promise<Checked> => {
  // A sender that hangs up has sent a frame that is too short.
  const frame = await incoming
    .readBody(maxBody + MAX_FRAME_OVERHEAD, (bytes) => frameBody(bytes) ?? bytes)
    .catch(() => new Uint8Array())
  // A receipt names the hash of the whole body, which a frame does not carry. So one that was not read gets none.
  if (!frame) return { verdict: frameTooLarge(maxBody), tooLarge: true }
  const body = frameBody(frame)
  const verdict = await verifier.verify({ ...request, frame })
  if ((body?.length ?? 0) <= maxBody) return { verdict, body, unwrapped: !!body, tooLarge: false }
  return { verdict: noteJudged(frameTooLarge(maxBody), judgedOf(verdict) ?? {}), tooLarge: true }
}

export const createGuard = (options: GuardOptions): ((incoming: Incoming) => Promise<Decision>) => {
  const verifier = 'verifier' in options ? options.verifier : createVerifier(options)
  const [passes, proxies, issuer] = [readPolicy(options), readProxies(options), issuerIn(options)]
  const maxBody = countOption('maxBody', options.maxBody, MAX_BODY, 0)
  const prefix = options.prefix?.replace(/\/$/, '') ?? ''

  const refuse = async ({ verdict, tooLarge }: Checked): Promise<Pick<Decision, 'headers' | 'refusal'>> => {
    // A class 3 that the policy refuses has no reason of its own.
    const shown = verdict.reason ? verdict : { ...verdict, reason: 'foreign-domain' as const }
    const refusal = refusalFor(shown)
    const status = tooLarge ? 413 : refusal.status
    options.onRefusal?.(verdict, status)
    const receipt = await issuer.reject(verdict, tooLarge ? 'too-large' : shown.reason)
    // The detail stays with the operator: it can name resolvers, files and other audiences.
    const text = JSON.stringify(
      tooLarge
        ? { error: `The body is ${overLimit(maxBody)}` }
        : { class: verdict.class, reason: shown.reason },
    )
    return {
      headers: { ...(!tooLarge && refusal.headers), 'Content-Type': 'application/json', ...receipt?.headers },
      refusal: { status, text: receipt?.body ?? `${text}\n` },
    }
  }

  return async (incoming) => {
    const source = sourceOf(incoming, proxies)
    const { method, headers } = incoming
    const path = prefix + originForm(incoming.path ?? '')
    const request = { method, path, headers, ...('source' in incoming && { source }) }
    const check = options.frames && hasFrame(incoming) ? checkFrame : checkHeader
    const checked = await check(verifier, request, incoming, maxBody)
    const { verdict, body, unwrapped, tooLarge } = checked
    // Only a plain failure is a matter of policy. A sanction, or a fault of ours, always has its own status.
    if (!tooLarge && statusFor(verdict) === 401 && passes(verdict))
      return { verdict, body, unwrapped, source, headers: violationHeaders(verdict) }
    return { verdict, source, ...(await refuse(checked)) }
  }
}
