import { EventEmitter, once } from 'node:events'
import { saipError } from '../../core/signing/error.js'
import { fileError } from '../../system/errors.js'
import { type Frame, frameSize } from './frames.js'
import type { Journal } from './journal.js'
import { Segments } from './segments.js'

export const WHEN_FULL = ['refuse', 'wait', 'drop-oldest', 'drop-newest'] as const

export interface QueueState {
  /** The number of the first message that is still to be delivered. */
  head: number
  /** The number after the last one written. It shows a file that was cut short between two messages. */
  next: number
  dropped: number
  lost: number
}

export interface QueueOptions {
  dir: string
  maxBytes: number
  whenFull: (typeof WHEN_FULL)[number]
  onLoss(count: number, why: 'full' | 'damaged'): void
  onWarning(message: string): void
}

interface Waiting {
  data: Buffer
  resolve(stored: boolean): void
  reject(error: unknown): void
}

const MAX_SEGMENT = 2 ** 20
/** In memory, on their way to the disk. */
const MAX_WAITING_BYTES = 64 * 2 ** 20

/** Messages in order, safe on disk, in a bounded space. It emits `change` when one comes or goes. */
export class Queue extends EventEmitter {
  readonly #options: QueueOptions
  readonly #journal: Journal<QueueState>
  readonly #segments: Segments
  #waiting: Waiting[] = []
  #waitingBytes = 0
  #writing: Promise<void> | undefined
  #closed = false

  private constructor(options: QueueOptions, journal: Journal<QueueState>, segments: Segments) {
    super()
    this.setMaxListeners(0)
    this.#options = options
    this.#journal = journal
    this.#segments = segments
  }

  static async open(options: QueueOptions, journal: Journal<QueueState>): Promise<Queue> {
    const { state } = journal
    const segments = await Segments.open(
      options.dir,
      Math.min(MAX_SEGMENT, Math.floor(options.maxBytes / 8)),
      Math.max(state.next, state.head),
    )
    // A file goes only once it is delivered or dropped, which a damaged journal may no longer say.
    if (journal.damaged || !state.next) state.head = Math.max(state.head, segments.first)
    if (segments.tornBytes)
      options.onWarning(
        `The last ${segments.tornBytes} bytes in ${options.dir} are no whole message, as after a power cut`,
      )
    return new Queue(options, journal, segments)
  }

  /** On disk, and not yet delivered. */
  get length(): number {
    return this.#segments.next - this.#journal.state.head
  }

  get bytes(): number {
    return this.#segments.bytes
  }

  get isEmpty(): boolean {
    return !this.length && !this.#writing
  }

  /** Resolves with true once the message is on disk, or with false if it was dropped for lack of room. */
  add(data: Buffer): Promise<boolean> {
    if (this.#closed) return Promise.reject(saipError('SAIP_CLOSED', 'The outbox is closed; open a new one'))
    if (this.#waitingBytes > MAX_WAITING_BYTES) {
      return Promise.reject(
        saipError('SAIP_OUTBOX_FULL', 'Too much is waiting for the disk. Await enqueue before adding more'),
      )
    }
    this.#waitingBytes += frameSize(data.length)
    // Messages that come while one write is under way share the next write, and its sync.
    this.#writing ??= Promise.resolve().then(() => this.#writeAll())
    return new Promise((resolve, reject) => this.#waiting.push({ data, resolve, reject }))
  }

  /** The first messages. Any that are missing before them are counted as lost. */
  async peek(): Promise<Frame[]> {
    const { state } = this.#journal
    for (;;) {
      const [head, end] = [state.head, this.#segments.next]
      const frames = await this.#segments.read(head)
      // The oldest may have been dropped meanwhile.
      if (state.head !== head) continue
      const first = Math.min(frames[0]?.number ?? end, end)
      if (first === head) return frames
      state.lost += first - head
      await this.advance(first, true)
      this.#options.onLoss(first - head, 'damaged')
    }
  }

  /** Everything before `number` is done with. */
  async advance(number: number, sync = false): Promise<void> {
    const { state } = this.#journal
    state.head = Math.max(state.head, number)
    // The note must be safe before a file goes, or its messages would later count as lost.
    const frees = this.#segments.endOfOldest <= state.head && this.#segments.endOfOldest < this.#segments.next
    await this.#journal.save(sync || frees)
    if (frees) await this.#segments.dropBefore(state.head)
    this.emit('change')
  }

  async close(): Promise<void> {
    this.#closed = true
    this.emit('change')
    await this.#writing
    await this.#segments.close()
  }

  async #writeAll(): Promise<void> {
    while (this.#waiting.length) {
      let group: Waiting[] = []
      try {
        const fits = await this.#makeRoom(frameSize((this.#waiting[0] as Waiting).data.length))
        group = this.#take(fits ? Math.min(this.#segments.room, this.#options.maxBytes - this.bytes) : 0)
        if (fits) await this.#segments.append(group.map(({ data }) => data))
        else this.#turnAway()
        this.#journal.state.next = this.#segments.next
        await this.#journal.save()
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

  async #makeRoom(size: number): Promise<boolean> {
    const { maxBytes, whenFull } = this.#options
    const { state } = this.#journal
    while (this.bytes + size > maxBytes) {
      const undelivered = this.#segments.endOfOldest - state.head
      if (undelivered > 0 && whenFull === 'wait' && !this.#closed) {
        await once(this, 'change')
        continue
      }
      if (undelivered > 0 && whenFull !== 'drop-oldest') return false
      if (undelivered > 0) {
        state.head += undelivered
        this.#drop(undelivered)
      }
      await this.#journal.save(true)
      await this.#segments.dropBefore(state.head, true)
    }
    return true
  }

  #turnAway(): void {
    const { dir, maxBytes, whenFull } = this.#options
    if (whenFull === 'drop-newest') this.#drop(1)
    else
      throw saipError(
        'SAIP_OUTBOX_FULL',
        `The outbox ${dir} has reached its ${maxBytes} bytes, and did not take the message. Let it drain, or raise its limit`,
      )
  }

  #drop(count: number): void {
    this.#journal.state.dropped += count
    this.#options.onLoss(count, 'full')
  }
}
