import { COMMIT_STATES, type CommitCheck } from '../../../../provenance/commits/result.js'
import type { Review } from '../../../../provenance/reviews/check.js'
import { count } from '../../../output.js'

const MAX_ACTORS_WIDTH = 40
const MAX_SUBJECT_WIDTH = 72
const INDENT = ' '.repeat(14)

export const shortId = (id: string): string => id.slice(0, 12)

/** Without what a terminal would obey, hide or turn around. */
const harmless = (text: string): string => text.replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, '?')

const actorsOf = ({ actors }: CommitCheck): string => actors.map(({ handle }) => handle).join(', ') || '-'

const reviewLine = ({ handle, stance, state, bound, reason }: Review): string => {
  const doubt = reason ?? (bound ? '' : 'not bound, so anyone may have changed the stance')
  return `review by ${handle.slice(0, 80)}: ${stance ?? 'no stance'}, ${state}${doubt && ` (${doubt})`}`
}

const detailsOf = (check: CommitCheck): string[] => {
  const details = check.errors.map((error) => `error: ${error}`)
  for (const { handle, state, reason, mode } of check.actors) {
    if (reason) details.push(`${handle} is ${state}: ${reason}`)
    else if (mode)
      details.push(`${handle} is a mode that needs ${mode.needed}, signed by ${mode.signers.join(', ')}`)
  }
  for (const { handle, state, reason } of check.signatures) {
    if (check.actors.some((actor) => actor.handle === handle)) continue
    details.push(`signature of ${handle}: ${state}${reason ? ` (${reason})` : ''}`)
  }
  if (check.executedBy) details.push(`executed by ${check.executedBy}`)
  if (check.draftedWith.length) details.push(`drafted with ${check.draftedWith.join(', ')} (never verified)`)
  for (const anchor of check.anchors) details.push(`anchor ${anchor} (not checked)`)
  for (const review of check.reviews) details.push(reviewLine(review))
  for (const { message } of check.warnings) details.push(`warning: ${message}`)
  return details
}

/** A row for each commit, with what else is known of it below. */
export function* tableOf(checks: CommitCheck[]): Iterable<string> {
  if (!checks.length) return
  const widest = checks.reduce((most, check) => Math.max(most, actorsOf(check).length), 'actors'.length)
  const row = (commit: string, state: string, actors: string, subject: string): string =>
    `${commit.padEnd(12)}  ${state.padEnd(10)}  ${actors.padEnd(Math.min(widest, MAX_ACTORS_WIDTH))}  ${subject}`
  yield row('commit', 'state', 'actors', 'subject')
  for (const check of checks) {
    const subject = harmless(check.subject.slice(0, MAX_SUBJECT_WIDTH))
    yield row(shortId(check.commit), check.state, actorsOf(check), subject)
    for (const detail of detailsOf(check)) yield `${INDENT}${harmless(detail)}`
  }
}

export const summaryOf = (checks: CommitCheck[]): string => {
  if (!checks.length) return 'The range has no commits.'
  const tallies = COMMIT_STATES.toReversed().flatMap((state) => {
    const { length } = checks.filter((check) => check.state === state)
    return length ? `${length} ${state}` : []
  })
  const signatures = checks.flatMap((check) => check.signatures).filter(({ key }) => key)
  const validated = signatures.filter(({ dnssec }) => dnssec).length
  const dnssec = signatures.length
    ? ` DNSSEC vouched for ${validated} of ${count(signatures.length, 'good signature')}.`
    : ''
  return `\n${count(checks.length, 'commit')}: ${tallies.join(', ')}.${dnssec}`
}
