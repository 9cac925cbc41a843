import { printable } from '../../core/text.js'

export type Part = 'build' | 'commits' | 'reviews' | 'transcripts' | 'receipts'

export interface AppraisalFinding {
  part: Part
  /** Stable, for programs. */
  code: string
  /** A sentence that is safe to print. It may be reworded. */
  text: string
  /** On something missing that the policy can do without. */
  allowed?: true
}

export interface FindingLists {
  checked: AppraisalFinding[]
  missing: AppraisalFinding[]
  contradicted: AppraisalFinding[]
  /** What has no bearing on the status. */
  notes: AppraisalFinding[]
}

type Add = (code: string, text: string) => undefined

/** Where one part of an appraisal says what it found. `missing` and `contradicted` refuse the artifact. */
export type Report = Record<keyof FindingLists | 'missingButAllowed', Add>

export const reportTo = (lists: FindingLists, part: Part): Report => {
  const adder =
    (list: AppraisalFinding[], more?: { allowed: true }): Add =>
    (code, text) =>
      void list.push({ part, code, text: printable(text), ...more })
  return {
    checked: adder(lists.checked),
    missing: adder(lists.missing),
    missingButAllowed: adder(lists.missing, { allowed: true }),
    contradicted: adder(lists.contradicted),
    notes: adder(lists.notes),
  }
}

export const refuses = ({ missing, contradicted }: FindingLists): boolean =>
  contradicted.length > 0 || missing.some(({ allowed }) => !allowed)

export const counted = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`
