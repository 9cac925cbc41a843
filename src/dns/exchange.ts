import { createSocket } from 'node:dgram'
import { connect } from 'node:net'
import type { Endpoint } from '../system/endpoint.js'
import { sized } from '../system/marshal.js'

/**
 * Sends one DNS message, and resolves with the first reply that `belongs` accepts. Once `unneeded` is
 * aborted it still listens, but does not keep the process alive.
 */
export type Exchange = (
  server: Endpoint,
  message: Buffer,
  belongs: (reply: Buffer) => boolean,
  timeoutMs: number,
  unneeded?: AbortSignal,
) => Promise<Buffer>

interface Started {
  socket: { unref(): unknown }
  close(): void
}

/** Runs `start` under a deadline, and then closes what it opened, however it ended. */
const attempt = (
  timeoutMs: number,
  unneeded: AbortSignal | undefined,
  start: (resolve: (reply: Buffer) => void, reject: (error: Error) => void) => Started,
): Promise<Buffer> => {
  let timer: NodeJS.Timeout
  let started: Started | undefined
  const letGo = (): void => {
    timer.unref()
    started?.socket.unref()
  }
  return new Promise<Buffer>((resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`no reply within ${timeoutMs} ms`)), timeoutMs)
    started = start(resolve, reject)
    if (unneeded?.aborted) letGo()
    else unneeded?.addEventListener('abort', letGo)
  }).finally(() => {
    clearTimeout(timer)
    unneeded?.removeEventListener('abort', letGo)
    started?.close()
  })
}

/**
 * Each query has a socket of its own, so a forger must guess a random port as well as the id. The
 * socket is connected, so the kernel drops what comes from elsewhere. A stray reply does not end the wait.
 */
export const overUdp: Exchange = (server, message, belongs, timeoutMs, unneeded) =>
  attempt(timeoutMs, unneeded, (resolve, reject) => {
    const family = server.address.includes(':') ? 6 : 4
    const socket = createSocket({
      type: `udp${family}`,
      // Node takes `fe80::1%br_lan` for a host name, and loses the interface in looking it up.
      lookup: (address, _, done) => process.nextTick(done, null, address, family),
    })
    socket.on('error', reject)
    socket.on('message', (reply) => belongs(reply) && resolve(reply))
    socket.on('connect', () => socket.send(message, (error) => error && reject(error)))
    socket.connect(server.port, server.address)
    return { socket, close: () => socket.close() }
  })

/** Over TCP each message comes after its length. This is the first in what has been received, if it is all there. */
export const unframe = (received: Buffer): Buffer | undefined =>
  received.length >= 2 && received.length >= 2 + received.readUInt16BE()
    ? received.subarray(2, 2 + received.readUInt16BE())
    : undefined

export const overTcp: Exchange = (server, message, belongs, timeoutMs, unneeded) =>
  attempt(timeoutMs, unneeded, (resolve, reject) => {
    const socket = connect(server.port, server.address)
    let received = Buffer.alloc(0)
    socket.on('error', reject)
    socket.on('close', () => reject(new Error('the connection closed before the reply')))
    socket.on('data', (chunk) => {
      received = Buffer.concat([received, chunk])
      const reply = unframe(received)
      if (reply && belongs(reply)) resolve(reply)
      else if (reply) reject(new Error('the reply was to another question'))
    })
    socket.write(sized(message))
    return { socket, close: () => socket.destroy() }
  })
