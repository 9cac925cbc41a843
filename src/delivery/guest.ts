// An outbox for a process that finds another delivering from the same folder, as one run from cron finds the last.
// It leaves its messages in the inbox, watches the notes to see them go, and takes over when the other stops.

import { EventEmitter, once } from 'node:events'
import { saipError } from '../core/signing/error.js'
import { codeOf, fileError } from '../system/errors.js'
import { isLocked } from '../system/lock.js'
import { closedEarly, type Mailbox, type OutboxStats } from './holder.js'
import { prepareFolder } from './queue/folder.js'
import { frameSize } from './queue/frames.js'
import { countForFile, type InboxFile, listInbox, putInInbox, roomOnDisk, waitingIn } from './queue/inbox.js'
import { decodeMessage, encodeMessage, type Route } from './queue/message.js'
import { MAX_WAITING_BYTES, outboxFull, tooMuchWaiting, type Waiting } from './queue/queue.js'
import { bytesOfSegments } from './queue/segments.js'
import { SetAside } from './queue/set-aside.js'
import { type OutboxState, openNotes, waitingBefore } from './queue/state.js'
import type { Retry } from './retry.js'
import type { Settings } from './settings.js'
import { unmet } from './terms.js'

const LOOK_EVERY_MS = 200
/** A refusal from before our messages came says little of them, unless it lasts this long. */
const EARLIER_REFUSAL_MS = 5000
const OTHER_SETTINGS_MS = 500

/** The last file that we left, until it is taken, and then the number before which our messages stand. */
type Ours = { file: string } | { until: number }

/** The message stays with its path, whatever URL the outbox has. */
const pinned = (data: Buffer): Buffer => {
  const message = decodeMessage(data)
  const route: Route = { ...JSON.parse(message.route), follows: undefined }
  return encodeMessage({ ...message, route: JSON.stringify(route) })
}

class Guest extends EventEmitter implements Mailbox {
  readonly #settings: Settings
  readonly #takeOver: () => Promise<Mailbox>
  #waiting: Waiting[] = []
  #waitingBytes = 0
  #holder: Mailbox | undefined
  #running: Promise<void> | undefined
  #wake = (): void => {}
  #closed = false
  #stats: OutboxStats | undefined
  #inboxBytes = 0
  #ours: Ours | undefined
  #isDone = false
  /** The path or topic of the holder's URL, and the names of our settings that it does not have. */
  #theirs: { to?: string; lacking: string[] } = { lacking: [] }
  /** Our messages have gone, but not on our terms. */
  #failure: Error | undefined
  #handedOverAt = 0
  #lastRetry = ''

  constructor(settings: Settings, takeOver: () => Promise<Mailbox>) {
    super()
    this.setMaxListeners(0)
    this.#settings = settings
    this.#takeOver = takeOver
  }

  async start(): Promise<this> {
    await prepareFolder(this.#settings.dir)
    await this.#look()
    this.#running = this.#run()
    return this
  }

  add(data: Buffer): Promise<boolean> {
    if (this.#holder) return this.#holder.add(data)
    if (this.#closed) return Promise.reject(saipError('SAIP_CLOSED', 'The outbox is closed; open a new one'))
    if (this.#waitingBytes > MAX_WAITING_BYTES) return Promise.reject(tooMuchWaiting())
    this.#waitingBytes += data.length
    this.#isDone = false
    this.#wake()
    return new Promise((resolve, reject) => this.#waiting.push({ data, resolve, reject }))
  }

  async drain(): Promise<void> {
    while (!this.#holder && !this.#isDone && !this.#failure) {
      if (this.#closed) throw closedEarly(this.#settings.dir, this.stats().waiting)
      await once(this, 'change')
    }
    if (this.#failure) throw this.#failure
    await this.#holder?.drain()
  }

  stats(): OutboxStats {
    return this.#holder?.stats() ?? (this.#stats as OutboxStats)
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#wake()
    await this.#running
    await this.#holder?.close()
  }

  async #run(): Promise<void> {
    let lastFailure = ''
    while (!this.#holder && (!this.#closed || this.#waiting.length)) {
      let isBusy = false
      try {
        isBusy = await this.#step()
      } catch (error) {
        const failure = fileError(error, `use the outbox ${this.#settings.dir}`)
        for (const { reject } of this.#take(Infinity)) reject(failure)
        if (failure.message !== lastFailure) this.#settings.onWarning(failure.message)
        lastFailure = failure.message
      }
      this.emit('change')
      if (!isBusy && !this.#closed) await this.#rest()
    }
    this.emit('change')
  }

  /** Resolves with whether there is more to do at once. */
  async #step(): Promise<boolean> {
    const handedOver = this.#waiting.length > 0 && (await this.#handOver())
    await this.#look()
    if (this.#closed || (await isLocked(this.#settings.dir))) return handedOver
    this.#holder = await this.#takeOver().catch((error) =>
      codeOf(error) === 'SAIP_LOCKED' ? undefined : Promise.reject(error),
    )
    if (this.#holder)
      for (const { data, resolve, reject } of this.#take(Infinity))
        this.#holder.add(data).then(resolve, reject)
    return !!this.#holder
  }

  #rest(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, LOOK_EVERY_MS)
      this.#wake = () => resolve(clearTimeout(timer))
    })
  }

  #take(count: number): Waiting[] {
    const taken = this.#waiting.splice(0, count)
    for (const { data } of taken) this.#waitingBytes -= data.length
    return taken
  }

  /** Resolves with false if the messages must wait for room. */
  async #handOver(): Promise<boolean> {
    const { dir, maxBytes, whenFull, usual, terms, onLoss } = this.#settings
    const { bytes, waiting } = this.stats()
    // The holder makes room by dropping the oldest, but only once it takes these.
    const held = whenFull === 'drop-oldest' ? 0 : bytes + (await SetAside.open(dir)).bytes
    const room = maxBytes - held - this.#inboxBytes
    const messages = this.#waiting.map(({ data }) => data)
    const size = frameSize((messages[0] as Buffer).length)
    if (size <= room) {
      const free = await roomOnDisk(dir)
      if (size > free)
        throw saipError(
          'SAIP_FILE',
          `Cannot queue a message in ${dir}: the disk is full, or too nearly so for another process to take it; free some space`,
        )
      const count = countForFile(messages, Math.min(room, free, maxBytes / 8))
      const some = messages.slice(0, count)
      this.#ours = {
        file: await putInInbox(dir, this.#theirs.to === usual ? some : some.map(pinned), terms.asked),
      }
      this.#handedOverAt = performance.now()
      for (const { resolve } of this.#take(count)) resolve(true)
      return true
    }
    if (whenFull === 'wait' && waiting && !this.#closed) return false
    const turnedAway = this.#take(Infinity)
    if (whenFull === 'drop-newest') onLoss(turnedAway.length, 'full')
    for (const { resolve, reject } of turnedAway) {
      if (whenFull === 'drop-newest') resolve(false)
      else reject(outboxFull(dir, maxBytes))
    }
    return true
  }

  async #look(): Promise<void> {
    const { dir, terms } = this.#settings
    // In this order: the holder notes a file's messages before it deletes the file.
    const inbox = await listInbox(dir)
    const { state, damaged } = await openNotes(dir)
    // Notes that are being written can look damaged, and then show an earlier state.
    if (damaged && this.#stats) return
    const { setAside, dropped, lost } = state
    const offered = state.holder?.terms ?? []
    const willGo = (file: InboxFile): boolean => !unmet(file.terms, [...offered, ...terms.asked]).length
    const waiting = waitingBefore(state, state.next) + waitingIn(inbox.filter(willGo), state)
    this.#theirs = { to: state.holder?.to, lacking: state.holder ? unmet(terms.asked, offered) : [] }
    // What is delivered on other terms is not delivered on ours.
    const { delivered } = (this.#theirs.lacking.length > 0 && this.#stats) || state
    if (this.#stats) await this.#reportSince(this.#stats, state)
    this.#stats = { waiting, bytes: await bytesOfSegments(dir), delivered, setAside, dropped, lost }
    this.#inboxBytes = inbox.reduce((sum, { bytes }) => sum + bytes, 0)

    const ours = this.#ours
    if (ours && 'file' in ours && !inbox.some(({ name }) => name === ours.file))
      this.#ours = { until: state.next }
    const haveGone = this.#ours && 'until' in this.#ours && state.head >= this.#ours.until
    const wasDone = this.#isDone
    this.#isDone = !this.#waiting.length && (!waiting || !!haveGone)
    if (!this.#isDone) this.#passOnRetry(state)
    else if (this.#ours && !wasDone && this.#theirs.lacking.length)
      this.#failure ??= saipError(
        'SAIP_LOCKED',
        `${this.#otherSettings}, and has sent our messages under its own, so they may not have arrived. Give both the same, or each its own outbox`,
      )
  }

  get #otherSettings(): string {
    return `Another process has ${this.#settings.dir} with other settings (${this.#theirs.lacking.join(', ')})`
  }

  /** Says why our messages wait, each time that changes. */
  #passOnRetry(state: OutboxState): void {
    const retry = this.#ours && this.#obstacle(this.#ours, state)
    const text = retry ? `${retry.refusedAll} ${retry.why}` : ''
    if (retry && text !== this.#lastRetry) this.#settings.onRetry(retry)
    this.#lastRetry = text
  }

  #obstacle(ours: Ours, state: OutboxState): Retry | undefined {
    const waitedMs = performance.now() - this.#handedOverAt
    // The lock may be with a command that only changes the queue, or with a holder that has yet to note its settings.
    if (this.#theirs.lacking.length && 'file' in ours && waitedMs > OTHER_SETTINGS_MS) {
      const why = `${this.#otherSettings}, so the messages wait until it stops. Give both the same, or each its own outbox`
      return { why, code: 'SAIP_LOCKED', refused: false, refusedAll: true, delayMs: LOOK_EVERY_MS }
    }
    if (!state.retry) return undefined
    const { next, ...retry } = state.retry
    if ('until' in ours && next >= ours.until) return retry
    return !retry.refused || waitedMs > EARLIER_REFUSAL_MS ? { ...retry, refusedAll: false } : undefined
  }

  /** What the holder set aside or lost may have been ours. */
  async #reportSince(before: OutboxStats, state: OutboxState): Promise<void> {
    const { dir, onLoss, onSetAside } = this.#settings
    if (state.dropped > before.dropped) onLoss(state.dropped - before.dropped, 'full')
    if (state.lost > before.lost) onLoss(state.lost - before.lost, 'damaged')
    if (state.setAside <= before.setAside) return
    const latest: [message: string, why: string][] = []
    for await (const { message, reason } of (await SetAside.open(dir)).read())
      if (latest.push([message, reason]) > state.setAside - before.setAside) latest.shift()
    for (const event of latest) onSetAside(...event)
  }
}

export const visitFolder = (settings: Settings, takeOver: () => Promise<Mailbox>): Promise<Mailbox> =>
  new Guest(settings, takeOver).start()
