import { once } from 'node:events'
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import { createServer as createTlsServer, Server as TlsServer } from 'node:https'
import type { AddressInfo, Socket } from 'node:net'
import { saipError } from '../core/signing/error.js'
import { type Endpoint, showEndpoint } from '../system/endpoint.js'
import { codeOf, messageOf } from '../system/errors.js'
import type { IssuedReceipt } from '../verify/receipts.js'
import { checkPair, type Pair } from './certificates.js'

export interface ListenOptions {
  tls?: Pair
  /** For a request's headers. Its body has three times as long. The default is 20,000. */
  timeoutMs?: number
}

export interface Listener {
  url: string
  /** Lets requests under way finish, for up to five seconds. */
  close(): Promise<void>
}

export interface RenewableListener extends Listener {
  /** For connections from here on. */
  renew(tls: Pair): void
}

const GRACE_MS = 5000
const MAX_CONNECTIONS = 10_000
const MAX_HEADERS = 32768

const REMEDIES: Record<string, string> = {
  EADDRINUSE: 'another program has that port; stop it, or choose another port',
  EADDRNOTAVAIL: 'this machine has no such address; use one of its own, or 0.0.0.0',
  EACCES: 'a port below 1024 needs privileges; choose a higher one',
}

/** The answer to a frame is its receipt alone. */
export const answer = (
  response: ServerResponse,
  status: number,
  body: object,
  receipt?: IssuedReceipt,
): void => {
  response.statusCode = status
  response.setHeader('Content-Type', 'application/json')
  for (const [name, value] of Object.entries(receipt?.headers ?? {})) response.setHeader(name, value)
  response.end(receipt?.body ?? `${JSON.stringify(body)}\n`)
}

export const TRY_AGAIN = { error: 'That could not be done; try again' }

/** A handler whose failure is a 503, and not the end of the process. */
export const safely =
  (
    handle: (request: IncomingMessage, response: ServerResponse) => Promise<void>,
    onError?: (message: string) => void,
  ) =>
  (request: IncomingMessage, response: ServerResponse): Promise<void> =>
    handle(request, response).catch((error) => {
      onError?.(messageOf(error))
      if (!response.headersSent) answer(response, 503, TRY_AGAIN)
    })

const makeServer = ({ tls, timeoutMs = 20_000 }: ListenOptions): Server => {
  const limits = {
    maxHeaderSize: MAX_HEADERS,
    headersTimeout: timeoutMs,
    requestTimeout: 3 * timeoutMs,
    connectionsCheckingInterval: timeoutMs / 10,
  }
  if (!tls) return createServer(limits)
  checkPair('TLS certificate', tls)
  return createTlsServer({ ...limits, ...tls, handshakeTimeout: timeoutMs })
}

/** An HTTP server with a limit on everything that a client controls. */
export const listen = async (
  at: Endpoint,
  options: ListenOptions,
  handle: (request: IncomingMessage, response: ServerResponse) => void,
): Promise<RenewableListener> => {
  const server = makeServer(options).on('request', handle)
  server.maxConnections = MAX_CONNECTIONS
  // The limits above start with a request's first byte, and this one covers a client that sends none.
  server.timeout = 3 * (options.timeoutMs ?? 20_000)
  const sockets = new Set<Socket>()
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))))
  try {
    await once(server.listen(at.port, at.address), 'listening')
  } catch (error) {
    throw saipError(
      'SAIP_LISTEN',
      `Cannot listen on ${showEndpoint(at)}: ${REMEDIES[codeOf(error) ?? ''] ?? messageOf(error)}`,
    )
  }
  // Such as running out of descriptors for a moment, which must not end the process.
  server.on('error', (error) => process.emitWarning(error))

  return {
    url: `${options.tls ? 'https' : 'http'}://${showEndpoint(server.address() as AddressInfo)}`,
    renew(tls) {
      if (server instanceof TlsServer) server.setSecureContext(tls)
    },
    async close() {
      const closed = new Promise((resolve) => server.close(resolve))
      const sweep = setInterval(() => server.closeIdleConnections(), 50)
      const force = setTimeout(() => {
        for (const socket of sockets) socket.destroy()
      }, GRACE_MS)
      await closed
      clearInterval(sweep)
      clearTimeout(force)
    },
  }
}
