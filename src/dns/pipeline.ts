import { randomInt } from 'node:crypto'
import { connect, type Socket } from 'node:net'
import { saipError } from '../core/signing/error.js'
import { type Endpoint, showEndpoint } from '../system/endpoint.js'
import { codeOf, messageOf } from '../system/errors.js'
import { sized } from '../system/marshal.js'
import { unframe } from './exchange.js'
import { HEADER_SIZE } from './wire.js'

const TIMEOUT_MS = 30_000

/** One TCP connection to a DNS server, with many messages in flight. It connects again if the server hangs up. */
export class Pipeline {
  readonly #server: Endpoint
  readonly #waiting = new Map<number, { resolve(reply: Buffer): void; reject(error: Error): void }>()
  #socket: Socket | undefined
  #id = randomInt(65536)

  constructor(server: Endpoint) {
    this.#server = server
  }

  /** Sends the message that `make` builds around an id. */
  send(make: (id: number) => Buffer): Promise<Buffer> {
    this.#id = (this.#id + 1) & 0xffff
    const socket = this.#socket ?? this.#connect()
    if (!socket.writableCorked) {
      socket.cork()
      process.nextTick(() => socket.uncork())
    }
    socket.write(sized(make(this.#id)))
    return new Promise((resolve, reject) => this.#waiting.set(this.#id, { resolve, reject }))
  }

  close(): void {
    this.#socket?.destroy()
  }

  #connect(): Socket {
    const socket = connect({
      host: this.#server.address,
      port: this.#server.port,
      noDelay: true,
      timeout: TIMEOUT_MS,
    })
    let received: Buffer = Buffer.alloc(0)
    let why = 'it closed the connection'
    socket.on('timeout', () => socket.destroy(new Error(`no reply within ${TIMEOUT_MS / 1000} s`)))
    socket.on('end', () => socket.destroy())
    socket.on('error', (error) => {
      why = codeOf(error) === 'ENOTFOUND' ? 'no host has that name' : (codeOf(error) ?? messageOf(error))
    })
    socket.on('data', (chunk) => {
      received = Buffer.concat([received, chunk])
      for (let reply = unframe(received); reply; reply = unframe(received)) {
        received = received.subarray(2 + reply.length)
        if (reply.length < HEADER_SIZE) continue
        this.#waiting.get(reply.readUInt16BE())?.resolve(reply)
        this.#waiting.delete(reply.readUInt16BE())
      }
    })
    socket.on('close', () => {
      this.#socket = undefined
      const message = `The DNS server at ${showEndpoint(this.#server)} failed (${why}). Check its name or address and that it takes TCP, and run this again`
      for (const { reject } of this.#waiting.values()) reject(saipError('SAIP_DNS_UNAVAILABLE', message))
      this.#waiting.clear()
    })
    this.#socket = socket
    return socket
  }
}
