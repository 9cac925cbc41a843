import { createReadStream } from 'node:fs'
import { stat } from 'node:fs/promises'
import { createInterface } from 'node:readline'
import { fileError } from '../../system/errors.js'
import type { MessageClaims } from '../../verify/state/state.js'
import type { Accepted } from '../../verify/verdict.js'
import { parseEntry, type Received, writeEntry } from '../entry.js'
import { LineLog } from './line-log.js'
import { StoredIds } from './stored-ids.js'

export const MAX_IDS = 4_000_000

export const linesIn = (path: string): AsyncIterable<string> =>
  createInterface({ input: createReadStream(path), crlfDelay: Infinity })

/** How many of a file's last messages may not have been noted in the shared state when its collector died. */
const UNSURE = 1000
/** After a failed write it is unhealthy for this long, so that a balancer tries it again in time. */
const UNHEALTHY_MS = 30_000

/** The collector's file, which takes each (`id`, `message`) once. */
export class MessageStore {
  readonly #log: LineLog
  readonly #stored: StoredIds
  readonly #shared: MessageClaims | undefined
  readonly #writing = new Map<string, Promise<boolean>>()
  #failedAt = -Infinity

  private constructor(log: LineLog, stored: StoredIds, shared: MessageClaims | undefined) {
    this.#log = log
    this.#stored = stored
    this.#shared = shared
  }

  /** It reads the file, and the one that rotation last moved to `.1`, to learn what they hold. */
  static async open(path: string, shared?: MessageClaims): Promise<MessageStore> {
    const stored = new StoredIds(MAX_IDS)
    const last: [string, string][] = []
    for (const file of [`${path}.1`, path]) {
      if (!(await stat(file).catch(() => undefined))?.isFile()) continue
      try {
        for await (const line of linesIn(file)) {
          const entry = parseEntry(line)
          if (!entry) continue
          stored.add(entry.id, entry.message)
          if (shared && last.push([entry.id, entry.message]) >= 2 * UNSURE) last.splice(0, UNSURE)
        }
      } catch (error) {
        throw fileError(error, `read ${file}`)
      }
    }
    const log = await LineLog.open(path)
    await Promise.allSettled(last.map(([id, message]) => shared?.finish(id, message, true)))
    return new MessageStore(log, stored, shared)
  }

  get isWritable(): boolean {
    return performance.now() - this.#failedAt > UNHEALTHY_MS
  }

  /** Resolves once the message is on disk, here or at another collector, with whether it is new. */
  async put(verdict: Accepted, received: Received): Promise<boolean> {
    const { id, message = '' } = verdict
    const key = `${id} ${message}`
    // A copy that is being written may yet fail, so the answer waits for it.
    const underWay = this.#writing.get(key)
    if (underWay) return underWay.then(() => false)
    if (this.#stored.has(id, message)) return false
    const written = this.#write(id, message, writeEntry(verdict, received))
    this.#writing.set(key, written)
    return written.finally(() => this.#writing.delete(key))
  }

  close(): Promise<void> {
    return this.#log.close()
  }

  /** The message is noted as stored only after it is: a crash between the two can repeat it, but never lose it. */
  async #write(id: string, message: string, line: string): Promise<boolean> {
    const claim = await this.#shared?.claim(id, message)
    if (claim === 'stored') return false
    if (claim === 'busy') throw new Error(`Another collector is storing the message ${message} of ${id}`)
    try {
      await this.#log.append(line)
    } catch (error) {
      this.#failedAt = performance.now()
      await this.#shared?.finish(id, message, false).catch(() => {})
      throw error
    }
    this.#failedAt = -Infinity
    this.#stored.add(id, message)
    await this.#shared?.finish(id, message, true).catch(() => {})
    return true
  }
}
