import type { Subject } from '../../core/receipt.js'
import { storedReason } from '../../verify/receipts.js'
import type { MessageClaims } from '../../verify/state/state.js'
import type { Accepted } from '../../verify/verdict.js'
import { type Received, shortDigestIn, writeEntry } from '../entry.js'
import { Chain, isChainNoted } from './chain.js'
import { type CatchUpOptions, type CaughtUp, catchUp } from './file/catch-up.js'
import { Checkpoint } from './file/checkpoint.js'
import { Marker } from './file/marker.js'
import { openStateFolder } from './file/state-folder.js'
import { LineLog } from './line-log.js'
import { lockLog } from './log-lock.js'
import type { KeptStandings, MessageStore, Stored, StoreOptions } from './store.js'

export const MAX_IDS = 4_000_000

/** How many of a file's last messages may not have been noted in the shared state when its collector died. */
const UNSURE = 1000
/** After a failed write it is unhealthy for this long, so that a balancer tries it again in time. */
const UNHEALTHY_MS = 30_000

type Closer = (() => unknown) | undefined

/** The last that was opened is the first to close, and each is closed whatever became of the others. */
const closeAll = async (closers: Closer[]): Promise<void> => {
  if (!closers.length) return
  try {
    await closers.pop()?.()
  } finally {
    await closeAll(closers)
  }
}

/** Catches up with the logs, and tells the shared state of their last messages. */
const catchUpAndShare = async (
  options: Omit<CatchUpOptions, 'onEntry'>,
  shared: MessageClaims | undefined,
): Promise<CaughtUp> => {
  const last: [id: string, message: string, digest?: string][] = []
  const caughtUp = await catchUp({
    ...options,
    onEntry({ id, message, receipt }, digest) {
      if (shared && last.push([id, message, receipt && digest]) >= 2 * UNSURE) last.splice(0, UNSURE)
    },
  })
  await Promise.allSettled(last.map(([id, message, digest]) => shared?.finish(id, message, true, digest)))
  return caughtUp
}

interface Parts {
  log: LineLog
  checkpoint: Checkpoint
  shared: MessageClaims | undefined
  chain: Chain | undefined
  standings: KeptStandings | undefined
  closers: Closer[]
}

/** The collector's file, which takes each (`id`, `message`) once. */
export class FileStore implements MessageStore {
  readonly standings: KeptStandings | undefined
  readonly #log: LineLog
  readonly #checkpoint: Checkpoint
  readonly #shared: MessageClaims | undefined
  readonly #chain: Chain | undefined
  readonly #closers: Closer[]
  readonly #writing = new Map<string, Promise<Stored>>()
  #failedAt = -Infinity

  private constructor({ log, checkpoint, shared, chain, standings, closers }: Parts) {
    this.standings = standings
    this.#log = log
    this.#checkpoint = checkpoint
    this.#shared = shared
    this.#chain = log.watcher = chain
    this.#closers = closers
  }

  /** With an issuer that has a key it locks the file, and each new line gets the next receipt of a chain. */
  static async open(options: StoreOptions): Promise<FileStore> {
    const closers: Closer[] = []
    try {
      return new FileStore(await FileStore.#openParts(options, closers))
    } catch (error) {
      await closeAll(closers)
      throw error
    }
  }

  static async #openParts(options: StoreOptions, closers: Closer[]): Promise<Parts> {
    const { out: path, claims: shared, issuer, onError: warn = () => {} } = options
    if (issuer.publicKey) closers.push(await lockLog(path))
    const log = await LineLog.open(path)
    let marker: Marker | undefined
    const folder = log.isRegularFile ? await openStateFolder(path, warn) : {}
    const checkpoint = new Checkpoint(folder.checkpoint, MAX_IDS, warn)
    let chain: Chain | undefined
    closers.push(
      folder.unlock,
      () => folder.standings?.close(),
      () => checkpoint.close(marker?.lastMark),
      () => chain?.close(),
      () => log.close(),
    )

    if (log.isRegularFile) {
      const needsLast = !!issuer.publicKey && !isChainNoted(path)
      const caughtUp = await catchUpAndShare({ log: path, checkpoint, needsLast, warn }, shared)
      if (issuer.publicKey) chain = new Chain(issuer, path, caughtUp.lastWithReceipt)
      const following = new Marker(caughtUp, shared ? UNSURE : 0)
      marker = following
      checkpoint.save(following.mark)
      log.onWritten = (written) => {
        following.pass(written)
        checkpoint.save(following.mark)
      }
    } else if (issuer.publicKey) throw new Error(`${path} is not a regular file, which receipts need`)
    return { log, checkpoint, shared, chain, standings: folder.standings, closers }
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
    const digest = shortDigestIn(received.header)
    const record = this.#checkpoint.recordOf(id, message, digest)
    const body = this.#checkpoint.find(record)
    if (body) return { outcome: subject && body === 'other' ? 'conflict' : 'duplicate' }
    const written = this.#write(verdict, received, { digest, record }, subject).finally(() =>
      this.#writing.delete(key),
    )
    this.#writing.set(key, written)
    return written
  }

  close(): Promise<void> {
    return closeAll(this.#closers)
  }

  /** The message is noted as stored only after it is: a crash between the two can repeat it, but never lose it. */
  async #write(
    verdict: Accepted,
    received: Received,
    { digest, record }: { digest: string; record: Buffer },
    subject: Subject | undefined,
  ): Promise<Stored> {
    const { id, message = '' } = verdict
    const claim = await this.#shared?.claim(id, message, subject && digest)
    if (claim === 'stored' || claim === 'conflict')
      return { outcome: claim === 'stored' ? 'duplicate' : claim }
    if (claim === 'busy') throw new Error(`Another collector is storing the message ${message} of ${id}`)
    let receipt: { bytes: Uint8Array; time: number } | undefined
    try {
      await this.#log.append(
        async () => {
          receipt = subject && (await this.#chain?.extend(subject, storedReason(verdict)))
          return writeEntry(verdict, received, receipt)
        },
        () => this.#checkpoint.add(record),
      )
    } catch (error) {
      this.#failedAt = performance.now()
      await this.#shared?.finish(id, message, false).catch(() => {})
      throw error
    }
    this.#failedAt = -Infinity
    await this.#shared?.finish(id, message, true, subject && digest).catch(() => {})
    return { outcome: 'stored', receipt: receipt?.bytes }
  }
}
