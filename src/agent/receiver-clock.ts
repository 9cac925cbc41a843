import { EARLIEST_MS } from '../system/time.js'

/** More than drift or the delay of a reply can explain. */
const APART_MS = 60_000
/** A receipt's time is cut to whole seconds, and clocks that agree this well are left alone. */
const SLACK_MS = 2000
const MONTH_MS = 30 * 86_400_000

/** The time to sign for one receiver: our own, until it refuses that as stale and tells us its own. */
export class ReceiverClock {
  readonly #now: () => number
  /** Its time and ours when we learned it, each less the monotonic clock's. */
  #learned: { theirs: number; ours: number } | undefined

  constructor(now: () => number) {
    this.#now = now
  }

  /** In milliseconds. */
  time(): number {
    const own = this.#now()
    if (!this.#learned) return own
    const elapsed = performance.now()
    // Our clock has been set, or the machine has slept. Either way it deserves another try.
    if (Math.abs(own - elapsed - this.#learned.ours) > APART_MS) this.#learned = undefined
    return this.#learned ? this.#learned.theirs + elapsed : own
  }

  /** The same, but a clock that was never set gives a time in 1970, for which no request can be held back. */
  guardedTime(): number {
    const time = this.time()
    return time >= EARLIEST_MS || this.#learned ? time : performance.now() % MONTH_MS
  }

  /** Takes the time from a receipt, if it is one whose time counts. Returns whether that changed the clock. */
  hear({ time, tookMs }: { time: number; tookMs?: number }): boolean {
    if (tookMs === undefined) return false
    // It was made at some moment of the wait. The earliest is taken, so that no delay can put us ahead.
    const ahead = this.guardedTime() - 1000 * time
    if (ahead >= -SLACK_MS && ahead <= tookMs + SLACK_MS) return false
    this.#learn(1000 * time)
    return true
  }

  /** The receiver refused `signed` as stale, and says that it is `told`. Returns whether there is another time to try. */
  refused(signed: number, told: number): boolean {
    const usable = told >= EARLIEST_MS && told < 1e15
    // A time that agrees with the one refused is not the verifier's: a proxy with a wrong clock wrote it.
    if (this.#learned && (!usable || Math.abs(told - signed) < APART_MS)) {
      this.#learned = undefined
      return true
    }
    if (usable) this.#learn(told)
    return usable
  }

  #learn(time: number): void {
    this.#learned = { theirs: time - performance.now(), ours: this.#now() - performance.now() }
  }
}
