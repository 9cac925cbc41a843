import type { SaipError } from '../core/signing/error.js'

/** Why an outbox is about to pause. */
export interface Retry {
  /** For a person, with a remedy where one is known. */
  why: string
  code: SaipError['code']
  /** The receiver answered no, as opposed to not answering. */
  refused: boolean
  /** It has refused every message that waits, and nothing shows whether the fault is theirs. */
  refusedAll: boolean
  delayMs: number
}
