import { createReadStream } from 'node:fs'
import { stat } from 'node:fs/promises'
import { createInterface } from 'node:readline'
import type { Subject } from '../../core/receipt.js'
import { fileError } from '../../system/errors.js'
import type { Unlock } from '../../system/lock.js'
import { type Issuer, storedReason } from '../../verify/receipts.js'
import type { MessageClaims } from '../../verify/state/state.js'
import type { Accepted } from '../../verify/verdict.js'
import { type Entry, parseEntry, type Received, shortDigestIn, writeEntry } from '../entry.js'
import { Chain } from './chain.js'
import { LineLog } from './line-log.js'
import { lockLog } from './log-lock.js'
import type { MessageStore, Stored, StoreOptions } from './store.js'
import { StoredIds } from './stored-ids.js'

export const MAX_IDS = 4_000_000

/** How many of a file's last messages may not have been noted in the shared state when its collector died. */
const UNSURE = 1000
/** After a failed write it is unhealthy for this long, so that a balancer tries it again in time. */
const UNHEALTHY_MS = 30_000

/** The lines of a log, and first those of the one that rotation last moved to `.1`. */
async function* entriesIn(path: string): AsyncGenerator<Entry> {
  for (const file of [`${path}.1`, path]) {
    if (!(await stat(file).catch(() => undefined))?.isFile()) continue
    try {
      for await (const line of createInterface({ input: createReadStream(file), crlfDelay: Infinity })) {
        const entry = parseEntry(line)
        if (entry) yield entry
      }
    } catch (error) {
      throw fileError(error, `read ${file}`)
    }
  }
}

/** The collector's file, which takes each (`id`, `message`) once. */
export class FileStore implements MessageStore {
  readonly #log: LineLog
  readonly #stored: StoredIds
  readonly #shared: MessageClaims | undefined
  readonly #chain: Chain | undefined
  readonly #unlock: Unlock | undefined
  readonly #writing = new Map<string, Promise<Stored>>()
  #failedAt = -Infinity

  private constructor(
    log: LineLog,
    stored: StoredIds,
    shared: MessageClaims | undefined,
    chain: Chain | undefined,
    unlock: Unlock | undefined,
  ) {
    this.#log = log
    this.#stored = stored
    this.#shared = shared
    this.#chain = log.watcher = chain
    this.#unlock = unlock
  }

  /** It reads what the file holds. With an issuer that has a key it locks the file, and each new line gets the next receipt of a chain. */
  static async open({ out: path, claims: shared, issuer }: StoreOptions): Promise<FileStore> {
    const unlock = issuer.publicKey ? await lockLog(path) : undefined
    try {
      return await FileStore.#read(path, shared, issuer, unlock)
    } catch (error) {
      await unlock?.()
      throw error
    }
  }

  static async #read(
    path: string,
    shared: MessageClaims | undefined,
    issuer: Issuer,
    unlock: Unlock | undefined,
  ): Promise<FileStore> {
    const stored = new StoredIds(MAX_IDS)
    const last: [id: string, message: string, digest?: string][] = []
    let lastWithReceipt: Entry | undefined
    for await (const entry of entriesIn(path)) {
      const { id, message, receipt } = entry
      const digest = shortDigestIn(entry.header)
      stored.add(id, message, digest)
      if (receipt) lastWithReceipt = entry
      if (shared && last.push([id, message, receipt && digest]) >= 2 * UNSURE) last.splice(0, UNSURE)
    }
    const log = await LineLog.open(path)
    try {
      const chain = issuer.publicKey ? new Chain(issuer, path, lastWithReceipt) : undefined
      await Promise.allSettled(last.map(([id, message, digest]) => shared?.finish(id, message, true, digest)))
      return new FileStore(log, stored, shared, chain, unlock)
    } catch (error) {
      await log.close()
      throw error
    }
  }

  get isShared(): boolean {
    return !!this.#shared
  }

  async isWritable(): Promise<boolean> {
    return performance.now() - this.#failedAt > UNHEALTHY_MS
  }

  async put(verdict: Accepted, received: Received, subject: Subject | undefined): Promise<Stored> {
    const { id, message = '' } = verdict
    const key = `${id} ${message}`
    // A copy that is being written may yet fail, or have another body, so this one waits for it.
    for (let underWay = this.#writing.get(key); underWay; underWay = this.#writing.get(key)) await underWay
    const [known, digest] = [this.#stored.noteOf(id, message), shortDigestIn(received.header)]
    if (known !== undefined) return { outcome: subject && known !== digest ? 'conflict' : 'duplicate' }
    const written = this.#write(verdict, received, digest, subject).finally(() => this.#writing.delete(key))
    this.#writing.set(key, written)
    return written
  }

  async close(): Promise<void> {
    try {
      await this.#log.close()
      this.#chain?.close()
    } finally {
      await this.#unlock?.()
    }
  }

  /** The message is noted as stored only after it is: a crash between the two can repeat it, but never lose it. */
  async #write(
    verdict: Accepted,
    received: Received,
    digest: string,
    subject: Subject | undefined,
  ): Promise<Stored> {
    const { id, message = '' } = verdict
    const claim = await this.#shared?.claim(id, message, subject && digest)
    if (claim === 'stored' || claim === 'conflict')
      return { outcome: claim === 'stored' ? 'duplicate' : claim }
    if (claim === 'busy') throw new Error(`Another collector is storing the message ${message} of ${id}`)
    let receipt: { bytes: Uint8Array; time: number } | undefined
    try {
      await this.#log.append(async () => {
        receipt = subject && (await this.#chain?.extend(subject, storedReason(verdict)))
        return writeEntry(verdict, received, receipt)
      })
    } catch (error) {
      this.#failedAt = performance.now()
      await this.#shared?.finish(id, message, false).catch(() => {})
      throw error
    }
    this.#failedAt = -Infinity
    this.#stored.add(id, message, digest)
    await this.#shared?.finish(id, message, true, subject && digest).catch(() => {})
    return { outcome: 'stored', receipt: receipt?.bytes }
  }
}
