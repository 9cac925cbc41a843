// The checkpoint's bytes, in format 1. docs/collector-file.md describes them.

import {
  closeSync,
  fdatasync,
  fdatasyncSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  writeSync,
} from 'node:fs'
import { promisify } from 'node:util'
import { crc32 } from 'node:zlib'

export const RECORD_BYTES = 36

const VERSION = 1
const SLOT_BYTES = 256
/** One slot is written after each batch and never waited for. The other names only what has been synced. */
const [LATEST_AT, SYNCED_AT, RECORDS_AT] = [0, SLOT_BYTES, 2 * SLOT_BYTES]
const RECORDS_PER_READ = 16_384
const SYNC_EVERY = { records: 20_000, ms: 30_000 }

/** The place in the log up to which every message is in the checkpoint. */
export interface Mark {
  /** When the log ended there, in Unix milliseconds. */
  time: number
  /** Where its last line starts, and the fingerprints of that line and the file's first. An empty log has none. */
  line?: [start: number, last: number, first: number]
  /** The collector stopped here in good order. */
  closed?: boolean
}

interface Slot extends Mark {
  version: number
  salt: string
  count: number
  /** Of the first `count` records. */
  crc: number
}

const writeAll = (fd: number, bytes: Buffer, position: number): void => {
  for (let done = 0; done < bytes.length; )
    done += writeSync(fd, bytes, done, bytes.length - done, position + done)
}

const checksumOf = (text: string): string => crc32(text).toString(16).padStart(8, '0')

const writeSlot = (fd: number, position: number, slot: Slot): void => {
  const json = JSON.stringify(slot)
  writeAll(fd, Buffer.from(`${`${checksumOf(json)} ${json}`.padEnd(SLOT_BYTES - 1)}\n`), position)
}

const readSlot = (fd: number, position: number): Slot | undefined => {
  const bytes = Buffer.alloc(SLOT_BYTES)
  readSync(fd, bytes, 0, SLOT_BYTES, position)
  const [checksum, json = ''] = bytes.toString('latin1').split(/[ \n]/)
  const slot: Slot | undefined = json && checksum === checksumOf(json) ? JSON.parse(json) : undefined
  return slot?.version === VERSION ? slot : undefined
}

/** Each piece is valid only until the next is asked for. */
function* readRecords(fd: number, from: number, to: number): Generator<Buffer> {
  const buffer = Buffer.alloc(Math.min(to - from, RECORDS_PER_READ) * RECORD_BYTES)
  for (let at = from; at < to; at += RECORDS_PER_READ) {
    const length = Math.min(to - at, RECORDS_PER_READ) * RECORD_BYTES
    const found = readSync(fd, buffer, 0, length, RECORDS_AT + at * RECORD_BYTES)
    yield buffer.fill(0, found, length).subarray(0, length)
  }
}

/** After a power cut the latest slot may name records that never reached the disk. */
const bestSlot = (fd: number): Slot | undefined => {
  const [latest, synced] = [readSlot(fd, LATEST_AT), readSlot(fd, SYNCED_AT)]
  if (!latest || !synced || latest.count < synced.count) return synced ?? latest
  let { crc } = synced
  for (const records of readRecords(fd, synced.count, latest.count)) crc = crc32(records, crc)
  return crc === latest.crc ? latest : synced
}

/** Records of one size, which are only ever appended, under a header that says how many count. */
export class CheckpointFile {
  readonly #fd: number
  #slot: Slot
  #lastSync: { count: number; at: number }
  #syncing: Promise<void> | undefined

  private constructor(fd: number, slot: Slot, syncedCount: number) {
    this.#fd = fd
    this.#slot = slot
    this.#lastSync = { count: syncedCount, at: performance.now() }
  }

  /** Shows every record to `take`. If it then throws, they were not to be trusted. */
  static open(path: string, limit: number, take: (records: Buffer) => void): CheckpointFile {
    const fd = openSync(path, 'r+')
    try {
      const slot = bestSlot(fd)
      if (!slot || slot.count > limit) throw new Error('it is damaged, or from a later release')
      let crc = 0
      for (const records of readRecords(fd, 0, slot.count)) {
        crc = crc32(records, crc)
        take(records)
      }
      if (crc !== slot.crc) throw new Error('it is damaged')
      return new CheckpointFile(fd, slot, readSlot(fd, SYNCED_AT)?.count ?? 0)
    } catch (error) {
      closeSync(fd)
      throw error
    }
  }

  /** The file that was there stays until this one is whole on disk. */
  static create(path: string, salt: string, records: Buffer, mark: Mark): CheckpointFile {
    const count = records.length / RECORD_BYTES
    const slot = { version: VERSION, salt, count, crc: count && crc32(records), ...mark }
    const temporary = `${path}.tmp`
    const fd = openSync(temporary, 'w+', 0o640)
    try {
      writeSlot(fd, LATEST_AT, slot)
      writeSlot(fd, SYNCED_AT, slot)
      writeAll(fd, records, RECORDS_AT)
      fdatasyncSync(fd)
      renameSync(temporary, path)
      return new CheckpointFile(fd, slot, count)
    } catch (error) {
      closeSync(fd)
      rmSync(temporary, { force: true })
      throw error
    }
  }

  get salt(): string {
    return this.#slot.salt
  }

  get count(): number {
    return this.#slot.count
  }

  get mark(): Mark {
    const { time, line, closed } = this.#slot
    return { time, line, closed }
  }

  read(from: number, to: number): Iterable<Buffer> {
    return readRecords(this.#fd, from, to)
  }

  /** If it throws, none of the records counts. */
  append(records: Buffer, mark: Mark): void {
    const { salt, count, crc } = this.#slot
    const slot = {
      version: VERSION,
      salt,
      count: count + records.length / RECORD_BYTES,
      crc: records.length ? crc32(records, crc) : crc,
      ...mark,
    }
    writeAll(this.#fd, records, RECORDS_AT + count * RECORD_BYTES)
    writeSlot(this.#fd, LATEST_AT, slot)
    this.#slot = slot
    const isDue =
      slot.count - this.#lastSync.count >= SYNC_EVERY.records ||
      performance.now() - this.#lastSync.at >= SYNC_EVERY.ms
    if (isDue) this.#syncing ??= this.#sync()
  }

  async close(): Promise<void> {
    await this.#syncing
    await this.#sync()
    closeSync(this.#fd)
  }

  async #sync(): Promise<void> {
    const slot = this.#slot
    this.#lastSync = { count: slot.count, at: performance.now() }
    try {
      await promisify(fdatasync)(this.#fd)
      writeSlot(this.#fd, SYNCED_AT, slot)
    } catch {
      // The older slot stays, and a start after a power cut reads more of the log.
    }
    this.#syncing = undefined
  }
}
