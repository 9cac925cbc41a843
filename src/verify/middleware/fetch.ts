import type { Verdict } from '../verdict.js'
import { bodyWasRead, createGuard, type GuardOptions, innerHeaders } from './guard.js'

const readBody = async (request: Request, limit: number): Promise<Uint8Array | undefined> => {
  if (Number(request.headers.get('content-length')) > limit) return undefined
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
    size += chunk.length
    if (size > limit) return undefined
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

/**
 * For a handler from `Request` to `Response`. A `Request` does not say where it came from, so a
 * record's network is checked only if `source` does.
 */
export const saipHandler = <Rest extends unknown[]>(
  options: GuardOptions & { source?(request: Request, ...rest: Rest): string | undefined },
  handler: (request: Request, verdict: Verdict, ...rest: Rest) => Response | Promise<Response>,
): ((request: Request, ...rest: Rest) => Promise<Response>) => {
  const guard = createGuard(options)
  return async (request, ...rest) => {
    if (request.bodyUsed)
      throw bodyWasRead('Put saipHandler around the whole application, before anything that reads it')
    const { method, url, signal } = request
    const { verdict, body, unwrapped, headers, refusal } = await guard({
      method,
      path: url.replace(/^[^/]*\/\/[^/]*/, ''),
      headers: request.headers,
      ...(options.source && { source: options.source(request, ...rest) }),
      readBody: (limit) => readBody(request, limit),
    })
    if (refusal) return new Response(refusal.text, { status: refusal.status, headers })

    const inner = new Headers(request.headers)
    for (const [name, value] of Object.entries(body && unwrapped ? innerHeaders(body) : {}))
      inner.set(name, value)
    const unread = body && request.body ? new Request(url, { method, headers: inner, body, signal }) : request
    const response = await handler(unread, verdict, ...rest)
    if (!verdict.violation) return response
    // A response's headers may be fixed, and a copy's never are.
    const copy = new Response(response.body, response)
    for (const [name, value] of Object.entries(headers)) copy.headers.set(name, value)
    return copy
  }
}
