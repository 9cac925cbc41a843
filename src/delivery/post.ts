import { isUtf8 } from 'node:buffer'
import type { Agent, MessageOptions } from '../agent/types.js'
import { saipError } from '../core/signing/error.js'
import { codeOf, isSaipError, messageOf } from '../system/errors.js'

export interface PostOptions extends MessageOptions {
  method?: string
  headers: Headers
  timeoutMs: number
}

/** What a receiver said. Its text is not to be trusted. */
export interface Reply {
  status: number
  /** From `SAIP-Result`. */
  reason?: string
  /** The `SAIP-Violation` header. */
  violation?: string
  location?: string
}

const contentTypeOf = (body: Buffer): string => {
  if (!isUtf8(body)) return 'application/octet-stream'
  try {
    JSON.parse(body.toString())
    return 'application/json'
  } catch {
    return 'text/plain; charset=utf-8'
  }
}

/** One attempt to deliver one message over HTTP. Throws only if there was no reply. */
export const post = async (agent: Agent, url: string, body: Buffer, options: PostOptions): Promise<Reply> => {
  const { method = 'POST', timeoutMs, ...rest } = options
  const headers = new Headers(options.headers)
  if (body.length && !headers.has('content-type')) headers.set('content-type', contentTypeOf(body))
  try {
    const signal = AbortSignal.timeout(timeoutMs)
    const response = await agent.fetch(url, {
      ...rest,
      method,
      headers,
      body: body.length ? body : null,
      signal,
    })
    await response.body?.cancel()
    return {
      status: response.status,
      reason: /reason=([a-z-]+)/.exec(response.headers.get('saip-result') ?? '')?.[1],
      violation: response.headers.get('saip-violation') ?? undefined,
      location: response.headers.get('location') ?? undefined,
    }
  } catch (error) {
    if (isSaipError(error)) throw error
    const cause = (error as Error).cause ?? error
    const why =
      (error as Error).name === 'TimeoutError'
        ? `no reply within ${timeoutMs / 1000} s`
        : (codeOf(cause) ?? messageOf(cause))
    throw saipError(
      'SAIP_NETWORK',
      `Cannot reach ${new URL(url).host} (${why}). Check the URL, the network and the server`,
    )
  }
}
