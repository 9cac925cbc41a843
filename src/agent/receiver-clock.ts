import { EARLIEST_MS } from '../system/time.js'

/** More than drift or the delay of a reply can explain. */
const APART_MS = 60_000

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

  /** The receiver refused `signed` as stale, and says that it is `told`. Returns whether there is another time to try. */
  refused(signed: number, told: number): boolean {
    const usable = told >= EARLIEST_MS && told < 1e15
    // A time that agrees with the one refused is not the verifier's: a proxy with a wrong clock wrote it.
    if (this.#learned && (!usable || Math.abs(told - signed) < APART_MS)) {
      this.#learned = undefined
      return true
    }
    if (usable) this.#learned = { theirs: told - performance.now(), ours: this.#now() - performance.now() }
    return usable
  }
}
