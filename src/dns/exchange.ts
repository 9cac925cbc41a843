import { createSocket } from 'node:dgram'
import { connect } from 'node:net'
import type { Endpoint } from '../system/endpoint.js'
import { sized } from '../system/marshal.js'

/** Sends one DNS message, and resolves with the first reply that `belongs` accepts. */
export type Exchange = (
  server: Endpoint,
  message: Buffer,
  belongs: (reply: Buffer) => boolean,
  timeoutMs: number,
) => Promise<Buffer>

/** Runs `start` under a deadline, and then the clean-up that it returned, however it ended. */
const attempt = (
  timeoutMs: number,
  start: (resolve: (reply: Buffer) => void, reject: (error: Error) => void) => () => void,
): Promise<Buffer> => {
  let timer: NodeJS.Timeout
  let cleanUp: (() => void) | undefined
  return new Promise<Buffer>((resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`no reply within ${timeoutMs} ms`)), timeoutMs)
    cleanUp = start(resolve, reject)
  }).finally(() => {
    clearTimeout(timer)
    cleanUp?.()
  })
}

/**
 * Each query has a socket of its own, so a forger must guess a random port as well as the id. The
 * socket is connected, so the kernel drops what comes from elsewhere. A stray reply does not end the wait.
 */
export const overUdp: Exchange = (server, message, belongs, timeoutMs) =>
  attempt(timeoutMs, (resolve, reject) => {
    const socket = createSocket(server.address.includes(':') ? 'udp6' : 'udp4')
    socket.on('error', reject)
    socket.on('message', (reply) => belongs(reply) && resolve(reply))
    socket.on('connect', () => socket.send(message, (error) => error && reject(error)))
    socket.connect(server.port, server.address)
    return () => socket.close()
  })

/** Over TCP each message comes after its length. This is the first in what has been received, if it is all there. */
export const unframe = (received: Buffer): Buffer | undefined =>
  received.length >= 2 && received.length >= 2 + received.readUInt16BE()
    ? received.subarray(2, 2 + received.readUInt16BE())
    : undefined

export const overTcp: Exchange = (server, message, belongs, timeoutMs) =>
  attempt(timeoutMs, (resolve, reject) => {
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
    return () => socket.destroy()
  })
