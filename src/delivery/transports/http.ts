import { isUtf8 } from 'node:buffer'
import { reasonOf } from '../../agent/conduct.js'
import { parseUrl } from '../../agent/request.js'
import { hostAudience } from '../../core/audience.js'
import { badRequest } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import type { Outcome, Transport } from './transport.js'

const REMEDIES: Record<string, string> = {
  'wrong-audience':
    'The receiver does not know itself by the name in the URL: see --audience, here and there',
  'dns-unavailable': 'The receiver cannot reach DNS',
  'no-record': 'Publish the output of `saip record` in DNS',
  'bad-record': 'The record in DNS is damaged: see `saip doctor`',
  'bad-rcert': 'DNS has another key for this id, or a proxy changed the path',
  'aloi-hash-mismatch': 'DNS has another intent for this id: see `saip doctor`',
}

/** These judge the message itself. Any other refusal would meet the next message too, and can be mended. */
const FINAL = [400, 409, 410, 411, 413, 414, 415, 422, 431]

const contentTypeOf = (body: Buffer): string => {
  if (!isUtf8(body)) return 'application/octet-stream'
  try {
    JSON.parse(body.toString())
    return 'application/json'
  } catch {
    return 'text/plain; charset=utf-8'
  }
}

const retryAfterMs = (headers: Headers): number | undefined => {
  const value = headers.get('retry-after') ?? ''
  // A date is by the receiver's clock, which ours may be far from.
  const ms = /^\d+$/.test(value)
    ? 1000 * +value
    : Date.parse(value) - (Date.parse(headers.get('date') ?? '') || Date.now())
  return ms > 0 ? ms : undefined
}

const judge = ({ status, headers, ok }: Response, usualPath: boolean): Outcome => {
  if (ok) return { result: 'delivered', headers }
  const [reason, location] = [reasonOf(headers), headers.get('location')]
  const remedy = reason && Object.hasOwn(REMEDIES, reason) ? `. ${REMEDIES[reason]}` : ''
  const detail = location
    ? `, a redirect to ${quote(location)}, which no signature follows`
    : reason
      ? `, ${reason}${remedy}`
      : ''
  // A route that is missing may come back. But one that is no longer ours must not hold up the rest.
  const final =
    FINAL.includes(status) ||
    (!usualPath && (status < 400 || status === 404 || status === 405 || reason === 'bad-delegation'))
  const refused = status < 500 && status !== 429 && status !== 408
  return {
    result: final ? 'never' : 'later',
    why: `HTTP ${status}${detail}`,
    refused,
    tooLarge: status === 413,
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

export const httpTransport = (address: string | URL): Transport => {
  const base = parseUrl(address)
  if (!/^https?:$/.test(base.protocol) || base.username || base.password)
    badRequest('the URL must be http or https, with no user name or password')
  const pathOf = (to: string): string => {
    const url = to[0] === '/' ? new URL(base.origin + to) : badRequest('the path must start with "/"')
    return url.pathname + url.search
  }
  const usual = base.pathname + base.search
  return {
    origin: base.origin,
    audience: hostAudience(base.hostname),
    memory: 600,
    route({ to, method, headers, force }) {
      checkHeaders(headers)
      if (method !== undefined && !/^(POST|PUT|PATCH|DELETE)$/i.test(method))
        badRequest('the method must be POST, PUT, PATCH or DELETE')
      return {
        to: to === undefined ? usual : pathOf(to),
        method: method?.toUpperCase(),
        headers,
        force: force || undefined,
      }
    },
    target: ({ to, method = 'POST' }) => ({ method, path: to }),
    async send({ to, method = 'POST', headers: given }, signed, body, batched, signal) {
      const headers = new Headers(given)
      if (batched) headers.set('content-type', 'application/x-ndjson')
      else if (body.length && !headers.has('content-type')) headers.set('content-type', contentTypeOf(body))
      for (const [name, value] of Object.entries(signed)) headers.set(name, value)
      const response = await fetch(base.origin + to, { method, headers, body, redirect: 'manual', signal })
      // Reading a short reply keeps the connection for the next message, and a long one is not worth it.
      if (
        Number(response.headers.get('content-length') ?? Infinity) <= 65536 &&
        !response.headers.has('content-encoding')
      ) {
        await response.arrayBuffer().catch(() => {})
      } else await response.body?.cancel().catch(() => {})
      return judge(response, to === usual)
    },
    close() {},
  }
}
