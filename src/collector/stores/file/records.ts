// What the checkpoint holds of a message: a hash of its id and message id, a hash of its id, and its body's digest.

import { hash } from '../../../crypto/hash.js'
import { RECORD_BYTES } from './checkpoint-file.js'

const [KEY_BYTES, DEVICE_AT, DIGEST_AT] = [12, 12, 16]

/** The salt keeps a sender from choosing ids that crowd one part of the index. */
export const recordOf = (salt: string, id: string, message: string, digest: string): Buffer => {
  const record = Buffer.allocUnsafe(RECORD_BYTES).fill(0)
  record.write(hash('sha256', `${salt} ${id} ${message}`, 'binary'), 0, KEY_BYTES, 'latin1')
  record.write(hash('sha256', `${salt} ${id}`, 'binary'), DEVICE_AT, DIGEST_AT - DEVICE_AT, 'latin1')
  // One more character makes whole bytes of all the digest's bits.
  record.write(`${digest}A`, DIGEST_AT, 'base64url')
  return record
}

export const isSameMessage = (a: Buffer, b: Buffer): boolean => !a.compare(b, 0, KEY_BYTES, 0, KEY_BYTES)

const viewOf = (bytes: Buffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

/** Of a slot's 32 bits, so many are a record's number plus one. The rest are from its hash. */
const NUMBER_BITS = 22
const NUMBER_MASK = 2 ** NUMBER_BITS - 1

/** Finds records by their hash without holding them. Its size is fixed: 32 MiB for 4,000,000. */
export class RecordIndex {
  readonly #slots: Int32Array
  #count = 0

  constructor(limit: number) {
    if (limit > NUMBER_MASK) throw new RangeError(`An index holds at most ${NUMBER_MASK} records`)
    this.#slots = new Int32Array(2 ** Math.ceil(Math.log2(2 * limit)))
  }

  get count(): number {
    return this.#count
  }

  /** Records are numbered in the order in which they come. */
  add(records: Buffer): void {
    const [slots, mask, view] = [this.#slots, this.#slots.length - 1, viewOf(records)]
    let count = this.#count
    for (let at = 0, end = records.length; at < end; at += RECORD_BYTES) {
      let slot = view.getInt32(at, true) & mask
      while (slots[slot]) slot = (slot + 1) & mask
      slots[slot] = (view.getInt32(at + 4, true) & ~NUMBER_MASK) | ++count
    }
    this.#count = count
  }

  /** The numbers of the records that may be of the same message. For a new one there is seldom any. */
  candidates(record: Buffer): number[] {
    const [slots, mask, tag] = [this.#slots, this.#slots.length - 1, record.readInt32LE(4) & ~NUMBER_MASK]
    const numbers: number[] = []
    for (let slot = record.readInt32LE(0) & mask; slots[slot]; slot = (slot + 1) & mask) {
      const value = slots[slot] as number
      if ((value & ~NUMBER_MASK) === tag) numbers.push((value & NUMBER_MASK) - 1)
    }
    return numbers
  }

  clear(): void {
    if (this.#count) this.#slots.fill(0)
    this.#count = 0
  }
}

/** For each record, how many later ones its device has. */
const agesOf = (pieces: Iterable<Buffer>, count: number): { ages: Uint32Array; devices: number } => {
  const ages = new Uint32Array(count)
  let number = 0
  for (const records of pieces)
    for (let at = DEVICE_AT; at < records.length; at += RECORD_BYTES)
      ages[number++] = records.readUInt32LE(at)
  const seen = new Map<number, number>()
  while (number--) {
    const device = (ages[number] as number) | 0
    const age = seen.get(device) ?? 0
    seen.set(device, age + 1)
    ages[number] = age
  }
  return { ages, devices: seen.size }
}

/** At most `room` records: each device's latest, since those are the ones that it may send again, however long it has been away. */
export const latestOfEach = (readAll: () => Iterable<Buffer>, count: number, room: number): Buffer => {
  const { ages, devices } = agesOf(readAll(), count)
  const share = Math.max(1, Math.floor(room / devices))
  const kept = Buffer.allocUnsafeSlow(room * RECORD_BYTES)
  // With more devices than room, those that have been silent longest go.
  let [number, size, surplus] = [0, 0, devices - room]
  for (const records of readAll()) {
    for (let at = 0; at < records.length; at += RECORD_BYTES)
      if ((ages[number++] as number) < share && surplus-- <= 0)
        size += records.copy(kept, size, at, at + RECORD_BYTES)
  }
  return kept.subarray(0, size)
}
