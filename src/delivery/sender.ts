import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { type Conduct, type Report, reasonOf, wentUncounted } from '../agent/conduct.js'
import { codeOf, messageOf } from '../system/errors.js'
import { EARLIEST_MS, showDate } from '../system/time.js'
import { type BatchState, type Parcel, packParcel } from './batch.js'
import { Pacer, type Span } from './pacer.js'
import type { Frame } from './queue/frames.js'
import type { Journal } from './queue/journal.js'
import type { Route } from './queue/message.js'
import type { Queue, QueueState } from './queue/queue.js'
import type { Outcome, Transport } from './transports/transport.js'

export interface SenderState extends QueueState, BatchState {
  spans: Span[]
  reports: Report[]
  delivered: number
  setAside: number
}

export interface Retry {
  /** For a person, with a remedy where one is known. */
  why: string
  /** The receiver answered no, as opposed to not answering. */
  refused: boolean
  delayMs: number
}

export interface SenderOptions {
  audience: string
  /** The most messages in one request, or 0 for no batching. */
  batch: number
  timeoutMs: number
  maxDelayMs: number
  onRetry?(retry: Retry): void
  setAside(parcel: Parcel, why: string): Promise<void>
}

const FIRST_DELAY_MS = 250
const LONG_WAIT_MS = 5000
const MAX_RETRY_AFTER_MS = 86_400_000
/** How many messages one synced note covers, when they are sent alone. */
const ALONE_AHEAD = 256
const BATCH_MOST = 1000

/** Sends a queue's messages in order, one request at a time, until it is stopped. */
export class Sender {
  readonly #queue: Queue
  readonly #journal: Journal<SenderState>
  readonly #conduct: Conduct
  readonly #transport: Transport
  readonly #options: SenderOptions
  readonly #pacer: Pacer
  readonly #stopping = new AbortController()
  readonly #stopped: Promise<void>
  /** What the journal's `aloneUntil` needs to be, without the part that is only reserved. */
  #aloneUntil: number
  /** Halved when a batch is refused, to find the message at fault or the size that fits. */
  #batchSize: number
  #batchCeiling: number
  /** An earlier attempt at the present request may have been stored. */
  #unsure: boolean

  constructor(
    queue: Queue,
    journal: Journal<SenderState>,
    conduct: Conduct,
    transport: Transport,
    options: SenderOptions,
  ) {
    const { state } = journal
    this.#queue = queue
    this.#journal = journal
    this.#conduct = conduct
    this.#transport = transport
    this.#options = options
    this.#aloneUntil = state.aloneUntil
    this.#unsure = !!state.batch
    this.#batchSize = this.#batchCeiling = Math.min(options.batch, BATCH_MOST)
    this.#pacer = new Pacer(state.spans, transport.memory, (spans) => {
      state.spans = spans
      return journal.save(true)
    })
    conduct.reports = state.reports
    this.#stopped = this.#run()
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    this.#transport.close()
    await this.#stopped
    Object.assign(this.#journal.state, { spans: this.#pacer.spans, aloneUntil: this.#aloneUntil })
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping
    for (let failures = 0; !signal.aborted; ) {
      let outcome: Outcome | undefined
      try {
        if (this.#queue.length) outcome = await this.#sendNext(failures)
        else await once(this.#queue, 'change', { signal })
      } catch (error) {
        outcome = { result: 'later', why: messageOf(error) }
      }
      if (signal.aborted || !outcome) continue
      if (outcome.result !== 'later') {
        failures = 0
        continue
      }
      // The jitter keeps a fleet that lost its receiver from coming back all at once.
      const backOff =
        Math.min(this.#options.maxDelayMs, FIRST_DELAY_MS * 2 ** failures++) * (0.5 + Math.random() / 2)
      const delayMs =
        outcome.retryAfterMs === 0
          ? 0
          : Math.round(backOff + Math.min(outcome.retryAfterMs ?? 0, MAX_RETRY_AFTER_MS))
      if (delayMs) this.#options.onRetry?.({ why: outcome.why ?? '', refused: !!outcome.refused, delayMs })
      await sleep(delayMs, undefined, { signal }).catch(() => {})
    }
  }

  /** Nothing if there was nothing to send after all. */
  async #sendNext(failures: number): Promise<Outcome | undefined> {
    const { audience } = this.#options
    const { state } = this.#journal
    if (this.#transport.needsClock && this.#conduct.timeFor(audience) < EARLIEST_MS) {
      const why = `The clock says ${showDate(this.#conduct.timeFor(audience))}, so it was never set, and MQTT has no reply to learn the time from. Messages are held until it is set`
      return { result: 'later', why }
    }
    await this.#transport.connect?.()
    await this.#awaitTurn()
    // Only now, so that a batch takes in all that came while it waited.
    const frames = await this.#queue.peek()
    if (!frames.length) return undefined
    const parcel = await this.#pack(frames)
    const outcome = await this.#attempt(parcel, failures)

    // The halves of a batch are new messages, so one that may have been stored is not split.
    const maySplit = parcel.count > 1 && (!this.#unsure || outcome.tooLarge)
    this.#unsure = outcome.result === 'later' && (this.#unsure || !(outcome.refused || outcome.unsent))
    if (outcome.result === 'later') return outcome
    if (outcome.result === 'never' && maySplit) {
      this.#batchSize = Math.ceil(parcel.count / 2)
      if (outcome.tooLarge) this.#batchCeiling = this.#batchSize
      state.batch = undefined
      return outcome
    }
    if (outcome.result === 'never') {
      await this.#options.setAside(parcel.count > 1 ? parcel : packParcel(frames, 0), outcome.why ?? '')
      state.setAside += parcel.count
    } else {
      state.delivered += parcel.count
      // What `drop-oldest` took while it was on its way has arrived after all.
      state.dropped -= Math.max(0, Math.min(parcel.count, state.head - (parcel.end - parcel.count)))
    }
    this.#batchSize = Math.min(2 * this.#batchSize, this.#batchCeiling)
    state.batch = undefined
    await this.#queue.advance(parcel.end)
    return outcome
  }

  /** Waits until the intent's rate allows an attempt, and returns the time for which it does. */
  async #awaitTurn(): Promise<number> {
    for (let waits = 0; ; waits++) {
      const time = this.#conduct.timeFor(this.#options.audience)
      const { rate } = this.#conduct.declared
      const until = rate && this.#pacer.blockedUntil(Math.floor(time / 1000), rate)
      if (until === undefined) return time
      const delayMs = Math.ceil(1000 * until - time)
      if (!waits && delayMs > LONG_WAIT_MS)
        this.#options.onRetry?.({ why: "The intent's rate is used up for now", refused: false, delayMs })
      // In short steps, since the clock may be set meanwhile.
      await sleep(Math.min(delayMs + 1, LONG_WAIT_MS), undefined, { signal: this.#stopping.signal })
    }
  }

  /** Notes on disk how the messages travel, before they first do. */
  async #pack(frames: Frame[]): Promise<ReturnType<typeof packParcel>> {
    const { state } = this.#journal
    const head = (frames[0] as Frame).number
    if (state.batch && head < state.batch.end)
      return { ...packParcel(frames, BATCH_MOST, state.batch.end), id: state.batch.id }
    const parcel = packParcel(frames, head < this.#aloneUntil ? 0 : this.#batchSize)
    if (parcel.batched) {
      state.batch = { end: parcel.end, id: parcel.id }
      await this.#journal.save(true)
      return parcel
    }
    this.#aloneUntil = Math.max(this.#aloneUntil, parcel.end)
    if (state.aloneUntil < parcel.end) {
      state.aloneUntil = parcel.end + (this.#options.batch ? 0 : ALONE_AHEAD)
      await this.#journal.save(true)
    }
    return parcel
  }

  async #attempt(
    { id: message, route: text, body, batched }: ReturnType<typeof packParcel>,
    failures: number,
  ): Promise<Outcome> {
    const { audience, timeoutMs } = this.#options
    const [conduct, route] = [this.#conduct, JSON.parse(text) as Route]
    const time = await this.#awaitTurn()
    const attempt = await conduct
      .sign({ ...this.#transport.target(route), audience, body, message, force: route.force, time })
      .catch((error) => {
        if (codeOf(error) !== 'SAIP_OUTSIDE_INTENT' && codeOf(error) !== 'SAIP_BAD_REQUEST') throw error
        return messageOf(error)
      })
    if (typeof attempt === 'string') return { result: 'never', why: attempt }
    const { rate } = conduct.declared
    if (rate) await this.#pacer.spend(attempt.ts, rate)

    const limit = new AbortController()
    const abort = (): void => limit.abort()
    const timer = setTimeout(abort, timeoutMs)
    this.#stopping.signal.addEventListener('abort', abort)
    try {
      this.#stopping.signal.throwIfAborted()
      const outcome = await this.#transport.send(route, attempt.headers, body, batched, limit.signal)
      if (!outcome.headers) conduct.settle(attempt)
      else if (conduct.observe(attempt, outcome.headers) && failures % 4 === 0) outcome.retryAfterMs = 0
      if (rate && outcome.headers && wentUncounted(reasonOf(outcome.headers)))
        this.#pacer.refund(attempt.ts, rate)
      return outcome
    } catch (error) {
      const cause = (error as Error).cause ?? error
      const why = limit.signal.aborted
        ? `no reply within ${timeoutMs / 1000} s`
        : (codeOf(cause) ?? messageOf(cause))
      // A request that never left cannot have been counted, and a slow rate must not pay for an outage.
      const unsent = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/.test(why)
      if (rate && unsent) this.#pacer.refund(attempt.ts, rate)
      return { result: 'later', unsent, why: `Cannot reach ${this.#transport.origin} (${why})` }
    } finally {
      clearTimeout(timer)
      this.#stopping.signal.removeEventListener('abort', abort)
      this.#journal.state.reports = conduct.reports
    }
  }
}
