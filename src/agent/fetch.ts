import { badRequest } from '../core/signing/error.js'
import { parseUrl } from './request.js'
import type { MessageOptions, SignedHeaders } from './types.js'

/** `fetch` would send a plain object as "[object Object]", and an array as its items. */
const isUnserialised = (body: unknown): boolean => Array.isArray(body) || body?.constructor === Object

/** Settles what will go out: the request to sign, and what to give `fetch` with the signed headers. */
export const prepareFetch = async (input: string | URL | Request, init: RequestInit & MessageOptions) => {
  const given = input instanceof Request ? input : undefined
  const url = parseUrl(given?.url ?? (input as string | URL))
  if (!/^https?:$/.test(url.protocol) || url.username || url.password) {
    badRequest('the URL must be http or https, with no password')
  }
  // Runtimes differ on whether they send a "?" that has nothing after it.
  if (!url.search) url.search = ''
  if (isUnserialised(init.body)) badRequest('the body must be text or bytes; serialise it first')

  // A Request settles the bytes and the Content-Type of any kind of body, in a copy of our own.
  const method = (init.method ?? given?.method ?? 'GET').toUpperCase()
  let request: Request
  try {
    request = new Request(given ?? url, { ...init, method })
  } catch {
    // The runtime's own message can quote a header, and a header can be a credential.
    return badRequest('fetch refuses this method, body or header')
  }
  const body = request.body && (await request.arrayBuffer())
  // Following a redirect would hand a signed request to a receiver that it was not meant for.
  const redirect = request.redirect === 'error' ? 'error' : 'manual'
  return {
    request: { ...init, method, url, body, path: undefined },
    initWith(signed: SignedHeaders): RequestInit {
      const headers = new Headers(request.headers)
      for (const [name, value] of Object.entries(signed)) headers.set(name, value)
      return { signal: given?.signal, ...init, method, headers, body, redirect }
    },
  }
}
