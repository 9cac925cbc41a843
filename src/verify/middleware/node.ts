// Middleware for the frameworks that are built on node:http. Their types are described here, so that none of them is needed.

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Verdict } from '../verdict.js'
import { bodyWasRead, createGuard, type Decision, type GuardOptions, innerHeaders } from './guard.js'
import { peekBody } from './peek.js'

const hasBody = ({ headers, httpVersionMajor }: IncomingMessage): boolean =>
  httpVersionMajor > 1 || 'transfer-encoding' in headers || Number(headers['content-length']) > 0

export const nodeGuard = (
  options: GuardOptions,
): ((request: IncomingMessage & { originalUrl?: string }, isFrame?: boolean) => Promise<Decision>) => {
  const guard = createGuard(options)
  return async (request, isFrame) => {
    // Whoever says if it is a frame has looked at the body, and put it back.
    if (
      isFrame === undefined &&
      hasBody(request) &&
      (request.readableDidRead || request.readableEnded || request.readableEncoding)
    ) {
      throw bodyWasRead('Put the SAIP middleware before express.json() and every other body parser')
    }
    const decision = await guard({
      method: request.method,
      // A router that is mounted under a prefix takes it off `url`.
      path: request.originalUrl ?? request.url,
      headers: request.headersDistinct ?? request.headers,
      source: request.socket.remoteAddress,
      isFrame,
      readBody: (limit, keep) => peekBody(request, limit, keep),
    })
    if (decision.refusal) request.resume()
    else if (decision.unwrapped) {
      Object.assign(request.headers, innerHeaders(decision.body as Uint8Array))
      delete request.headers['transfer-encoding']
    }
    return decision
  }
}

/** Writes a decision's headers, and a refusal whole. Returns whether the request passes. */
export const applyDecision = ({ headers, refusal }: Decision, response: ServerResponse): boolean => {
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value)
  if (!refusal) return true
  response.statusCode = refusal.status
  response.end(refusal.text)
  return false
}

/** For Express, Connect and the like: `app.use(saipMiddleware(options))`. The verdict is `request.saip`. */
export const saipMiddleware = (
  options: GuardOptions,
): ((request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) => void) => {
  const guard = nodeGuard(options)
  return (request, response, next) => {
    guard(request)
      .then(
        (decision) => applyDecision(decision, response) && Object.assign(request, { saip: decision.verdict }),
      )
      .then((passes) => passes && next(), next)
  }
}

/** For `node:http`: `createServer(saipListener(options, (request, response, verdict) => …))`. */
export const saipListener = (
  options: GuardOptions,
  listener: (request: IncomingMessage, response: ServerResponse, verdict: Verdict) => unknown,
): ((request: IncomingMessage, response: ServerResponse) => Promise<void>) => {
  const guard = nodeGuard(options)
  return async (request, response) => {
    const decision = await guard(request)
    if (applyDecision(decision, response)) await listener(request, response, decision.verdict)
  }
}

interface FastifyReply {
  headers(values: Record<string, string>): unknown
  code(status: number): { send(payload: string | Uint8Array): unknown }
}

/** For Fastify: `app.addHook('onRequest', saipHook(options))`. The verdict is `request.saip`. */
export const saipHook = (
  options: GuardOptions,
): ((request: { raw: IncomingMessage }, reply: FastifyReply) => Promise<unknown>) => {
  const guard = nodeGuard(options)
  return async (request, reply) => {
    const { verdict, headers, refusal } = await guard(request.raw)
    Object.assign(request, { saip: verdict })
    reply.headers(headers)
    return refusal && reply.code(refusal.status).send(refusal.text)
  }
}
