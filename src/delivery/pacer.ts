import type { Rate } from '../core/intent.js'

/** A run of signed times. Every window in it counts as used up, but the last, which has `count`. */
export interface Span {
  from: number
  last: number
  count: number
}

/** A clock that is stepped leaves a span behind, which it may come back to. */
const MAX_SPANS = 8
/** For a rate by the second, how far ahead one write to the disk reserves. */
const LEAD_SECONDS = 4

/**
 * Counts attempts as a verifier does: in windows of the signed time. What it saves is always ahead
 * of what was sent, so a crash can only make it wait, and most attempts need no write.
 */
export class Pacer {
  #spans: Span[]
  #reserved: (Span & { of: Span }) | undefined
  readonly #memory: number
  readonly #save: (spans: Span[]) => Promise<void>

  /** A time more than `memory` seconds before the last one used is stale at the receiver, and not counted. */
  constructor(saved: Span[], memory: number, save: (spans: Span[]) => Promise<void>) {
    this.#spans = saved.map((span) => ({ ...span }))
    this.#memory = memory
    this.#save = save
  }

  /** Exactly what was used, to save at a clean stop. */
  get spans(): Span[] {
    return this.#spans
  }

  /** The earliest second at which it is worth asking again, or nothing if an attempt may be signed at `ts`. */
  blockedUntil(ts: number, { count, seconds }: Rate): number | undefined {
    const window = Math.floor(ts / seconds)
    let used = 0
    for (const span of this.#spans) {
      const lastWindow = Math.floor(span.last / seconds)
      if (window === lastWindow) used += span.count
      else if (
        window < lastWindow &&
        window >= Math.floor(span.from / seconds) &&
        ts >= span.last - this.#memory
      )
        return lastWindow * seconds
    }
    return used >= count ? (window + 1) * seconds : undefined
  }

  /** Counts an attempt, and resolves once that is safe on disk. */
  async spend(ts: number, rate: Rate): Promise<void> {
    const windowOf = (time: number): number => Math.floor(time / rate.seconds)
    let span = this.#spans.find(
      ({ last }) => windowOf(last) === windowOf(ts) || (ts > last && ts - last <= this.#memory),
    )
    if (!span) {
      span = { from: ts, last: ts, count: 0 }
      this.#spans = [...this.#spans.slice(1 - MAX_SPANS), span]
    }
    span.count = windowOf(span.last) === windowOf(ts) ? span.count + 1 : 1
    span.last = Math.max(span.last, ts)

    const held = this.#reserved
    if (
      held?.of === span &&
      (windowOf(ts) < windowOf(held.last) ||
        (windowOf(ts) === windowOf(held.last) && span.count <= held.count))
    )
      return
    const ahead =
      rate.seconds === 1
        ? { from: span.from, last: ts + LEAD_SECONDS, count: rate.count }
        : { ...span, count: span.count + Math.floor(rate.count / 16) }
    this.#reserved = { ...ahead, of: span }
    await this.#save(this.#spans.map((other) => (other === span ? ahead : { ...other })))
  }

  /** Takes back the attempt at `ts`, which the receiver is known not to have counted. */
  refund(ts: number, { seconds }: Rate): void {
    const span = this.#spans.find(({ last }) => Math.floor(last / seconds) === Math.floor(ts / seconds))
    if (span?.count) span.count--
  }
}
