// Which of a commit's reviews count, and which forbid it.

import type { CommitCheck } from '../commits/result.js'
import { plainHandle } from '../handles/handle.js'
import { blocksInText } from '../reviews/block.js'
import { isVerified, type Review } from '../reviews/check.js'
import type { Report } from './findings.js'
import { actorsOf, type MarksOf } from './people.js'
import type { SourcePolicy } from './policy.js'

/** A malformed block may have anything after its handle. */
const reviewerOf = ({ handle }: { handle: string }): string => plainHandle(/~[\w.-]+/.exec(handle)?.[0] ?? '')

/** Signed or not, and whatever it names: a veto must not be undone by spoiling it. */
const isVeto = ({ stance }: Review): boolean => stance === 'reject' || stance === 'dispute'

/** A footer cannot be changed without changing the commit. A note can, so only a binding shows what it said. */
const mayBeAltered = (review: Review): boolean => review.place === 'note' && !review.bound

const alteredText = (name: string, by: string, why: string): string =>
  `${name} has a review in the name of ${by} that may have been a rejection (${why}). Ask ${by} before you take it out of the note`

/** A block whose `Reviewed-By` was changed or removed is no longer its reviewer's, but its key id still tells. */
export const checkRenamedBlocks = (
  note: string,
  name: string,
  policy: SourcePolicy,
  report: Report,
): void => {
  for (const paragraph of note.split(/\n[ \t\r]*\n/)) {
    const signers = Array.from(paragraph.matchAll(/did:alter:(~[\w.-]+)#/gi), ([, handle = '']) =>
      plainHandle(handle),
    )
    const named = new Set(
      blocksInText(paragraph).flatMap((block) => [reviewerOf(block), ...block.witnesses.map(plainHandle)]),
    )
    const by = signers.find((signer) => policy.reviewers.includes(signer) && !named.has(signer))
    if (by)
      report.contradicted(
        'review_altered',
        alteredText(name, by, 'its key id is theirs, and its Reviewed-By is not'),
      )
  }
}

/** Why a listed reviewer's block is no approval of this commit. */
const whyNoApproval = (review: Review): string | undefined => {
  if (!isVerified(review)) return `is ${review.state}`
  if (!review.bound) return 'has no Review-Binding'
  if (review.names !== 'commit') return 'names the tree, and not the commit'
  if (review.stance !== 'accept' && review.stance !== 'endorse') return `says ${review.stance ?? 'no stance'}`
  return undefined
}

type Marks = Set<string | undefined>

const whyNotAnother = (marks: (string | undefined)[], actors: Marks, counted: Marks): string | undefined => {
  if (marks.some((mark) => actors.has(mark))) return 'is by an actor of that commit'
  return marks.some((mark) => counted.has(mark))
    ? 'shares a key or a name with one that has counted'
    : undefined
}

/** Gives how many count. Neither two handles with one key nor one handle with two keys are two reviewers. */
export const countReviews = (
  check: CommitCheck,
  name: string,
  policy: SourcePolicy,
  marksOf: MarksOf,
  report: Report,
): number => {
  const actors: Marks = new Set([
    ...actorsOf(check).flatMap(marksOf),
    ...check.signatures.map(({ key }) => key),
  ])
  const counted: Marks = new Set()
  const handles = new Set<string>()
  const uncounted = new Set<string>()
  for (const review of check.reviews) {
    const by = reviewerOf(review)
    if (!policy.reviewers.includes(by)) {
      const text = `${name} has a ${review.stance} in the name of ${by}, who is not listed`
      if (isVeto(review)) report.notes('unlisted_veto', text)
      uncounted.add(`${by || 'one reviewer'} is not listed`)
    } else if (isVeto(review)) {
      const doubt = review.bound ? '' : ', which is not proven and still stands'
      report.contradicted('review_veto', `${name} has a ${review.stance} by ${by}${doubt}`)
    } else if (mayBeAltered(review)) {
      const why = review.reason ?? 'it has no Review-Binding'
      report.contradicted('review_altered', alteredText(name, by, why))
    } else if (!handles.has(by)) {
      const marks = [...marksOf(by), review.key]
      const why = whyNoApproval(review) ?? whyNotAnother(marks, actors, counted)
      if (why) uncounted.add(`that of ${by} ${why}`)
      else {
        handles.add(by)
        for (const mark of marks) counted.add(mark)
      }
    }
  }
  if (handles.size < policy.reviews) {
    const reasons = uncounted.size ? `: ${[...uncounted].slice(0, 5).join('; ')}` : ''
    report.missing('review_missing', `${name} has ${handles.size} of ${policy.reviews} reviews${reasons}`)
  }
  return handles.size
}
