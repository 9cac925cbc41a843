import { hash } from 'node:crypto'
import type { Failure } from './verdict.js'

interface Sender {
  id: string
  nonces: Set<string>
}

/** How far back a clock may step and still be held to what was forgotten before. */
const MAX_STEP_BACK = 3600

/**
 * Step 12: the nonces seen, each kept until its request is stale. It fails closed: when it is full
 * it refuses rather than forgets, and one id may use only a tenth of it.
 */
export class ReplayMemory {
  readonly #limit: number
  readonly #senders = new Map<string, Sender>()
  /** By the last second in which they are needed. */
  readonly #lapsing = new Map<number, { senders: Sender[]; nonces: string[] }>()
  #size = 0
  #sweptAt = 0
  #forgottenUntil = Number.NEGATIVE_INFINITY

  constructor(limit: number) {
    this.#limit = limit
  }

  /** Checks and remembers in one step, so that of simultaneous copies exactly one is new. */
  claim(id: string, nonce: string, until: number, now: number): Failure | undefined {
    this.#sweep(now)
    // A hash has a fixed size, and unlike a slice of the header it does not keep the header in memory.
    const key = hash('sha256', nonce, 'binary')
    const sender = this.#senders.get(id) ?? { id, nonces: new Set<string>() }
    if (sender.nonces.has(key)) {
      return {
        reason: 'replay',
        detail: `${id} has used this nonce before. Each attempt must be signed anew`,
      }
    }
    const fault = this.#fault(sender, until)
    if (fault) return { reason: 'state-unavailable', detail: fault }

    this.#senders.set(id, sender)
    sender.nonces.add(key)
    this.#size++
    const second = this.#lapsing.get(until) ?? { senders: [], nonces: [] }
    second.senders.push(sender)
    second.nonces.push(key)
    this.#lapsing.set(until, second)
    return undefined
  }

  #fault(sender: Sender, until: number): string | undefined {
    if (until <= this.#forgottenUntil) {
      return "The verifier's clock stepped back, and it no longer knows the nonces of that time. Try again later"
    }
    if (this.#size >= this.#limit)
      return `The verifier holds its limit of ${this.#limit} nonces. Raise maxNonces`
    if (sender.nonces.size * 10 >= this.#limit) {
      return `${sender.id} holds a tenth of the verifier's ${this.#limit} nonces. Send less often, or raise maxNonces`
    }
    return undefined
  }

  #sweep(now: number): void {
    if (now === this.#sweptAt) return
    this.#sweptAt = now
    if (this.#forgottenUntil - now > MAX_STEP_BACK) this.#forgottenUntil = Number.NEGATIVE_INFINITY
    for (const [until, { senders, nonces }] of this.#lapsing) {
      if (until >= now) continue
      for (const [i, sender] of senders.entries()) {
        sender.nonces.delete(nonces[i] as string)
        if (!sender.nonces.size) this.#senders.delete(sender.id)
      }
      this.#size -= nonces.length
      this.#forgottenUntil = Math.max(this.#forgottenUntil, until)
      this.#lapsing.delete(until)
    }
  }
}
