import { isUtf8 } from 'node:buffer'
import { hash } from '../crypto/hash.js'
import type { Frame } from './queue/frames.js'
import { decodeMessage, type Route, type StoredMessage } from './queue/message.js'

/** One request: a message, or several as lines. */
export interface Parcel extends StoredMessage {
  /** The number of its first message, and the number after its last. */
  first: number
  end: number
  count: number
  batched: boolean
}

export interface BatchLimits {
  /** The most messages, or 0 for no batch. */
  most: number
  /** The number before which it must end. */
  end?: number
  bytes?: number
}

export const MAX_BATCH = 1000
export const MAX_BATCH_BYTES = 262_144
export const BATCH_TYPE = 'application/x-ndjson'
const NEWLINE = /* @__PURE__ */ Buffer.from('\n')

const isLine = ({ body }: StoredMessage): boolean => body.length > 0 && !body.includes(10) && isUtf8(body)

const mayShare = (route: string): boolean =>
  !/content-encoding/i.test(route) && !(JSON.parse(route) as Route).alone

/** The first message, with those after it that can share its request. */
export const packParcel = (
  frames: Frame[],
  { most, end = Infinity, bytes = MAX_BATCH_BYTES }: BatchLimits,
): Parcel => {
  const { data, number: first } = frames[0] as Frame
  const message = decodeMessage(data)
  if (!most || !isLine(message) || !mayShare(message.route))
    return { ...message, first, end: first + 1, count: 1, batched: false }
  const lines = [message]
  let size = message.body.length + 1
  for (const { data, number } of frames.slice(1, most)) {
    const next = decodeMessage(data)
    size += next.body.length + 1
    // A gap in the numbers is damage, which is reported when the queue's head comes to it.
    if (number >= end || number !== first + lines.length || size > bytes) break
    if (next.route !== message.route || !isLine(next)) break
    lines.push(next)
  }
  return {
    ...message,
    // Made from the ids at both ends, so that a batch which was cut down after a refusal is another message.
    id: hash('sha256', message.id + (lines.at(-1) as StoredMessage).id, 'base64url').slice(0, 16),
    body: Buffer.concat(lines.flatMap(({ body }) => [body, NEWLINE])),
    first,
    end: first + lines.length,
    count: lines.length,
    batched: true,
  }
}
