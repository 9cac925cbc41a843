import { printable } from '../../core/text.js'

export type Part = 'build' | 'commits' | 'reviews' | 'transcripts' | 'receipts'

export interface AppraisalFinding {
  part: Part
  /** Stable, for programs. */
  code: string
  /** A sentence that is safe to print. It may be reworded. */
  text: string
}

/** What one or all of the parts of an appraisal came to. */
export class Findings {
  readonly checked: AppraisalFinding[] = []
  readonly missing: AppraisalFinding[] = []
  readonly contradicted: AppraisalFinding[] = []
  readonly notes: AppraisalFinding[] = []

  /** `missing` and `contradicted` refuse the artifact. What the policy can do without belongs in `notes`. */
  add(list: 'checked' | 'missing' | 'contradicted' | 'notes', part: Part, code: string, text: string): undefined {
    this[list].push({ part, code, text: printable(text) })
  }

  get refusals(): number {
    return this.missing.length + this.contradicted.length
  }
}

export const counted = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`
