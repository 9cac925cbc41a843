// Every commit from the policy's base to the one that the builder signed for.

import { quote } from '../../core/text.js'
import { checkCommits } from '../commits/check.js'
import type { CommitCheck } from '../commits/result.js'
import { readHistory } from '../git/history.js'
import { readNotes } from '../git/notes.js'
import { findCommit, openRepository, type Repository } from '../git/repository.js'
import type { HandleOptions } from '../handles/resolver.js'
import { REVIEWS_REF } from '../reviews/commit.js'
import { counted, type Report } from './findings.js'
import type { SourcePolicy } from './policy.js'
import { checkRenamedBlocks, countReviews } from './reviews.js'

export interface SourceReports {
  commits: Report
  reviews: Report
}

const short = (id: string): string => id.slice(0, 12)

const nameOf = ({ commit, subject }: CommitCheck): string =>
  `commit ${short(commit)} ${quote(subject.slice(0, 50))}`

/** Whether it has a verified actor from the list. */
const checkActors = (check: CommitCheck, listed: string[], report: Report): boolean => {
  const { state, actors, errors, signatures, warnings } = check
  if (state === 'malformed' || state === 'unverified') {
    const failed = [...actors, ...signatures].find((it) => it.state === 'unverified')
    report.contradicted(`commit_${state}`, `${nameOf(check)} is ${state}: ${errors[0] ?? failed?.reason}`)
    return false
  }
  const ours = actors.filter(({ handle }) => listed.includes(handle))
  if (ours.some((actor) => actor.state === 'verified')) return true

  const [unproven] = ours
  if (unproven)
    report.missing('actor_unproven', `${nameOf(check)} only claims ${unproven.handle}: ${unproven.reason}`)
  else if (actors.length) {
    const handles = actors.map(({ handle }) => handle).join(', ')
    report.contradicted('actor_unlisted', `${nameOf(check)} is by ${handles}, whom the policy does not list`)
  } else
    report.missing(
      'actor_missing',
      [`${nameOf(check)} has no actor`, ...warnings.map((it) => it.message)].join('. '),
    )
  return false
}

/** Whether the commits, whose parents are as their own hashes have them, lead back to the base with none left out. */
const checkAncestry = (
  checks: CommitCheck[],
  tip: string,
  base: string | undefined,
  report: Report,
): boolean => {
  const cut = checks.find(({ missingParents }) => missingParents.length)
  const meetsBase = !base || base === tip || checks.some(({ parents }) => parents.includes(base))
  if (cut) report.missing('history_cut', `the history ends at ${nameOf(cut)}. Run \`git fetch --unshallow\``)
  else if (!meetsBase)
    report.contradicted('base_not_ancestor', `commit ${short(tip)} does not descend from the base ${base}`)
  return !cut && meetsBase
}

/**
 * An actor signs a tree alone, so anyone can commit an old tree again under its old signature. A review of the
 * new commit rules that out. Without one, the released tree must not be one that the history had left.
 */
const checkNotRolledBack = async (
  repository: Repository,
  tip: string,
  report: Report,
): Promise<undefined> => {
  const { commits, missing } = await readHistory(repository, tip)
  const tree = commits.find(({ id }) => id === tip)?.tree
  const changed = commits.findIndex((commit) => commit.tree !== tree)
  const earlier = changed < 0 ? undefined : commits.slice(changed).find((commit) => commit.tree === tree)
  if (earlier) {
    const text = `commit ${short(tip)} has no review, and goes back to the tree of ${short(earlier.id)}, whose signature anyone can copy`
    return report.contradicted('tree_repeated', `${text}. Have it reviewed, or commit a change on top`)
  }
  if (missing.size)
    report.missing(
      'history_cut',
      'a commit with no review needs the history behind the base too. Run `git fetch --unshallow`',
    )
}

/** Gives the ids of the commits since the base. */
export const checkSource = async (
  policy: SourcePolicy,
  tip: string,
  options: HandleOptions,
  reports: SourceReports,
): Promise<string[]> => {
  const { repo, base } = policy
  const repository = await openRepository(repo)
  for (const [id, what] of [
    [tip, 'built commit'],
    [base, 'base'],
  ]) {
    if (!id || (await findCommit(repository, id))) continue
    reports.commits.missing(
      'commit_absent',
      `${quote(repo)} lacks the ${what}, ${id}. Fetch all of its history`,
    )
    return []
  }
  const checks = await checkCommits({ ...options, repo, range: base ? `${base}..${tip}` : tip })
  const isWhole = checkAncestry(checks, tip, base, reports.commits)
  const attributed = checks.filter((check) => checkActors(check, policy.actors, reports.commits))
  const counts = new Map(
    checks.map((check) => [check.commit, countReviews(check, nameOf(check), policy, reports.reviews)]),
  )
  const notes = await readNotes(repository, REVIEWS_REF, [...counts.keys()])
  for (const check of checks)
    checkRenamedBlocks(notes.get(check.commit) ?? '', nameOf(check), policy, reports.reviews)
  const reviewed = [...counts.values()].filter((count) => count >= policy.reviews)

  const since = `${counted(checks.length, 'commit')} since ${base ? short(base) : 'the root'}`
  if (base === tip)
    reports.commits.checked('base_itself', `the built commit is the policy's base, ${short(tip)}`)
  else if (isWhole) {
    reports.commits.checked('actors_verified', `a listed actor signed ${attributed.length} of ${since}`)
    if (policy.reviews)
      reports.reviews.checked(
        'reviews_counted',
        `${counted(policy.reviews, 'listed reviewer')} approved ${reviewed.length} of ${since}`,
      )
    else if (!counts.get(tip)) await checkNotRolledBack(repository, tip, reports.commits)
  }

  if (!policy.reviews)
    reports.reviews.notes(
      'reviews_not_asked',
      "the policy asks for no review, and an actor's signature fits any commit with the same tree",
    )
  if (policy.reviewers.length && checks.length && !notes.size)
    reports.reviews.notes(
      'notes_absent',
      `${quote(repo)} has no review of these commits. A clone leaves them out: run \`git fetch origin ${REVIEWS_REF}:${REVIEWS_REF}\``,
    )
  return [...counts.keys()]
}
