import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Subject } from '../../../core/receipt.js'
import { saipError } from '../../../core/signing/error.js'
import { type Issuer, storedReason } from '../../../verify/receipts.js'
import type { Accepted } from '../../../verify/verdict.js'
import { type Received, shortDigestIn } from '../../entry.js'
import type { KeptStandings, MessageStore, Stored, StoreOptions } from '../store.js'
import { type HeldChain, releaseChain, takeChain } from './chain.js'
import type { Connection } from './connection.js'
import { databaseError, isAboutRow, isLostRace, isStorageFault } from './failure.js'
import { type Insertion, insertAll } from './insert.js'
import type { Message } from './rows.js'
import { checkWritable, prepareDatabase } from './schema.js'
import { Session } from './session.js'
import { keptStandings } from './standings.js'

const BATCH = { messages: 500, bytes: 4 * 2 ** 20 }
const QUEUE = { messages: 10_000, bytes: 64 * 2 ** 20 }
/** How often in a row a batch may lose a race and learn nothing from it. */
const MAX_RACES = 3
/** A health check asks the database only if it has not answered for this long. */
const FRESH_MS = 1000
/** A full disk shows only in a write. After one it is unhealthy for this long, so that a balancer tries it again in time. */
const UNHEALTHY_MS = 30_000

interface Waiting extends Message {
  key: string
  subject: Subject | undefined
  resolve(stored: Stored): void
  reject(error: unknown): void
}

const keyOf = ({ id, message = '' }: { id: string; message?: string }): string => `${id} ${message}`

/** Answers the messages that were stored before, and gives the rest. */
const settleKnown = (batch: Waiting[], known: NonNullable<Insertion['known']>): Waiting[] => {
  const headers = new Map(known.map((row) => [keyOf(row), row.header]))
  for (const { key, subject, received, resolve } of batch) {
    const header = headers.get(key)
    if (header === undefined) continue
    const isOtherBody = shortDigestIn(header) !== shortDigestIn(received.header)
    resolve({ outcome: subject && isOtherBody ? 'conflict' : 'duplicate' })
  }
  return batch.filter(({ key }) => !headers.has(key))
}

/** The table saip_messages, whose unique key takes each (`id`, `message`) once. Messages that arrive during one commit share the next. */
export class PostgresStore implements MessageStore {
  readonly isShared = true
  readonly standings: KeptStandings
  readonly #session: Session
  readonly #issuer: Issuer
  #chain: HeldChain | undefined
  #queue: Waiting[] = []
  #queuedBytes = 0
  #storageFailedAt = -Infinity
  #writing: Promise<void> | undefined
  #probe: { at: number; isUp: Promise<boolean> } | undefined

  private constructor({ out, issuer, onError }: StoreOptions) {
    this.#issuer = issuer
    this.#session = new Session(out, {
      onError,
      prepare: async (connection) => {
        await prepareDatabase(connection, (message) => onError?.(message))
        await this.#takeChain(connection)
      },
    })
    this.standings = keptStandings(this.#session)
  }

  static async open(options: StoreOptions): Promise<PostgresStore> {
    const store = new PostgresStore(options)
    await store.#session.start()
    return store
  }

  put(verdict: Accepted, received: Received, subject: Subject | undefined): Promise<Stored> {
    return new Promise((resolve, reject) => {
      if (this.#queue.length >= QUEUE.messages || this.#queuedBytes >= QUEUE.bytes)
        throw saipError(
          'SAIP_NO_POSTGRES',
          `Too many messages are waiting for ${this.#session.shown}. Check its load`,
        )
      this.#queue.push({
        key: keyOf(verdict),
        verdict,
        received,
        subject,
        receipt: undefined,
        resolve,
        reject,
      })
      this.#queuedBytes += received.body.length
      this.#writing ??= this.#writeQueue()
    })
  }

  async isWritable(): Promise<boolean> {
    if (performance.now() - this.#storageFailedAt < UNHEALTHY_MS) return false
    if (this.#probe && performance.now() - this.#probe.at < FRESH_MS) return this.#probe.isUp
    const isUp = this.#session
      .run(checkWritable)
      .then(
        () => true,
        () => false,
      )
      .finally(() => {
        probe.at = performance.now()
      })
    const probe = { at: Infinity, isUp }
    this.#probe = probe
    return isUp
  }

  async close(): Promise<void> {
    await this.#writing
    await this.#session.close(async (connection) => this.#chain && releaseChain(connection, this.#chain))
  }

  async #takeChain(connection: Connection): Promise<void> {
    const receiver = this.#issuer.publicKey
    if (receiver) this.#chain = await takeChain(connection, receiver, this.#chain)
  }

  async #writeQueue(): Promise<void> {
    while (this.#queue.length) {
      // Requests that are already at the sockets join this batch.
      await nextTurn()
      const batch = this.#nextBatch()
      await this.#session
        .run((connection) => this.#write(connection, batch))
        .catch((error) => {
          for (const { reject } of batch) reject(error)
        })
    }
    this.#writing = undefined
  }

  /** A second copy of a message waits for a later batch, since the first may yet fail. */
  #nextBatch(): Waiting[] {
    const batch = new Map<string, Waiting>()
    let bytes = 0
    this.#queue = this.#queue.filter((waiting) => {
      if (batch.size >= BATCH.messages || bytes >= BATCH.bytes || batch.has(waiting.key)) return true
      batch.set(waiting.key, waiting)
      bytes += waiting.received.body.length
      return false
    })
    this.#queuedBytes -= bytes
    return [...batch.values()]
  }

  /** Receipts that were signed for an attempt that stored nothing are dropped, and signed again without the gap. */
  async #write(connection: Connection, batch: Waiting[], races = 0): Promise<void> {
    if (!batch.length) return
    const head = await this.#sign(batch)
    let insertion: Insertion
    try {
      insertion = await insertAll(connection, batch, this.#chain, head)
    } catch (error) {
      if (isLostRace(error) && races < MAX_RACES) return this.#write(connection, batch, races + 1)
      if (isAboutRow(error)) return this.#writeHalves(connection, batch, error)
      if (isStorageFault(error)) this.#storageFailedAt = performance.now()
      throw error
    }
    if (insertion.known) return this.#write(connection, settleKnown(batch, insertion.known))
    if (!insertion.isStored) {
      if (races >= MAX_RACES) throw new Error('other collectors keep taking this chain of receipts')
      await this.#takeChain(connection)
      return this.#write(connection, batch, races + 1)
    }
    this.#storageFailedAt = -Infinity
    if (this.#chain && head) this.#chain = { ...this.#chain, previous: head, lastSeq: insertion.lastSeq }
    for (const { resolve, receipt } of batch) resolve({ outcome: 'stored', receipt: receipt?.bytes })
  }

  /** Finds the row that the database refuses, so that it fails alone. */
  async #writeHalves(connection: Connection, batch: Waiting[], error: unknown): Promise<void> {
    if (batch.length === 1)
      return batch[0]?.reject(databaseError(error, `${this.#session.shown} for ${batch[0].key}`))
    const half = batch.length >> 1
    await this.#write(connection, batch.slice(0, half))
    await this.#write(connection, batch.slice(half))
  }

  /** Gives each message its receipt, and returns the hash of the last. */
  async #sign(batch: Waiting[]): Promise<string | undefined> {
    if (!this.#chain) return undefined
    let { chain, previous } = this.#chain
    for (const waiting of batch) {
      if (!waiting.subject) continue
      const receipt = await this.#issuer.sign(waiting.subject, storedReason(waiting.verdict), {
        chain,
        previous,
      })
      waiting.receipt = receipt
      previous = receipt.hash
    }
    return previous
  }
}
