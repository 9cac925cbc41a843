import { randomBytes } from 'node:crypto'
import { codeOf, fileError, messageOf } from '../../../system/errors.js'
import { CheckpointFile, type Mark, RECORD_BYTES } from './checkpoint-file.js'
import { isSameMessage, latestOfEach, RecordIndex, recordOf } from './records.js'

/** After a failed save, the log has the disk to itself for this long. */
const RETRY_MS = 10_000
const SPARE_BYTES = 1024 * RECORD_BYTES

/**
 * Which messages are durably in a log. Under its limit it forgets none. Their records are in a file,
 * and in memory only until they can be written there.
 */
export class Checkpoint {
  readonly #path: string | undefined
  readonly #limit: number
  readonly #warn: (message: string) => void
  readonly #index: RecordIndex
  #salt = randomBytes(12).toString('hex')
  #file: CheckpointFile | undefined
  #unsaved: Buffer = Buffer.alloc(SPARE_BYTES)
  #unsavedBytes = 0
  #failedAt: number | undefined
  #closing: Promise<unknown> | undefined

  /** With no `path` it lasts as long as the process. A file that cannot be used leaves it empty, with no `mark`. */
  constructor(path: string | undefined, limit: number, warn: (message: string) => void) {
    this.#path = path
    this.#limit = limit
    this.#warn = warn
    this.#index = new RecordIndex(limit)
    if (!path) return
    try {
      this.#file = CheckpointFile.open(path, limit, (records) => this.#index.add(records))
      this.#salt = this.#file.salt
    } catch (error) {
      this.#index.clear()
      if (codeOf(error) !== 'ENOENT')
        warn(`${fileError(error, `use ${path}`).message}. It is being rebuilt from the logs`)
    }
  }

  get mark(): Mark | undefined {
    return this.#file?.mark
  }

  recordOf(id: string, message: string, digest: string): Buffer {
    return recordOf(this.#salt, id, message, digest)
  }

  /** With which body the message was stored, if it was. */
  find(record: Buffer): 'same' | 'other' | undefined {
    for (const number of this.#index.candidates(record)) {
      const known = this.#recordAt(number)
      if (known && isSameMessage(known, record)) return known.equals(record) ? 'same' : 'other'
    }
    return undefined
  }

  /** Only for a message whose line has been synced. */
  add(record: Buffer): void {
    if (this.#index.count >= this.#limit) this.#trim()
    if (this.#unsavedBytes === this.#unsaved.length) {
      const size = Math.min(2 * this.#unsavedBytes + SPARE_BYTES, this.#limit * RECORD_BYTES)
      const larger = Buffer.allocUnsafeSlow(size)
      this.#unsaved.copy(larger)
      this.#unsaved = larger
    }
    this.#unsavedBytes += record.copy(this.#unsaved, this.#unsavedBytes)
    this.#index.add(record)
  }

  /** Every message up to `mark` has been added. A failure costs only time at the next start. */
  save(mark: Mark): void {
    if (!this.#path || performance.now() - (this.#failedAt ?? -Infinity) < RETRY_MS) return
    const records = this.#unsaved.subarray(0, this.#unsavedBytes)
    try {
      if (this.#file) this.#file.append(records, mark)
      else this.#file = CheckpointFile.create(this.#path, this.#salt, records, mark)
    } catch (error) {
      if (this.#failedAt === undefined)
        this.#warn(`${fileError(error, `write ${this.#path}`).message}. Until then a start takes longer`)
      this.#failedAt = performance.now()
      return
    }
    this.#failedAt = undefined
    this.#unsavedBytes = 0
    if (this.#unsaved.length > 4 * SPARE_BYTES) this.#unsaved = Buffer.alloc(SPARE_BYTES)
  }

  /** Forgets every message. The file stays as it is until the next save replaces it. */
  clear(): void {
    this.#closing = Promise.allSettled([this.#closing, this.#file?.close()]).then(() => {})
    this.#file = undefined
    this.#unsavedBytes = 0
    this.#index.clear()
  }

  async close(mark?: Mark): Promise<void> {
    if (this.#failedAt !== undefined) this.#failedAt = -Infinity
    if (mark) this.save(mark)
    await Promise.all([this.#closing, this.#file?.close()])
    this.#file = undefined
  }

  /** A record that cannot be read is not known: its message may be stored again, but is not lost. */
  #recordAt(number: number): Buffer | undefined {
    const at = (number - (this.#file?.count ?? 0)) * RECORD_BYTES
    if (at >= 0) return this.#unsaved.subarray(at, at + RECORD_BYTES)
    try {
      const [record] = this.#file?.read(number, number + 1) ?? []
      return record
    } catch {
      return undefined
    }
  }

  *#all(): Generator<Buffer> {
    if (this.#file) yield* this.#file.read(0, this.#file.count)
    yield this.#unsaved.subarray(0, this.#unsavedBytes)
  }

  /** To half the limit, so that it is rare. */
  #trim(): void {
    let kept: Buffer
    try {
      kept = latestOfEach(() => this.#all(), this.#index.count, Math.floor(this.#limit / 2))
    } catch (error) {
      this.#warn(`Cannot read ${this.#path}, so earlier messages may be stored again: ${messageOf(error)}`)
      kept = Buffer.alloc(0)
    }
    this.clear()
    this.#unsaved = kept
    this.#unsavedBytes = kept.length
    this.#index.add(kept)
  }
}
