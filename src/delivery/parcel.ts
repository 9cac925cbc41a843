import { isUtf8 } from 'node:buffer'
import { hash } from '../crypto/hash.js'
import type { Frame } from './queue/frames.js'
import { decodeMessage, type Message } from './queue/message.js'

/** One request: a message, or several as lines. */
export interface Parcel extends Message {
  count: number
  /** The number after its last message. */
  end: number
}

export interface BatchState {
  /** The batch that may have been sent. It must be sent the same again, or its readings could be stored twice. */
  batch?: { end: number; id: string }
  /** Messages before this number may have been sent alone, and so join no batch. */
  aloneUntil: number
}

const MAX_BATCH_BYTES = 262_144
const NEWLINE = /* @__PURE__ */ Buffer.from('\n')

const isLine = ({ body, route }: Message): boolean =>
  body.length > 0 && !body.includes(10) && isUtf8(body) && !/content-encoding/i.test(route)

/** The first message, with those after it that can share its request, up to `most` or to the number `end`. */
export const packParcel = (frames: Frame[], most: number, end = Infinity): Parcel & { batched: boolean } => {
  const first = decodeMessage((frames[0] as Frame).data)
  if (!most || !isLine(first))
    return { ...first, count: 1, end: (frames[0] as Frame).number + 1, batched: false }
  const lines: Buffer[] = []
  let size = 0
  for (const { data, number } of frames.slice(0, most)) {
    const message = decodeMessage(data)
    size += message.body.length + 1
    if (
      lines.length &&
      (number >= end || size > MAX_BATCH_BYTES || message.route !== first.route || !isLine(message))
    )
      break
    lines.push(message.body)
  }
  const last = frames[lines.length - 1] as Frame
  return {
    // Made from the ids at both ends, so that a batch which was cut down after a refusal is another message.
    id: hash('sha256', first.id + decodeMessage(last.data).id, 'base64url').slice(0, 16),
    route: first.route,
    body: Buffer.concat(lines.flatMap((line) => [line, NEWLINE])),
    count: lines.length,
    end: last.number + 1,
    batched: true,
  }
}
