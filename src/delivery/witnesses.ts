import type { Frame } from './queue/frames.js'
import type { Queue } from './queue/queue.js'
import type { OutboxState } from './queue/state.js'

const FIRST_ROUND = 4
const LARGEST_ROUND = 64
const FIRST_GAP_MS = 250
const LONGEST_GAP_MS = 60_000

/**
 * Chooses the later messages to try while the head is refused. Rounds are short and far apart, so that a
 * broken receiver is not flooded, and one that is mended most likely sees the head first.
 */
export class Witnesses {
  /** Every message that waits has been tried. */
  allTried = false
  readonly #queue: Queue
  readonly #state: OutboxState
  readonly #longestGapMs: number
  #rounds = 0
  #nextRoundAt = 0
  /** Where the second and later passes have come to. */
  #again = 0
  /** Where the queue ended when the last round began. */
  #knownUntil = 0
  #hurried = false

  constructor(queue: Queue, state: OutboxState, maxDelayMs: number) {
    this.#queue = queue
    this.#state = state
    this.#longestGapMs = Math.min(LONGEST_GAP_MS, 100 * maxDelayMs)
  }

  /** Something has got through, or been set aside, so the search starts afresh. */
  reset(): void {
    this.allTried = this.#hurried = false
    this.#state.triedUntil = undefined
    this.#rounds = this.#nextRoundAt = this.#again = 0
  }

  /**
   * All were tried, and then another came. The first time, it need not wait for the next round: a command that
   * gives up at a refusal would otherwise never try the message that it was run for.
   */
  get hasNewcomer(): boolean {
    return this.allTried && !this.#hurried && this.#queue.next > this.#knownUntil
  }

  get isDue(): boolean {
    return this.hasNewcomer || performance.now() >= this.#nextRoundAt
  }

  /** Puts off the next round. */
  noteRound(): void {
    this.#nextRoundAt = performance.now() + Math.min(this.#longestGapMs, FIRST_GAP_MS * 2 ** this.#rounds++)
  }

  /** One round, from the number `from` on. A message counts as tried once the next is asked for. */
  async *round(from: number, suits: (frame: Frame) => boolean): AsyncGenerator<Frame> {
    const state = this.#state
    const triedBefore = Math.max(from, state.triedUntil ?? 0)
    let left = Math.min(LARGEST_ROUND, FIRST_ROUND * 2 ** this.#rounds)
    const mayTry = (frame: Frame): boolean =>
      suits(frame) && !state.ahead.some(({ number, delivered }) => delivered && number === frame.number)

    this.#hurried ||= this.hasNewcomer
    this.#knownUntil = this.#queue.next
    this.allTried = false
    for await (const frame of this.#queue.framesFrom(triedBefore)) {
      if (mayTry(frame) && !left--) return
      if (mayTry(frame)) yield frame
      state.triedUntil = frame.number + 1
    }
    this.allTried = true
    // The receiver may have been mended since these were refused.
    for await (const frame of this.#queue.framesFrom(Math.max(from, this.#again))) {
      if (frame.number >= triedBefore) break
      if (mayTry(frame) && !left--) return
      if (mayTry(frame)) yield frame
      this.#again = frame.number + 1
    }
    this.#again = 0
  }
}
