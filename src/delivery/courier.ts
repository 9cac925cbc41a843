import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Answer } from '../agent/attempts.js'
import { type Attempt, type Conduct, provesUncounted, reasonOf, wentUncounted } from '../agent/conduct.js'
import type { FollowingSigner } from '../agent/folder-signer.js'
import { writeFrame } from '../core/frame.js'
import type { Rate } from '../core/intent.js'
import { UNCHAINED } from '../core/receipt.js'
import { quote } from '../core/text.js'
import { asBuffer, nodePlatform } from '../crypto/node-platform.js'
import type { ReceiptCheck } from '../crypto/receiver-keys.js'
import { withDeadline } from '../system/deadline.js'
import { codeOf, isSaipError, messageOf } from '../system/errors.js'
import { EARLIEST_MS, showDate } from '../system/time.js'
import { Pacer } from './pacer.js'
import type { Parcel } from './parcel.js'
import { withoutQuery } from './queue/message.js'
import type { Notes } from './queue/state.js'
import { Awaited, outcomeByReceipt } from './receipts.js'
import { type PresentRoute, Router } from './router.js'
import type { Outcome, Outgoing, Transport } from './transports/transport.js'

export interface CourierOptions {
  audience: string
  timeoutMs: number
  frame?: boolean
  /** Checks the receiver's signature. Without it, only frames need receipts, and any is believed. */
  checkReceipt?: ReceiptCheck
  signer: Pick<FollowingSigner, 'id' | 'openKey'>
  /** The rate allows no attempt for this long. */
  onLongWait(delayMs: number): void
  onWarning(message: string): void
}

const LONG_WAIT_MS = 5000

/** Whether a failure to sign is down to the message's path. */
export const isForRoute = (code: string | undefined): boolean =>
  code === 'SAIP_OUTSIDE_INTENT' || code === 'SAIP_BAD_REQUEST'

/** A fault on this device, or in connecting. It is nobody's refusal, and no request has left. */
export const setback = (error: unknown): Outcome => ({
  result: 'later',
  why: messageOf(error),
  code: isSaipError(error) ? error.code : undefined,
  unsent: true,
})

/** Makes attempts: it keeps to the rate, signs, sends, and learns from the reply. What becomes of a message is not its matter. */
export class Courier {
  readonly #notes: Notes
  readonly #conduct: Conduct
  readonly #transport: Transport
  readonly #options: CourierOptions
  readonly #pacer: Pacer
  readonly #router: Router
  readonly #awaited: Awaited | undefined
  readonly #stopping = new AbortController()

  constructor(notes: Notes, conduct: Conduct, transport: Transport, options: CourierOptions) {
    this.#notes = notes
    this.#conduct = conduct
    this.#transport = transport
    this.#options = options
    this.#router = new Router(transport.usual, options.onWarning)
    this.#pacer = new Pacer(notes.state.spans, transport.memory, (spans) => {
      notes.state.spans = spans
      return notes.save(true)
    })
    const awaited = options.checkReceipt || options.frame ? new Awaited(options.checkReceipt) : undefined
    if (awaited)
      transport.listenForReceipts?.(
        () => options.signer.id,
        (bytes) => awaited.hear(bytes),
      )
    this.#awaited = awaited
    conduct.reports = notes.state.reports
    setMaxListeners(0, this.stopping)
  }

  get stopping(): AbortSignal {
    return this.#stopping.signal
  }

  get window(): number {
    return this.#transport.window
  }

  /** Where a message goes now. */
  routeOf(parcel: Parcel): PresentRoute {
    return this.#router.routeOf(parcel)
  }

  /** Waits until an attempt can be made. An outcome says why none can. */
  async getReady(): Promise<Outcome | undefined> {
    const time = this.#conduct.timeFor(this.#options.audience)
    if (this.#transport.needsClock && !this.#awaited && time < EARLIEST_MS) {
      const why = `The clock says ${showDate(time)}, so it was never set, and MQTT has no reply to learn the time from. Messages are held until it is set`
      return { result: 'later', why }
    }
    await this.#options.signer.openKey()
    await this.#awaitTurn()
    return this.#transport.connect?.()
  }

  /** Sends parcels in order, without waiting for replies. It stops early at a failure, or where the rate would make it wait. */
  async send(parcels: Parcel[]): Promise<Outcome[]> {
    this.#router.onTrial = undefined
    const outcomes = await this.#sendAll(parcels)
    const [parcel, outcome] = [parcels[0] as Parcel, outcomes[0] as Outcome]
    if (outcomes.length > 1 || outcome.result === 'delivered') return outcomes
    const { to, mayFollow } = this.routeOf(parcel)
    if (!mayFollow) return outcomes
    if (outcome.noRoute) return [await this.#follow(parcel, to, outcome)]
    if (!outcome.refused || outcome.result === 'suspect') return outcomes
    const remedy = `It was queued for ${quote(withoutQuery(to))}, which \`saip outbox move\` can change`
    return [{ ...outcome, why: `${outcome.why}. ${remedy}` }]
  }

  /** Tries the outbox's URL for a message whose earlier one has just been refused. */
  async #follow(parcel: Parcel, from: string, refusal: Outcome): Promise<Outcome> {
    this.#router.onTrial = from
    const outcome = (await this.getReady()) ?? ((await this.#sendAll([parcel]))[0] as Outcome)
    if (outcome.result === 'delivered') this.#router.giveUp(from, refusal.why)
    return refusal.unproven ? { ...outcome, unproven: true, unsent: false } : outcome
  }

  async #sendAll(parcels: Parcel[]): Promise<Outcome[]> {
    const underWay: Promise<Outcome>[] = []
    let hasFailed = false
    for (const parcel of parcels) {
      if (underWay.length && (hasFailed || this.#turn().waitMs)) break
      const attempt = await this.#sign(parcel)
      const sent =
        'result' in attempt ? Promise.resolve(attempt) : this.#exchange(parcel, attempt).catch(setback)
      underWay.push(sent)
      if ('result' in attempt) break
      sent.then(({ result }) => {
        hasFailed ||= result !== 'delivered'
      })
    }
    const outcomes = await Promise.all(underWay)
    this.#notes.state.reports = this.#conduct.reports
    return this.#confirm(outcomes)
  }

  stop(): void {
    this.#stopping.abort()
    this.#transport.close()
  }

  /** Once no attempt is under way, the notes can have exactly what was used of the rate. */
  settleRate(): void {
    this.#notes.state.spans = this.#pacer.spans
  }

  /** An attempt from a clock that was never set is stale, and no receiver counts it. */
  #rateAt(time: number): Rate | undefined {
    return time < EARLIEST_MS ? undefined : this.#conduct.declared.rate
  }

  #turn(): { time: number; waitMs: number } {
    const time = this.#conduct.timeFor(this.#options.audience)
    const rate = this.#rateAt(time)
    const until = rate && this.#pacer.blockedUntil(Math.floor(time / 1000), rate)
    return { time, waitMs: until === undefined ? 0 : Math.ceil(1000 * until - time) + 1 }
  }

  /** Waits until the intent's rate allows an attempt, and returns the time for which it does. */
  async #awaitTurn(): Promise<number> {
    for (let waits = 0; ; waits++) {
      const { time, waitMs } = this.#turn()
      if (!waitMs) return time
      if (!waits && waitMs > LONG_WAIT_MS) this.#options.onLongWait(waitMs)
      // In short steps, since the clock may be set meanwhile.
      await sleep(Math.min(waitMs, LONG_WAIT_MS), undefined, { signal: this.stopping })
    }
  }

  async #sign(parcel: Parcel): Promise<Attempt | Outcome> {
    const route = this.routeOf(parcel)
    try {
      const attempt = await this.#conduct.sign({
        ...this.#transport.target(route),
        audience: this.#options.audience,
        body: parcel.body,
        message: parcel.id,
        force: route.force,
        framed: this.#options.frame,
        time: await this.#awaitTurn(),
      })
      const rate = this.#rateAt(1000 * attempt.ts)
      if (rate) await this.#pacer.spend(attempt.ts, rate)
      return attempt
    } catch (error) {
      const noRoute = isForRoute(codeOf(error))
      return { ...setback(error), noRoute, ...(noRoute && route.isOwn && { result: 'suspect' }) }
    }
  }

  async #exchange(parcel: Parcel, attempt: Attempt): Promise<Outcome> {
    const route = this.routeOf(parcel)
    const { frame: framed = false } = this.#options
    const { SAIP, ...others } = attempt.headers
    const outgoing = {
      route,
      signed: framed ? others : attempt.headers,
      body: framed ? asBuffer(writeFrame(SAIP, parcel.body, nodePlatform.sha256)) : parcel.body,
      batched: parcel.batched,
      framed,
    }
    if (!this.#awaited) return this.#takeAtItsWord(attempt, await this.#transmit(outgoing))

    const { method, path } = this.#transport.target(route)
    const { attempts, answered } = this.#awaited.expect(parcel.id, SAIP, method, path)
    const heard = await this.#transmit({ ...outgoing, answered })
    attempts.hear(heard.receipt)
    const { answer } = attempts
    if (answer?.accepted) this.#keep(parcel, answer)
    const clockChanged =
      answer && this.#conduct.observeReceipt(attempt, this.#awaited.asOfNow(answer), heard.headers)
    if (answer ? provesUncounted(answer) : heard.unsent) this.#refund(attempt)
    return {
      ...outcomeByReceipt(heard, answer, route.isOwn),
      retimed: clockChanged && answer.reason === 'stale',
    }
  }

  #transmit(outgoing: Outgoing): Promise<Outcome> {
    return withDeadline(this.#options.timeoutMs, this.stopping, (signal) =>
      this.#transport.send(outgoing, signal),
    ).catch((error) => this.#transport.explain(error, outgoing))
  }

  /** With no receipts, a reply is believed. */
  #takeAtItsWord(attempt: Attempt, outcome: Outcome): Outcome {
    const { headers } = outcome
    if (headers) outcome.retimed = this.#conduct.observe(attempt, headers)
    else if (outcome.result === 'delivered') this.#conduct.settle(attempt)
    if (outcome.unsent || (headers && wentUncounted(reasonOf(headers)))) this.#refund(attempt)
    return outcome
  }

  /** A slow rate must not pay for an outage. */
  #refund({ ts }: Attempt): void {
    const rate = this.#rateAt(1000 * ts)
    if (rate) this.#pacer.refund(ts, rate)
  }

  /** Only a receipt in a chain can show that a log has lost its end. */
  #keep({ id }: Parcel, { bytes, hash, chain }: Answer): void {
    this.#awaited?.forget(id)
    if (hash && chain !== UNCHAINED.chain)
      this.#notes.state.receipt = { hash, receipt: nodePlatform.base64url(bytes) }
  }

  async #confirm(outcomes: Outcome[]): Promise<Outcome[]> {
    const transport = this.#transport
    if (this.#awaited || !transport.confirm || !outcomes.some(({ result }) => result === 'delivered'))
      return outcomes
    try {
      await withDeadline(this.#options.timeoutMs, this.stopping, async (signal) =>
        transport.confirm?.(signal),
      )
      return outcomes
    } catch (error) {
      const failure = transport.explain(error)
      return outcomes.map((outcome) => (outcome.result === 'delivered' ? failure : outcome))
    }
  }
}
