import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileError } from '../system/errors.js'
import { type Courier, isForRoute, setback } from './courier.js'
import { Evidence, routesCompare, type Traits } from './evidence.js'
import { Packer } from './packer.js'
import { type Parcel, packParcel } from './parcel.js'
import type { OpenFolder } from './queue/folder.js'
import type { Frame } from './queue/frames.js'
import type { Queue } from './queue/queue.js'
import type { OutboxState } from './queue/state.js'
import type { Retry } from './retry.js'
import type { Outcome } from './transports/transport.js'
import { Witnesses } from './witnesses.js'

export interface SenderOptions {
  dir: string
  /** The most messages in one request, or 0 for no batching. */
  batch: number
  maxDelayMs: number
  onRetry(retry: Retry): void
  onSetAside(message: string, why: string): void
}

const FIRST_DELAY_MS = 250
/** So many hang-ups in a row on one request count as a refusal: few if it is the largest so far, and else many. */
const HANG_UPS = { largest: 3, other: 10 }
/** So many later messages have got through that nothing more is needed against the head. */
const MAX_DELIVERED_AHEAD = 128
/** Messages for other paths show nothing about the head. A few are tried all the same, since they may be at fault too. */
const MAX_UNRELATED_AHEAD = 16

const wasNotStored = ({ refused, unproven, unsent }: Outcome): boolean => !!((refused && !unproven) || unsent)

/** No receipt came. The request may be waiting at a broker for a collector that is away. */
const isSilence = ({ code }: Outcome): boolean => code === 'SAIP_NO_RECEIPT'

/** What to wait after a failure. The jitter keeps a fleet that lost its receiver from coming back all at once. */
const pauseAfter = (
  { retryAfterMs = 0, retimed, waitMs }: Outcome,
  failures: number,
  maxDelayMs: number,
): number => {
  if (waitMs) return waitMs
  if (retimed && failures % 4 === 0) return 0
  const jitter = 0.5 + Math.random() / 2
  if (retryAfterMs > maxDelayMs) return Math.round((maxDelayMs * (1 + jitter)) / 2)
  const backOff = Math.min(maxDelayMs, FIRST_DELAY_MS * 2 ** failures) * jitter
  return Math.round(Math.min(maxDelayMs, retryAfterMs + backOff))
}

/** Sends a queue's messages in order until it is stopped, and decides what becomes of each. */
export class Sender {
  /** How many callers are waiting for the queue to empty. */
  drainers = 0
  readonly #queue: Queue
  readonly #state: OutboxState
  readonly #courier: Courier
  readonly #options: SenderOptions
  readonly #packer: Packer
  readonly #witnesses: Witnesses
  readonly #evidence = new Evidence()
  readonly #stopped: Promise<void>
  #failures = 0
  #hangUps = 0
  /** How many messages go out at once. It grows with each success, and a failure brings it back to one. */
  #window = 1
  /** An earlier attempt at the present batch may have been stored. */
  #unsure: boolean
  #lastDelivered: Parcel | undefined
  #largestDelivered = 0

  constructor({ queue, notes }: OpenFolder, courier: Courier, options: SenderOptions) {
    this.#queue = queue
    this.#state = notes.state
    this.#courier = courier
    this.#options = options
    this.#packer = new Packer(notes, options.batch)
    this.#witnesses = new Witnesses(queue, notes.state, options.maxDelayMs)
    this.#unsure = !!notes.state.batch
    this.#stopped = this.#run()
  }

  async stop(): Promise<void> {
    this.#courier.stop()
    await this.#stopped
    this.#courier.settleRate()
    this.#packer.stop()
  }

  async #run(): Promise<void> {
    const signal = this.#courier.stopping
    while (!signal.aborted) {
      if (!this.#queue.length) await once(this.#queue, 'change', { signal }).catch(() => {})
      else {
        const failure = await this.#sendNext().catch(setback)
        if (failure && !signal.aborted) await this.#pause(failure)
      }
    }
  }

  async #pause(failure: Outcome): Promise<void> {
    const { why = '', refused = false, code = refused ? 'SAIP_REFUSED' : 'SAIP_NETWORK' } = failure
    const delayMs = pauseAfter(failure, this.#failures++, this.#options.maxDelayMs)
    const refusedAll = failure.result === 'suspect' && this.#witnesses.allTried
    if (delayMs) this.#options.onRetry({ why, code, refused, refusedAll, delayMs })
    await sleep(delayMs, undefined, { signal: this.#courier.stopping }).catch(() => {})
  }

  /** Resolves with a failure that calls for a pause, if there is one. */
  async #sendNext(): Promise<Outcome | undefined> {
    const obstacle = await this.#courier.getReady()
    if (obstacle) return obstacle
    // Only now, so that a batch takes in all that came while it waited.
    const frames = await this.#queue.peek()
    if (!frames.length) return undefined
    // A message well over the size of any so far goes by itself, since it may end the connection.
    const flight = await this.#packer.next(frames, this.#window, 1.25 * this.#largestDelivered + 64)
    const outcomes = await this.#courier.send(flight)

    const failed = outcomes.findIndex(({ result }) => result !== 'delivered')
    this.#window = failed < 0 ? Math.min(10 * this.#window, this.#courier.window) : 1
    if (outcomes.length === 1 && !failed)
      return this.#judge(flight[0] as Parcel, outcomes[0] as Outcome, frames)
    for (const [i, outcome] of outcomes.entries()) {
      if (outcome.result === 'delivered') this.#noteDelivered(flight[i] as Parcel)
      else if (outcome.result === 'suspect') this.#noteRefused(flight[i] as Parcel, outcome)
    }
    await this.#queue.advance(this.#state.head)
    // The one that failed is tried again by itself.
    return outcomes[failed]?.result === 'later' ? outcomes[failed] : undefined
  }

  /** The head was sent by itself, and was not delivered. */
  async #judge(head: Parcel, outcome: Outcome, frames: Frame[]): Promise<Outcome | undefined> {
    this.#unsure ||= !wasNotStored(outcome)
    if (outcome.result !== 'suspect' && !this.#hangsUpOn(head, outcome)) {
      // The receiver has changed since, so what it did before is no evidence.
      if (!outcome.hungUp && !outcome.retimed) this.#evidence.forget(head)
      return outcome
    }
    const forSize = !!(outcome.tooLarge || outcome.hungUp)
    const suspect: Outcome = { ...outcome, result: 'suspect' }

    if (head.count > 1 && !isSilence(outcome)) {
      // The parts of a batch are new messages. If it may have been stored, they wait for a sign that the receiver works.
      const maySplit =
        !this.#unsure || (outcome.tooLarge && !outcome.unproven) || (await this.#callWitnesses(head, outcome))
      if (!maySplit) return suspect
    } else if (!this.#evidence.isAgainst(head) && this.#deliveredAhead < MAX_DELIVERED_AHEAD) {
      this.#noteRefused(head, outcome, true)
      if (await this.#callWitnesses(head, outcome)) return undefined
      if (!this.#standsAlone(outcome)) return suspect
    }
    if (head.count > 1) this.#split(head, forSize)
    else await this.#setAside(packParcel(frames, { most: 0 }), outcome.why ?? '')
    return undefined
  }

  #split(batch: Parcel, forSize: boolean): void {
    this.#packer.split(batch, forSize)
    this.#evidence.forget(batch)
    this.#unsure = false
  }

  get #deliveredAhead(): number {
    return this.#state.ahead.filter(({ delivered }) => delivered).length
  }

  #hangsUpOn(head: Parcel, { hungUp }: Outcome): boolean {
    this.#hangUps = hungUp ? this.#hangUps + 1 : 0
    const enough = head.body.length > this.#largestDelivered ? HANG_UPS.largest : HANG_UPS.other
    return !!hungUp && (this.#hangUps >= enough || this.#evidence.isAgainst(head))
  }

  /** With no other message to compare, a refusal that names this one's size or path is all the evidence there can be. */
  #standsAlone({ tooLarge, code }: Outcome): boolean {
    return (
      this.drainers > 0 &&
      this.#queue.length === 1 &&
      !this.#lastDelivered &&
      (!!tooLarge || isForRoute(code))
    )
  }

  /** Tries other messages while the head is refused, and resolves with whether one got through. */
  async #callWitnesses(head: Parcel, refusal: Outcome): Promise<boolean> {
    if (!this.#witnesses.isDue) return false
    const suits = (frame: Frame): boolean =>
      !(isSilence(refusal) && this.#packer.wouldForget(frame)) &&
      (this.#deliveredAhead < MAX_UNRELATED_AHEAD ||
        routesCompare(this.#traitsOf(head), this.#traitsOf(packParcel([frame], { most: 0 }))))
    let outcome: Outcome | undefined
    // A batch's own messages come first, so that they stay in order. After silence they would arrive beside the whole.
    const fromWithin = head.count > 1 && !isSilence(refusal)
    for await (const frame of this.#witnesses.round(fromWithin ? head.first : head.end, suits)) {
      outcome = await this.#tryWitness(frame, head)
      if (outcome.result === 'delivered') return true
      if (outcome.result === 'later' && !outcome.hungUp) break
    }
    // Someone is waiting for the end, so no later message will come. The receiver stores an earlier one only once.
    const earlier = this.drainers && this.#witnesses.allTried ? this.#lastDelivered : undefined
    if (earlier) {
      outcome = await this.#sendOne(earlier)
      if (outcome.result === 'delivered') {
        this.#evidence.delivered(earlier, this.#traitsOf(earlier))
        if (fromWithin || this.#evidence.isAgainst(head)) return true
      }
    }
    if (outcome) this.#witnesses.noteRound()
    return this.#witnesses.hasNewcomer && this.#callWitnesses(head, refusal)
  }

  async #sendOne(parcel: Parcel): Promise<Outcome> {
    return (await this.#courier.getReady()) ?? ((await this.#courier.send([parcel]))[0] as Outcome)
  }

  async #tryWitness(frame: Frame, head: Parcel): Promise<Outcome> {
    const { parcel, takeBack } = await this.#packer.witness(frame, head)
    const outcome = await this.#sendOne(parcel)
    if (outcome.result === 'delivered') {
      // A batch that has lost a message is no longer the one in the notes.
      if (parcel.first < head.end) this.#state.batch = undefined
      this.#noteDelivered(parcel)
      await this.#queue.advance(this.#state.head, true)
    } else if (wasNotStored(outcome)) takeBack()
    if (outcome.result === 'suspect' || outcome.hungUp) this.#noteRefused(parcel, outcome)
    return outcome
  }

  #traitsOf(parcel: Parcel): Traits {
    return { ownRoute: this.#courier.routeOf(parcel).isOwn, size: parcel.body.length }
  }

  #noteRefused(parcel: Parcel, { tooLarge, hungUp }: Outcome, isHead = false): void {
    const traits = this.#traitsOf(parcel)
    this.#evidence.refused(parcel, { ...traits, forSize: !!(tooLarge || hungUp) && !traits.ownRoute }, isHead)
  }

  #noteDelivered(parcel: Parcel): void {
    const state = this.#state
    const { first: number, end, batched, count } = parcel
    state.delivered += count
    // What `drop-oldest` took while it was on its way has arrived after all.
    state.dropped -= Math.max(0, Math.min(count, state.head - number))
    if (number <= state.head) this.#leaveHead(end)
    else
      state.ahead = [
        ...state.ahead.filter((note) => note.number !== number),
        { number, batched, delivered: true },
      ]
    this.#evidence.delivered(parcel, this.#traitsOf(parcel))
    this.#packer.delivered()
    this.#witnesses.reset()
    this.#failures = 0
    state.retry = undefined
    this.#lastDelivered = parcel
    this.#largestDelivered = Math.max(this.#largestDelivered, parcel.body.length)
  }

  async #setAside(message: Parcel, why: string): Promise<void> {
    await this.#queue.setAside
      .add(message, why)
      .catch((error) => Promise.reject(fileError(error, `set a message aside in ${this.#options.dir}`)))
    this.#state.setAside++
    this.#state.retry = undefined
    this.#leaveHead(message.end)
    this.#evidence.forget(message)
    this.#packer.culpritFound()
    this.#witnesses.reset()
    this.#options.onSetAside(message.id, why)
    await this.#queue.advance(message.end, true)
  }

  #leaveHead(end: number): void {
    this.#state.head = Math.max(this.#state.head, end)
    this.#state.batch = undefined
    this.#unsure = false
    this.#hangUps = 0
  }
}
