import { reasonOf } from '../../agent/conduct.js'
import { receiptIn } from '../../agent/receipted-fetch.js'
import { parseUrl } from '../../agent/request.js'
import { hostAudience } from '../../core/audience.js'
import { FRAME_TYPE } from '../../core/frame.js'
import { RECEIPT_TYPE } from '../../core/receipt.js'
import { badRequest } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { contentTypeOf } from '../../system/content-type.js'
import { CLIENT_CERTIFICATE, causeOf, explainFailure, PROXY_LOGIN } from '../../system/network/failure.js'
import { fetcherFor } from '../../system/network/fetcher.js'
import { destinationOf, type NetworkOptions, proxyFor } from '../../system/network/options.js'
import { readShortReply } from '../../system/network/short-reply.js'
import { BATCH_TYPE } from '../parcel.js'
import { withoutQuery } from '../queue/message.js'
import { explainReason } from '../reasons.js'
import type { Outcome, Transport } from './transport.js'

/** These may judge the message itself. Any other refusal would meet the next message too, and can be mended. */
const SUSPECT = [400, 409, 410, 411, 413, 414, 415, 422, 431]
const NO_ROUTE = [404, 405, 410]

/** No server has a limit below this, so a hang-up on a smaller body is only the network's doing. */
const LEAST_LIMIT = 8192

const retryAfterMs = (headers: Headers): number | undefined => {
  const value = headers.get('retry-after') ?? ''
  // A date is by the receiver's clock, which ours may be far from.
  const ms = /^\d+$/.test(value)
    ? 1000 * +value
    : Date.parse(value) - (Date.parse(headers.get('date') ?? '') || Date.now())
  return ms > 0 ? ms : undefined
}

const hintFor = (status: number, text: string): string => {
  if (status === 407) return `. ${PROXY_LOGIN}`
  return [400, 403, 495, 496].includes(status) && /certificate/i.test(text) ? `. ${CLIENT_CERTIFICATE}` : ''
}

const judge = ({ status, headers, ok }: Response, text: string, usualPath: boolean): Outcome => {
  if (ok) return { result: 'delivered', why: `HTTP ${status}`, headers }
  const [reason, location] = [reasonOf(headers), headers.get('location')]
  const detail = location
    ? `, a redirect to ${quote(withoutQuery(location))}, which no signature follows`
    : reason
      ? `, ${explainReason(reason)}`
      : hintFor(status, text)
  // A route that is missing may come back. But one that is no longer ours must not hold up the rest.
  const noRoute = status < 400 || NO_ROUTE.includes(status)
  const suspect = SUSPECT.includes(status) || (!usualPath && (noRoute || reason === 'bad-delegation'))
  const refused = status < 500 && status !== 429 && status !== 408
  return {
    result: suspect ? 'suspect' : 'later',
    why: `HTTP ${status}${detail}`,
    refused,
    tooLarge: status === 413,
    noRoute,
    retryAfterMs: retryAfterMs(headers),
    headers,
  }
}

const checkHeaders = (headers: Record<string, string> = {}): void => {
  for (const [name, value] of Object.entries(headers)) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name) || typeof value !== 'string' || /[^\t -~]/.test(value)) {
      badRequest(`the header ${quote(name)} must be printable ASCII`)
    }
    if (/^(content-length|transfer-encoding|connection|keep-alive|upgrade|expect)$/i.test(name)) {
      badRequest(`leave out the header ${name}, which the HTTP client sets`)
    }
  }
}

export const httpTransport = async (options: NetworkOptions & { url: string | URL }): Promise<Transport> => {
  const base = parseUrl(options.url)
  if (!/^https?:$/.test(base.protocol) || base.username || base.password)
    badRequest('the URL must be http or https, with no user name or password')
  const pathOf = (to: string): string => {
    const url = to[0] === '/' ? new URL(base.origin + to) : badRequest('the path must start with "/"')
    return url.pathname + url.search
  }
  const usual = base.pathname + base.search
  const destination = destinationOf(base)
  proxyFor(options, destination)
  const fetcher = await fetcherFor(options)
  return {
    origin: base.origin,
    usual,
    window: 1,
    audience: hostAudience(base.hostname),
    memory: 600,
    route({ to, method, headers, force }) {
      checkHeaders(headers)
      if (method !== undefined && !/^(POST|PUT|PATCH|DELETE)$/i.test(method))
        badRequest('the method must be POST, PUT, PATCH or DELETE')
      return {
        to: to === undefined ? usual : pathOf(to),
        follows: to === undefined || undefined,
        method: method?.toUpperCase(),
        headers,
        force: force || undefined,
      }
    },
    target: ({ to, method = 'POST' }) => ({ method, path: to }),
    async send({ route: { to, method = 'POST', headers: given }, signed, body, batched, framed }, signal) {
      const headers = new Headers(given)
      if (framed) headers.set('content-type', FRAME_TYPE)
      else if (batched) headers.set('content-type', BATCH_TYPE)
      else if (body.length && !headers.has('content-type')) headers.set('content-type', contentTypeOf(body))
      for (const [name, value] of Object.entries(signed)) headers.set(name, value)
      const init = { method, headers, body, redirect: 'manual', signal } as const
      const response = await fetcher.fetch(new URL(base.origin + to), init)
      const reply = await readShortReply(response)
      const receipt = response.headers.get('content-type')?.startsWith(RECEIPT_TYPE)
        ? reply
        : receiptIn(response.headers)
      return { ...judge(response, reply.toString('latin1'), to === usual), receipt }
    },
    explain: (error, outgoing) => ({
      result: 'later',
      why: `Cannot reach ${base.origin} ${explainFailure(error, destination, options)}`,
      unsent: /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|the proxy answered \d+)$|CERT/.test(
        causeOf(error),
      ),
      hungUp:
        /^(ECONNRESET|EPIPE|UND_ERR_SOCKET)$/.test(causeOf(error)) &&
        (outgoing?.body.length ?? 0) > LEAST_LIMIT,
    }),
    close: fetcher.close,
  }
}
