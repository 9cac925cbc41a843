import { EARLIEST_MS } from '../../system/time.js'

/** How one message is to be sent. */
export interface Route {
  /** The request target, or for MQTT the topic. */
  to: string
  /** `to` was the outbox's URL then. The message goes to its present one if `to` is refused as a route, or at once. */
  follows?: true | 'at-once'
  method?: string
  headers?: Record<string, string>
  force?: boolean
  /** It keeps its own id, and so joins no batch. */
  alone?: true
}

export interface Message {
  /** 16 base64url characters: the `message` of its nonce in every attempt. */
  id: string
  /** A `Route` in JSON. Messages with the same text can share a batch. */
  route: string
  body: Uint8Array
  /** When it was queued, in Unix seconds, if the clock had been set. */
  at?: number
}

export type StoredMessage = Message & { body: Buffer }

const ID_SIZE = 12

/** Safe to show, which a query may not be. */
export const withoutQuery = (to: string): string => to.replace(/\?.*/s, '')

export const timeIfSet = (ms = Date.now()): number | undefined =>
  ms >= EARLIEST_MS ? Math.floor(ms / 1000) : undefined

/** The id's 12 bytes, the route after its 16-bit length, and the body. The time is the route's last member. */
export const encodeMessage = ({ id, route, body, at }: Message): Buffer => {
  const text = at ? `${route.slice(0, -1)},"at":${at}}` : route
  const start = ID_SIZE + 2 + Buffer.byteLength(text)
  const data = Buffer.allocUnsafe(start + body.length)
  data.write(id, 'base64url')
  data.writeUInt16BE(start - ID_SIZE - 2, ID_SIZE)
  data.write(text, ID_SIZE + 2)
  data.set(body, start)
  return data
}

export const messageIdOf = (data: Buffer): string => data.toString('base64url', 0, ID_SIZE)

export const decodeMessage = (data: Buffer): StoredMessage => {
  const start = ID_SIZE + 2 + data.readUInt16BE(ID_SIZE)
  const text = data.toString('utf8', ID_SIZE + 2, start)
  const time = /,"at":(\d+)}$/.exec(text)
  return {
    id: messageIdOf(data),
    route: time ? `${text.slice(0, time.index)}}` : text,
    body: data.subarray(start),
    at: time ? Number(time[1]) : undefined,
  }
}
