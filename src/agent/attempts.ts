// The one place that decides whether a receipt is to be believed.

import { readHeader } from '../core/header-read.js'
import { type BoundNonce, readNonce } from '../core/nonce.js'
import { type Receipt, readReceipt, type Subject } from '../core/receipt.js'
import type { ReceiptCheck } from '../crypto/receiver-keys.js'

/** A receipt that is to be believed. */
export interface Answer extends Receipt {
  bytes: Uint8Array
  /** Its own hash, in hex, if its signature was checked. */
  hash?: string
  /** How long after the latest attempt it came, if it is for that one and came soon enough for its time to count. */
  tookMs?: number
}

interface Sent {
  subject: Subject
  nonce: BoundNonce
  at: number
}

const MAX_ATTEMPTS = 16
/** Someone who holds a receipt back can make our clock slow by this much, and no more. */
const TIMELY_MS = 30_000

/** The attempts to deliver one message, and what its receipts have said. */
export class Attempts {
  /** That any attempt was accepted, or else that the latest was rejected. */
  answer: Answer | undefined
  /** Without one, a receipt is believed with no signature. */
  readonly #check: ReceiptCheck | undefined
  #sent: Sent[] = []

  constructor(check: ReceiptCheck | undefined) {
    this.#check = check
  }

  /** Call it as the request leaves. */
  add(header: string, method: string, path: string): void {
    const { id, ts, nonce: text } = readHeader(header)
    const nonce = readNonce(text) as BoundNonce
    const isSame = (other: BoundNonce): boolean =>
      other.message === nonce.message && other.digest === nonce.digest && other.audience === nonce.audience
    // What was said of another body says nothing of this one.
    const earlier = this.#sent.filter((sent) => isSame(sent.nonce)).slice(1 - MAX_ATTEMPTS)
    this.answer = earlier.length && this.answer?.accepted ? { ...this.answer, tookMs: undefined } : undefined
    this.#sent = [
      ...earlier,
      { subject: { id, ts, nonce: text, method, path }, nonce, at: performance.now() },
    ]
  }

  /** Takes whatever came in reply. Returns whether there is no more to wait for. */
  hear(bytes: Uint8Array | undefined): boolean {
    const receipt = bytes && readReceipt(bytes)
    const sent = this.#sent.find(
      ({ nonce }) => nonce.message === receipt?.message && nonce.attempt === receipt.attempt,
    )
    const isLatest = sent === this.#sent.at(-1)
    if (bytes && receipt && sent && !this.answer?.accepted && (receipt.accepted || isLatest)) {
      const signed = this.#check?.(sent.subject, receipt)
      const tookMs = performance.now() - sent.at
      if (signed || !this.#check)
        this.answer = {
          ...receipt,
          bytes,
          hash: signed?.hash,
          tookMs: isLatest && tookMs <= TIMELY_MS ? tookMs : undefined,
        }
    }
    // Anyone can send a copy of a request, and its `replay` can overtake the `accepted`.
    return !!this.answer && this.answer.reason !== 'replay'
  }
}
