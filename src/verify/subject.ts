// What a receipt needs to know of a request stays beside its verdict, and out of it: a verdict is plain data that people log.

import type { Subject } from '../core/receipt.js'
import type { Verdict } from './verdict.js'

export interface Judged {
  /** Absent for a request that gets no receipt. */
  subject?: Subject
  /** For a frame: the header that it stands for. */
  expanded?: string
}

const judged = new WeakMap<Verdict, Judged>()

export const noteJudged = (verdict: Verdict, facts: Judged): Verdict => {
  judged.set(verdict, facts)
  return verdict
}

/** Nothing for a copy of a verdict, or for a request that was not well formed. */
export const judgedOf = (verdict: Verdict): Judged | undefined => judged.get(verdict)
