// Both of an outbox's logs are a run of frames: a mark, a checksum of the rest, a number, a length, and the data.

import { hash } from '../../crypto/hash.js'

export interface Frame {
  number: number
  data: Buffer
  /** The offset after it. */
  end: number
}

const MARK = /* @__PURE__ */ Buffer.of(0xa5, 0x53, 0x51, 0x01)
const AT = { checksum: 4, number: 12, length: 18, data: 22 }

export const frameSize = (dataLength: number): number => AT.data + dataLength

const checksum = (frame: Buffer): Buffer => hash('sha256', frame.subarray(AT.number), 'buffer').subarray(0, 8)

export const writeFrame = (number: number, data: Uint8Array): Buffer => {
  const frame = Buffer.allocUnsafe(frameSize(data.length))
  frame.set(MARK)
  frame.writeUIntBE(number, AT.number, 6)
  frame.writeUInt32BE(data.length, AT.length)
  frame.set(data, AT.data)
  frame.set(checksum(frame), AT.checksum)
  return frame
}

/** The intact frames, in order. After damage it goes on from the next mark. */
export function* readFrames(bytes: Buffer): Generator<Frame> {
  for (let at = bytes.indexOf(MARK); at >= 0 && at + AT.data <= bytes.length; ) {
    const end = at + frameSize(bytes.readUInt32BE(at + AT.length))
    const frame = bytes.subarray(at, end)
    const intact = end <= bytes.length && checksum(frame).equals(frame.subarray(AT.checksum, AT.number))
    if (intact) yield { number: frame.readUIntBE(AT.number, 6), data: frame.subarray(AT.data), end }
    at = bytes.indexOf(MARK, intact ? end : at + 1)
  }
}
