// With receiver keys, or with frames, only a receipt says that a message was delivered.

import { type Answer, Attempts } from '../agent/attempts.js'
import { NO_RECEIPT } from '../agent/receipted-fetch.js'
import { readReceipt } from '../core/receipt.js'
import type { ReceiptCheck } from '../crypto/receiver-keys.js'
import { explainReason } from './reasons.js'
import type { Outcome } from './transports/transport.js'

/** More than are ever on their way at once. */
const MAX_MESSAGES = 256
const THROTTLED_MS = 60_000
/** Refusals that may be of the message itself. */
const SUSPECT = ['conflict', 'too-large']

/** The messages for which a receipt may yet come. Over MQTT one can come at any time, also after its wait has ended. */
export class Awaited {
  readonly #check: ReceiptCheck | undefined
  readonly #byMessage = new Map<string, { attempts: Attempts; wake(): void }>()
  readonly #cameAt = new WeakMap<Answer, number>()

  constructor(check: ReceiptCheck | undefined) {
    this.#check = check
  }

  /** Notes an attempt as it leaves. `answered` resolves once there is no more to wait for. */
  expect(
    message: string,
    header: string,
    method: string,
    path: string,
  ): { attempts: Attempts; answered: Promise<void> } {
    const attempts = this.#byMessage.get(message)?.attempts ?? new Attempts(this.#check)
    attempts.add(header, method, path)
    this.#byMessage.delete(message)
    const answered = new Promise<void>((wake) => {
      this.#byMessage.set(message, { attempts, wake })
      if (attempts.answer) wake()
    })
    if (this.#byMessage.size > MAX_MESSAGES) this.forget(this.#byMessage.keys().next().value as string)
    return { attempts, answered }
  }

  hear(bytes: Uint8Array): void {
    const waiting = this.#byMessage.get(readReceipt(bytes)?.message ?? '')
    if (!waiting) return
    const isSettled = waiting.attempts.hear(bytes)
    const { answer } = waiting.attempts
    if (answer && !this.#cameAt.has(answer)) this.#cameAt.set(answer, performance.now())
    if (isSettled) waiting.wake()
  }

  /** With its time moved on by as long as the wait lasted after it came. */
  asOfNow(answer: Answer): Answer {
    const now = performance.now()
    return { ...answer, time: answer.time + (now - (this.#cameAt.get(answer) ?? now)) / 1000 }
  }

  forget(message: string): void {
    this.#byMessage.delete(message)
  }
}

/** What an attempt came to, by its receipt. Whatever else the transport heard can delay a message, and never deliver it. */
export const outcomeByReceipt = (heard: Outcome, answer: Answer | undefined, ownRoute: boolean): Outcome => {
  if (answer?.accepted) return { result: 'delivered' }
  if (answer) {
    const { reason } = answer
    return {
      result: SUSPECT.includes(reason) || (ownRoute && reason === 'bad-delegation') ? 'suspect' : 'later',
      why: `The receiver's receipt says ${explainReason(reason)}`,
      refused: !reason.endsWith('-unavailable') && reason !== 'throttled',
      unproven: true,
      tooLarge: reason === 'too-large',
      waitMs: reason === 'throttled' ? THROTTLED_MS : undefined,
    }
  }
  // A server may answer 200 to any path, and one that is not the outbox's must not hold up the rest.
  if (heard.result === 'delivered')
    return {
      result: ownRoute ? 'suspect' : 'later',
      code: 'SAIP_NO_RECEIPT',
      why: `${heard.why ?? 'A reply'} came ${NO_RECEIPT}`,
    }
  return { ...heard, unproven: !heard.unsent }
}
