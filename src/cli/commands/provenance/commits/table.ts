import { COMMIT_STATES, type CommitActor, type CommitCheck } from '../../../../provenance/commits/result.js'
import type { Review } from '../../../../provenance/reviews/check.js'
import { count } from '../../../output.js'

const MAX_ACTORS_WIDTH = 40
const MAX_SUBJECT_WIDTH = 72

export const shortId = (id: string): string => id.slice(0, 12)

/** Without what a terminal would obey, hide or turn around. */
const harmless = (text: string): string => text.replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, '?')

const actorsOf = ({ actors }: CommitCheck): string => actors.map(({ handle }) => handle).join(', ') || '-'

const actorLine = ({ handle, state, reason, mode }: CommitActor): string[] => {
  if (reason) return [`${handle} is ${state}: ${reason}`]
  return mode ? [`${handle} is a mode that needs ${mode.needed}, signed by ${mode.signers.join(', ')}`] : []
}

const reviewLine = ({ handle, stance, state, bound, reason }: Review): string => {
  const doubt = reason ?? (bound ? '' : 'not bound, so anyone may have changed the stance')
  return `review by ${handle.slice(0, 80)}: ${stance ?? 'no stance'}, ${state}${doubt && ` (${doubt})`}`
}

const detailsOf = (check: CommitCheck): string[] => {
  const isActor = (handle: string) => check.actors.some((actor) => actor.handle === handle)
  return [
    ...check.errors.map((error) => `error: ${error}`),
    ...check.actors.flatMap(actorLine),
    ...check.signatures
      .filter(({ handle }) => !isActor(handle))
      .map(({ handle, state, reason }) => `signature of ${handle}: ${state}${reason ? ` (${reason})` : ''}`),
    ...(check.executedBy ? [`executed by ${check.executedBy}`] : []),
    ...(check.draftedWith.length ? [`drafted with ${check.draftedWith.join(', ')} (never verified)`] : []),
    ...check.anchors.map((anchor) => `anchor ${anchor} (not checked)`),
    ...check.reviews.map(reviewLine),
    ...check.warnings.map(({ message }) => `warning: ${message}`),
  ]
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
    for (const detail of detailsOf(check)) yield `${' '.repeat(14)}${harmless(detail)}`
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
