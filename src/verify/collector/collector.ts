import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { saipError } from '../../core/signing/error.js'
import { type Endpoint, showEndpoint } from '../../system/endpoint.js'
import { codeOf, messageOf } from '../../system/errors.js'
import type { VerifierOptions } from '../options.js'
import { refusalFor, violationHeaders } from '../response.js'
import type { Verdict } from '../verdict.js'
import { createVerifier } from '../verifier.js'
import { writeEntry } from './entry.js'
import { LineLog } from './log.js'

export interface CollectorOptions extends VerifierOptions {
  listen: Endpoint
  /** The file to which messages are appended. */
  out: string
  maxBody?: number
  /** Called for each request that was judged, with the status that it got. */
  onVerdict?(verdict: Verdict, status: number): void
  onError?(message: string): void
}

export interface Collector {
  url: string
  /** Lets requests under way finish, for up to five seconds. */
  close(): Promise<void>
}

export const MAX_BODY = 2 ** 20
const GRACE_MS = 5000
const SERVER_LIMITS = {
  maxHeaderSize: 32768,
  headersTimeout: 20_000,
  requestTimeout: 60_000,
  connectionsCheckingInterval: 2000,
}

/** Nothing for a body over the limit. The socket stays open, so that the sender can hear why. */
const readBody = async (request: IncomingMessage, limit: number): Promise<Buffer | undefined> => {
  if (Number(request.headers['content-length']) > limit) return undefined
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length
    if (size > limit) return undefined
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

const answer = (response: ServerResponse, status: number, body: object, headers?: object): void => {
  const text = `${JSON.stringify(body)}\n`
  response.writeHead(status, {
    'Content-Type': 'application/json',
    'Content-Length': Buffer.byteLength(text),
    ...headers,
  })
  response.end(text)
}

const LISTEN_REMEDIES: Record<string, string> = {
  EADDRINUSE: 'another program has that port; stop it, or choose another port',
  EADDRNOTAVAIL: 'this machine has no such address; use one of its own, or 0.0.0.0',
  EACCES: 'a port below 1024 needs privileges; choose a higher one',
}

/** An HTTP server that stores each verified, body-bound request as a line of JSON, before it answers. */
export const startCollector = async (options: CollectorOptions): Promise<Collector> => {
  const { maxBody = MAX_BODY, onVerdict, onError } = options
  const verifier = createVerifier({ ...options, requireBound: true })
  const log = await LineLog.open(options.out)

  const handle = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const { method = '', url: path = '', headers } = request
    const source = request.socket.remoteAddress
    let body: Buffer | undefined
    let tooLarge = false
    const verdict = await verifier.verify({
      method,
      path,
      headers: request.headersDistinct,
      source,
      async body() {
        body = await readBody(request, maxBody)
        tooLarge = !body
        if (!body) throw new Error(`it is over the limit of ${maxBody} bytes`)
        return body
      },
    })
    request.resume()

    if (verdict.class === 2 || verdict.class === 3) {
      await log.append(
        writeEntry(verdict, {
          method,
          path,
          source,
          userAgent: headers['user-agent'],
          contentType: headers['content-type'],
          contentEncoding: headers['content-encoding'],
          header: headers.saip as string,
          body: body as Buffer,
        }),
      )
      const { id, message, violation } = verdict
      answer(response, 200, { class: verdict.class, id, message, violation }, violationHeaders(verdict))
    } else if (tooLarge) {
      answer(response, 413, { error: `The body is over the limit of ${maxBody} bytes` })
    } else {
      // The detail stays in the operator's log: it can name resolvers, files and other audiences.
      const refusal = refusalFor(verdict)
      answer(response, refusal.status, { class: verdict.class, reason: verdict.reason }, refusal.headers)
    }
    onVerdict?.(verdict, response.statusCode)
  }

  const server = createServer(SERVER_LIMITS, (request, response) => {
    handle(request, response).catch((error) => {
      onError?.(messageOf(error))
      if (!response.headersSent) answer(response, 503, { error: 'The message was not stored; send it again' })
    })
  })
  try {
    await once(server.listen(options.listen.port, options.listen.address), 'listening')
  } catch (error) {
    await log.close()
    const remedy = LISTEN_REMEDIES[codeOf(error) ?? ''] ?? messageOf(error)
    throw saipError('SAIP_LISTEN', `Cannot listen on ${showEndpoint(options.listen)}: ${remedy}`)
  }

  return {
    url: `http://${showEndpoint(server.address() as AddressInfo)}`,
    async close() {
      const closed = once(server.close(), 'close')
      const sweep = setInterval(() => server.closeIdleConnections(), 50)
      const force = setTimeout(() => server.closeAllConnections(), GRACE_MS)
      await closed
      clearInterval(sweep)
      clearTimeout(force)
      await log.close()
    },
  }
}
