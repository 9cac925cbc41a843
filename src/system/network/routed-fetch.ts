// `fetch` takes neither a proxy nor certificates, so with those a request goes through node:http.

import { Agent, type ClientRequestArgs, type IncomingMessage, request } from 'node:http'
import type { Socket } from 'node:net'
import { pipeline, Readable } from 'node:stream'
import { createBrotliDecompress, createUnzip } from 'node:zlib'
import { checkTls, openProxy, openSocket, openTunnel } from './connect.js'
import { type Destination, destinationOf, type NetworkOptions, proxyFor, usesTls } from './options.js'

export interface Fetcher {
  fetch(url: URL, init: RequestInit): Promise<Response>
  close(): void
}

type Connecting = ClientRequestArgs & { to: Destination; abort?: AbortSignal | null }

const TUNNEL_MS = 30_000
/** Shorter than the five seconds for which most servers keep an idle connection. */
const IDLE_MS = 4000
const REDIRECTS = [301, 302, 303, 307, 308]

const decoded = (reply: IncomingMessage): Readable => {
  const coding = reply.headers['content-encoding'] ?? ''
  if (!/^(gzip|deflate|br)$/i.test(coding)) return reply
  return pipeline(reply, /^br$/i.test(coding) ? createBrotliDecompress() : createUnzip(), () => {})
}

const toResponse = (reply: IncomingMessage, method: string): Response => {
  const { statusCode: status = 0, headersDistinct } = reply
  const headers = Object.entries(headersDistinct).flatMap(([name, values = []]) =>
    values.map((value) => [name, value]),
  )
  const isEmpty = method === 'HEAD' || [204, 205, 304].includes(status)
  if (isEmpty) reply.resume()
  return new Response(isEmpty ? null : Readable.toWeb(decoded(reply)), { status, headers })
}

/** For a body of bytes. It follows no redirect. */
export const routedFetch = (options: NetworkOptions): Fetcher => {
  const { tls } = options
  checkTls(tls)

  const connectTo = async ({ to, abort }: Connecting): Promise<Socket> => {
    const proxy = proxyFor(options, to)
    if (!proxy) return openSocket(to, tls)
    // Many proxies allow a tunnel only to port 443, so plain HTTP is handed to the proxy as it is.
    if (!usesTls(to)) return openProxy(proxy, tls)
    return openSocket(to, tls, await openTunnel(proxy, to, tls, abort ?? AbortSignal.timeout(TUNNEL_MS)))
  }
  const newPool = (): Agent =>
    Object.assign(new Agent({ keepAlive: true, timeout: IDLE_MS }), {
      createConnection: (args: Connecting, done: (error: unknown, socket?: Socket) => void) =>
        void connectTo(args).then((socket) => done(null, socket), done),
    })
  // A pool tells connections apart only by host and port.
  const pools = { plain: newPool(), tls: newPool() }

  const fetch: Fetcher['fetch'] = (url, { method = 'GET', body, signal, redirect, ...init }) =>
    new Promise((resolve, reject) => {
      const to = destinationOf(url)
      const forwarder = usesTls(to) ? undefined : proxyFor(options, to)
      const bytes = body ? new Uint8Array(body as ArrayBuffer) : undefined
      const headers = {
        'user-agent': 'node',
        ...Object.fromEntries(new Headers(init.headers)),
        host: url.host,
        ...(bytes && { 'content-length': bytes.length }),
        ...forwarder?.headers,
      }
      const path = (forwarder ? url.origin : '') + url.pathname + url.search
      const agent = usesTls(to) ? pools.tls : pools.plain
      const args: Connecting = {
        host: to.host,
        port: to.port,
        method,
        path,
        headers,
        agent,
        to,
        abort: signal,
      }
      request({ ...args, signal: signal ?? undefined })
        .on('error', reject)
        .on('response', (reply) => {
          try {
            if (redirect === 'error' && REDIRECTS.includes(reply.statusCode ?? 0))
              throw new TypeError('The reply is a redirect')
            resolve(toResponse(reply, method))
          } catch (error) {
            reply.destroy()
            reject(error)
          }
        })
        .end(bytes)
    })

  return {
    fetch,
    close() {
      for (const pool of Object.values(pools)) pool.destroy()
    },
  }
}
