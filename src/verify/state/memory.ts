import { hash } from '../../crypto/hash.js'
import { countOption } from '../../system/errors.js'
import type { Admission, Admitted, State, Store } from './state.js'

export interface StateOptions {
  /** How many nonces, and windows of rates, to remember at once. One id may have a tenth. The default is 1,000,000. */
  maxNonces?: number
}

interface Sender {
  id: string
  /** Each nonce, and each window with its count. */
  counts: Map<string, number>
}

/** How far back a clock may step and still be held to what was forgotten before. */
const MAX_STEP_BACK = 3600
const MAX_STANDINGS = 100_000

export const nonceLimit = (options: StateOptions): number =>
  countOption('maxNonces', options.maxNonces, 1_000_000)

export const overShare = (id: string, limit: number): Error =>
  Object.assign(
    new Error(`${id} holds a tenth of the verifier's ${limit} nonces. Send less often, or raise maxNonces`),
    { retryAfter: 60 },
  )

/** It fails closed: when it is full it refuses rather than forgets. */
class MemoryState implements Store, State {
  readonly #limit: number
  readonly #senders = new Map<string, Sender>()
  /** By the last second in which they are needed. */
  readonly #lapsing = new Map<number, { senders: Sender[]; keys: string[] }>()
  readonly #standings = new Map<string, { text: string; until: number }>()
  #size = 0
  #sweptAt = 0
  #standingsSweptAt = 0
  #forgottenUntil = -Infinity

  constructor(limit: number) {
    this.#limit = limit
  }

  admit({ id, nonce, until, window, now }: Admission): Admitted {
    this.#sweep(now)
    // A hash has a fixed size, and unlike a slice of the header it does not keep the header in memory.
    const key = hash('sha256', nonce, 'binary')
    const known = this.#senders.get(id)
    const standing = this.#standings.get(id)?.text
    if (known?.counts.has(key)) return { fresh: false, count: 0, standing }

    if (until <= this.#forgottenUntil) {
      throw new Error(
        "The verifier's clock stepped back, and it no longer knows the nonces of that time. Try again later",
      )
    }
    if (this.#size >= this.#limit)
      throw new Error(`The verifier holds its limit of ${this.#limit} nonces. Raise maxNonces`)
    if (known && known.counts.size * 10 >= this.#limit) throw overShare(id, this.#limit)

    const sender = known ?? { id: Buffer.from(id).toString(), counts: new Map() }
    if (!known) this.#senders.set(sender.id, sender)
    this.#count(sender, key, until)
    return { fresh: true, count: window ? this.#count(sender, window.name, window.until) : 0, standing }
  }

  swap(
    id: string,
    expected: string | undefined,
    next: { text: string; until: number },
    now: number,
  ): string | undefined {
    const current = this.#standings.get(id)?.text
    if (current !== expected) return current
    if (!current && this.#standings.size >= MAX_STANDINGS) {
      if (now !== this.#standingsSweptAt)
        for (const [other, { until }] of this.#standings) if (until < now) this.#standings.delete(other)
      this.#standingsSweptAt = now
      if (this.#standings.size >= MAX_STANDINGS)
        throw new Error(`The verifier holds sanctions for ${MAX_STANDINGS} ids. Clear some, or use Redis`)
    }
    this.#standings.set(Buffer.from(id).toString(), next)
    return current
  }

  standings(): [string, string][] {
    return [...this.#standings].map(([id, { text }]) => [id, text])
  }

  clear(id: string): boolean {
    return this.#standings.delete(id)
  }

  ping(): void {}

  async close(): Promise<void> {}

  #count(sender: Sender, key: string, until: number): number {
    const count = (sender.counts.get(key) ?? 0) + 1
    sender.counts.set(key, count)
    if (count > 1) return count
    this.#size++
    let second = this.#lapsing.get(until)
    if (!second) {
      second = { senders: [], keys: [] }
      this.#lapsing.set(until, second)
    }
    second.senders.push(sender)
    second.keys.push(key)
    return count
  }

  #sweep(now: number): void {
    if (now === this.#sweptAt) return
    this.#sweptAt = now
    if (this.#forgottenUntil - now > MAX_STEP_BACK) this.#forgottenUntil = -Infinity
    for (const [until, { senders, keys }] of this.#lapsing) {
      if (until >= now) continue
      for (const [i, sender] of senders.entries()) {
        sender.counts.delete(keys[i] as string)
        if (!sender.counts.size) this.#senders.delete(sender.id)
      }
      this.#size -= keys.length
      this.#forgottenUntil = Math.max(this.#forgottenUntil, until)
      this.#lapsing.delete(until)
    }
  }
}

/** One process's state, which ends with it. It is the default. */
export const memoryState = (options: StateOptions = {}): State => new MemoryState(nonceLimit(options))
