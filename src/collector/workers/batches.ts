import type { Observation } from '../observation.js'

/** So this is the most that a worker can take with it when it is killed. */
const WAIT_MS = 20
const MAX_WAITING = 100_000

/** Observations on their way to the primary. One batch is under way at a time, so a primary that lags cannot fill a worker's memory. */
export class Batches {
  readonly #send: (observations: Observation[]) => Promise<void>
  readonly #onError: (message: string) => void
  #waiting: Observation[] = []
  #dropped = 0
  #sent: Promise<void> = Promise.resolve()

  constructor(send: (observations: Observation[]) => Promise<void>, onError: (message: string) => void) {
    this.#send = send
    this.#onError = onError
  }

  add(observation: Observation): void {
    if (this.#waiting.length >= MAX_WAITING) this.#dropped++
    else if (this.#waiting.push(observation) === 1) setTimeout(() => this.flush(), WAIT_MS)
  }

  flush(): Promise<void> {
    this.#sent = this.#sent.then(async () => {
      if (this.#dropped) this.#onError(`The metrics miss ${this.#dropped} requests, since the primary lagged`)
      this.#dropped = 0
      if (this.#waiting.length) await this.#send(this.#waiting.splice(0))
    })
    return this.#sent
  }
}
