import { EventEmitter, once } from 'node:events'
import { saipError } from '../../core/signing/error.js'
import { fileError, isDiskFull } from '../../system/errors.js'
import { type Frame, frameSize } from './frames.js'
import { Segments } from './segments.js'
import { SetAside } from './set-aside.js'
import { keepSpare, shrinkSpare } from './spare.js'
import { type Notes, waitingBefore } from './state.js'

export const WHEN_FULL = ['refuse', 'wait', 'drop-oldest', 'drop-newest'] as const

export interface QueueOptions {
  dir: string
  maxBytes: number
  whenFull: (typeof WHEN_FULL)[number]
  onLoss(count: number, why: 'full' | 'damaged'): void
  onWarning(message: string): void
}

export interface Waiting {
  data: Buffer
  /** It goes in on top of the limit. */
  isExtra?: boolean
  resolve(stored: boolean): void
  reject(error: unknown): void
}

const MAX_SEGMENT = 2 ** 20
/** A file is kept for the next message, although all in it are delivered, until it is this large. */
const MAX_KEPT_DELIVERED = 32768
/** In memory, on their way to the disk. */
export const MAX_WAITING_BYTES = 64 * 2 ** 20

export const tooMuchWaiting = (): Error =>
  saipError('SAIP_OUTBOX_FULL', 'Too much is waiting for the disk. Await enqueue before adding more')

export const outboxFull = (
  dir: string,
  maxBytes: number,
  remedy = 'Let it drain, or raise its limit',
): Error =>
  saipError(
    'SAIP_OUTBOX_FULL',
    `The outbox ${dir} has reached its ${maxBytes} bytes, and did not take the message. ${remedy}`,
  )

/** Messages in order, safe on disk, in a bounded space. It emits `change` when one comes or goes. */
export class Queue extends EventEmitter {
  readonly setAside: SetAside
  readonly #options: QueueOptions
  readonly #notes: Notes
  readonly #segments: Segments
  #waiting: Waiting[] = []
  #waitingBytes = 0
  #writing: Promise<void> | undefined
  #closed = false
  /** A write has failed for lack of room, so even the last file should go once it is delivered. */
  #diskWasFull = false
  /** The message that is in on top of the limit. */
  #extra: { number: number; size: number } | undefined
  /** The size of the largest message so far, which the spare must have room for. */
  #largest = 0

  private constructor(options: QueueOptions, notes: Notes, segments: Segments, setAside: SetAside) {
    super()
    this.setMaxListeners(0)
    this.#options = options
    this.#notes = notes
    this.#segments = segments
    this.setAside = setAside
  }

  static async open(options: QueueOptions, notes: Notes): Promise<Queue> {
    const { state } = notes
    const segments = await Segments.open(
      options.dir,
      Math.min(MAX_SEGMENT, Math.floor(options.maxBytes / 8)),
      Math.max(state.next, state.head),
    )
    // A file goes only once it is delivered or dropped, which damaged notes may no longer say.
    if (notes.damaged || !state.next) state.head = Math.max(state.head, segments.first)
    if (segments.tornBytes)
      options.onWarning(
        `The last ${segments.tornBytes} bytes in ${options.dir} are no whole message, as after a power cut`,
      )
    return new Queue(options, notes, segments, await SetAside.open(options.dir))
  }

  /** On disk, and not yet delivered. */
  get length(): number {
    return waitingBefore(this.#notes.state, this.next)
  }

  /** The number that the next message gets. */
  get next(): number {
    return this.#segments.next
  }

  get bytes(): number {
    return this.#segments.bytes
  }

  get isEmpty(): boolean {
    return !this.length && !this.#writing
  }

  /** How many of these `admit` would add now, if need be by dropping the oldest. An oversized one waits for an empty queue. */
  wouldTake(messages: Buffer[]): number {
    const { whenFull, maxBytes } = this.#options
    let room =
      whenFull === 'drop-oldest' ? Infinity : this.length ? this.#room : maxBytes - this.setAside.bytes
    if (messages[0] && this.#isOversized(messages[0])) return +(this.isEmpty && room > 0)
    const over = messages.findIndex((data) => {
      room -= frameSize(data.length)
      return room < 0 || this.#isOversized(data)
    })
    return over < 0 ? messages.length : over
  }

  /** Adds a message that a process with another limit has acknowledged. Nothing is dropped for one that is oversized. */
  admit(data: Buffer): Promise<boolean> {
    return this.#add(data, this.#isOversized(data))
  }

  /** Resolves with true once the message is on disk, or with false if it was dropped for lack of room. */
  add(data: Buffer): Promise<boolean> {
    return this.#add(data, false)
  }

  #add(data: Buffer, isExtra: boolean): Promise<boolean> {
    if (this.#closed) return Promise.reject(saipError('SAIP_CLOSED', 'The outbox is closed; open a new one'))
    if (this.#waitingBytes > MAX_WAITING_BYTES) return Promise.reject(tooMuchWaiting())
    this.#waitingBytes += frameSize(data.length)
    this.#startWriting()
    return new Promise((resolve, reject) => this.#waiting.push({ data, isExtra, resolve, reject }))
  }

  /** Over half of the outbox, which is more than `enqueue` takes. */
  #isOversized(data: Buffer): boolean {
    return data.length > this.#options.maxBytes / 2
  }

  /** The first messages. Any that are missing before them are counted as lost. */
  async peek(): Promise<Frame[]> {
    const { state } = this.#notes
    for (;;) {
      const [head, end] = [state.head, this.#segments.next]
      const frames = await this.#segments.read(head)
      // The oldest may have been dropped meanwhile.
      if (state.head !== head) continue
      const first = Math.min(frames[0]?.number ?? end, end)
      if (first === head) return frames
      this.noteLost(waitingBefore(state, first))
      await this.advance(first, true)
    }
  }

  /** Every intact message from a number on, those delivered before their turn too. */
  async *framesFrom(from: number): AsyncGenerator<Frame> {
    for (let frames = await this.#segments.read(from); frames.length; ) {
      yield* frames
      frames = await this.#segments.read((frames.at(-1) as Frame).number + 1)
    }
  }

  noteLost(count: number): void {
    this.#notes.state.lost += count
    this.#options.onLoss(count, 'damaged')
  }

  /** Everything before `number` is done with. */
  async advance(number: number, sync = false): Promise<void> {
    const { state } = this.#notes
    this.#moveHead(number)
    const { head } = state
    // The note must be safe before a file goes, or its messages would later count as lost.
    const frees = this.#segments.endOfOldest <= head && this.#segments.endOfOldest < this.#segments.next
    await this.#notes.save(sync || frees)
    if (frees) await this.#segments.dropBefore(head).then(() => keepSpare(this.#options.dir, this.#largest))
    if (this.#lastFileShouldGo && !this.#closed) this.#startWriting()
    this.emit('change')
  }

  async close(): Promise<void> {
    this.#closed = true
    this.emit('change')
    await this.#writing
    await this.#segments.close()
  }

  #moveHead(number: number): void {
    const { state } = this.#notes
    state.head = Math.max(state.head, number)
    if (!state.ahead.length) return
    while (state.ahead.some((sent) => sent.delivered && sent.number === state.head)) state.head++
    state.ahead = state.ahead.filter((sent) => sent.number >= state.head)
  }

  get #lastFileShouldGo(): boolean {
    return !this.length && this.bytes > (this.#diskWasFull ? 0 : MAX_KEPT_DELIVERED)
  }

  /** Messages that come while one write is under way share the next write, and its sync. */
  #startWriting(): void {
    this.#writing ??= Promise.resolve().then(() => this.#writeAll())
  }

  /** Deletes every file that is wholly delivered. Only the writer may, since the last is the one that it appends to. */
  async #dropDelivered(): Promise<void> {
    const { head } = this.#notes.state
    await this.#notes.save(true)
    await this.#segments.dropBefore(head, true)
    await keepSpare(this.#options.dir, this.#largest)
  }

  async #append(messages: Buffer[]): Promise<void> {
    try {
      await this.#segments.append(messages)
      this.#diskWasFull = false
    } catch (error) {
      this.#diskWasFull = isDiskFull(error)
      if (this.length || !(this.#diskWasFull || this.#lastFileShouldGo)) throw error
      this.#largest = 0
      await shrinkSpare(this.#options.dir)
      await this.#dropDelivered()
      await this.#segments.append(messages)
    }
    const largest = messages.reduce((most, { length }) => Math.max(most, length), 0)
    if (largest <= this.#largest) return
    this.#largest = largest
    await keepSpare(this.#options.dir, largest)
  }

  async #writeAll(): Promise<void> {
    if (this.#lastFileShouldGo)
      await this.#dropDelivered().catch((error) =>
        this.#options.onWarning(
          fileError(error, `delete what was delivered in ${this.#options.dir}`).message,
        ),
      )
    while (this.#waiting.length) {
      let group: Waiting[] = []
      try {
        const { data, isExtra } = this.#waiting[0] as Waiting
        const fits = await this.#makeRoom(isExtra ? 0 : frameSize(data.length))
        const extra = { number: this.next, size: frameSize(data.length) }
        group = this.#take(fits ? Math.min(this.#segments.room, this.#room) : 0)
        if (fits) await this.#append(group.map(({ data }) => data))
        else this.#turnAway()
        if (fits && isExtra) this.#extra = extra
        this.#notes.state.next = this.#segments.next
        await this.#notes.save()
        for (const { resolve } of group) resolve(fits)
      } catch (error) {
        for (const { reject } of group.length ? group : this.#take(0))
          reject(fileError(error, `queue a message in ${this.#options.dir}`))
      }
      if (this.#waiting.length) this.emit('change')
    }
    this.#writing = undefined
    this.emit('change')
  }

  /** The first waiting message, and as many more as fit in `room`. */
  #take(room: number): Waiting[] {
    let [count, size] = [0, 0]
    for (const { data } of this.#waiting) {
      if (count && size + frameSize(data.length) > room) break
      size += frameSize(data.length)
      count++
    }
    this.#waitingBytes -= size
    return this.#waiting.splice(0, count)
  }

  get #room(): number {
    const extra = this.#extra && this.#extra.number >= this.#segments.first ? this.#extra.size : 0
    return this.#options.maxBytes + extra - this.bytes - this.setAside.bytes
  }

  async #makeRoom(size: number): Promise<boolean> {
    const { whenFull, maxBytes } = this.#options
    if (size > maxBytes) return false
    while (size > this.#room) {
      if (this.bytes && this.#segments.endOfOldest <= this.#notes.state.head) await this.#dropDelivered()
      else if (whenFull === 'drop-oldest') await this.#dropOldest()
      else if (whenFull === 'wait' && this.length && !this.#closed) await once(this, 'change')
      else return false
    }
    return true
  }

  /** About an eighth of the outbox. What was set aside goes first, if it has more than a quarter. */
  async #dropOldest(): Promise<void> {
    const { maxBytes } = this.#options
    if (this.bytes && this.setAside.bytes <= maxBytes / 4) {
      this.#drop(waitingBefore(this.#notes.state, this.#segments.endOfOldest))
      this.#moveHead(this.#segments.endOfOldest)
      return this.#dropDelivered()
    }
    let freed = 0
    const goes = (_: unknown, bytes: number): boolean => {
      freed += bytes
      return freed - bytes < maxBytes / 8
    }
    this.#drop(await this.setAside.remove(goes))
  }

  #turnAway(): void {
    const { dir, maxBytes, whenFull } = this.#options
    const remedy = this.setAside.bytes
      ? `What it has set aside takes ${this.setAside.bytes} of them: see \`saip outbox\``
      : undefined
    if (whenFull === 'drop-newest') this.#drop(1)
    else throw outboxFull(dir, maxBytes, remedy)
  }

  #drop(count: number): void {
    this.#notes.state.dropped += count
    this.#options.onLoss(count, 'full')
  }
}
