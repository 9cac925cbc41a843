// A refusal alone does not show whose fault it is: nginx answers 400 to a bad message, and also to every
// message when a certificate is missing. The fault is a message's own only if it is refused, another then
// gets through, and it is refused again.

import type { Parcel } from './parcel.js'

/** What matters of a parcel when it is compared with another. */
export interface Traits {
  /** It goes to a path or topic of its own, and not to the outbox's URL. */
  ownRoute: boolean
  size: number
}

interface Refusal extends Traits {
  /** Only a smaller message can show that its size is the fault. */
  forSize: boolean
}

const MAX_REFUSALS = 4096

/** That some other path works says nothing about the outbox's own URL. */
export const routesCompare = (refused: Traits, other: Traits): boolean => refused.ownRoute || !other.ownRoute

export class Evidence {
  /** By message number. */
  readonly #refused = new Map<number, Refusal>()
  readonly #outlived = new Set<number>()

  /** Whether another message has got through since this one was refused. */
  isAgainst({ first }: Parcel): boolean {
    return this.#outlived.has(first)
  }

  refused({ first }: Parcel, refusal: Refusal, isHead = false): void {
    if (isHead || this.#refused.size < MAX_REFUSALS) this.#refused.set(first, refusal)
  }

  delivered(parcel: Parcel, traits: Traits): void {
    for (const [number, refusal] of this.#refused) {
      // What was refused has now passed, so it was the receiver's fault, and perhaps the others were too.
      if (number >= parcel.first && number < parcel.end) {
        this.#refused.clear()
        this.#outlived.clear()
      } else if (routesCompare(refusal, traits) && (!refusal.forSize || traits.size < refusal.size))
        this.#outlived.add(number)
    }
  }

  forget({ first }: Parcel): void {
    this.#refused.delete(first)
    this.#outlived.delete(first)
  }
}
