// Middleware for the frameworks that are built on node:http. Their types are described here, so that none of them is needed.

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import type { Verdict } from '../verdict.js'
import { bodyWasRead, createGuard, type Decision, type GuardOptions } from './guard.js'

/** Reads the body and puts it back, so that whatever parser comes next finds the stream as it was. */
const peekBody = (
  request: IncomingMessage & { stream?: Readable },
  limit: number,
): Promise<Buffer | undefined> => {
  // Under HTTP/2 the request is fed by a stream of its own, and is `complete` only once it has been read.
  const hasArrived = (): boolean => request.complete || !!request.stream?.readableEnded
  const declared = Number(request.headers['content-length'] ?? Infinity)
  if (declared > limit && declared < Infinity) return Promise.resolve(undefined)
  // Reading a stream that has ended with nothing in it would end it for good.
  if (!declared || (hasArrived() && !request.readableLength)) return Promise.resolve(Buffer.alloc(0))
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let size = 0
    // A listener that is removed while its event is going round still hears that event.
    let done = false
    const fail = (): void => reject(new Error('the sender hung up'))
    const read = (): void => {
      while (!done && request.readableLength && size <= limit) {
        chunks.push(request.read())
        size += (chunks.at(-1) as Buffer).length
      }
      if (done || (size <= limit && size < declared && !hasArrived())) return
      done = true
      request.off('readable', read).off('close', fail)
      request.stream?.off('end', read)
      const body = size <= limit ? Buffer.concat(chunks) : undefined
      if (body?.length) request.unshift(body)
      resolve(body)
    }
    request.stream?.on('end', read)
    if (request.destroyed) fail()
    else request.on('readable', read).on('close', fail)
  })
}

const hasBody = ({ headers, httpVersionMajor }: IncomingMessage): boolean =>
  httpVersionMajor > 1 || 'transfer-encoding' in headers || Number(headers['content-length']) > 0

export const nodeGuard = (
  options: GuardOptions,
): ((request: IncomingMessage & { originalUrl?: string }) => Promise<Decision>) => {
  const guard = createGuard(options)
  return async (request) => {
    if (hasBody(request) && (request.readableDidRead || request.readableEnded || request.readableEncoding)) {
      throw bodyWasRead('Put the SAIP middleware before express.json() and every other body parser')
    }
    const decision = await guard({
      method: request.method,
      // A router that is mounted under a prefix takes it off `url`.
      path: request.originalUrl ?? request.url,
      headers: request.headersDistinct ?? request.headers,
      source: request.socket.remoteAddress,
      readBody: (limit) => peekBody(request, limit),
    })
    if (decision.refusal) request.resume()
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
  code(status: number): { send(payload: string): unknown }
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
