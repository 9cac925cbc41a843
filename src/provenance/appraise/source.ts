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
import { readMarks } from './people.js'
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

/** Gives how many reviews count, by commit. */
const checkReviews = async (
  repository: Repository,
  checks: CommitCheck[],
  policy: SourcePolicy,
  options: HandleOptions,
  report: Report,
): Promise<Map<string, number>> => {
  const notes = await readNotes(
    repository,
    REVIEWS_REF,
    checks.map(({ commit }) => commit),
  )
  const marksOf = await readMarks(checks, options)
  const counts = new Map<string, number>()
  for (const check of checks) {
    const name = nameOf(check)
    counts.set(check.commit, countReviews(check, name, policy, marksOf, report))
    checkRenamedBlocks(notes.get(check.commit) ?? '', name, policy, report)
  }
  if (!policy.reviews) {
    const text = "the policy asks for no review, and an actor's signature fits any commit with the same tree"
    report.notes('reviews_not_asked', text)
  }
  if (policy.reviewers.length && checks.length && !notes.size) {
    const remedy = `A clone leaves them out: run \`git fetch origin ${REVIEWS_REF}:${REVIEWS_REF}\``
    report.notes('notes_absent', `${quote(policy.repo)} has no review of these commits. ${remedy}`)
  }
  return counts
}

const whatIsAbsent = async (
  repository: Repository,
  tip: string,
  base: string | undefined,
): Promise<string | undefined> => {
  if (!(await findCommit(repository, tip))) return `the built commit, ${tip}`
  return base && !(await findCommit(repository, base)) ? `the base, ${base}` : undefined
}

/** Gives the ids of the commits since the base. */
export const checkSource = async (
  policy: SourcePolicy,
  tip: string,
  options: HandleOptions,
  { commits, reviews }: SourceReports,
): Promise<string[]> => {
  const { repo, base } = policy
  const repository = await openRepository(repo)
  const absent = await whatIsAbsent(repository, tip, base)
  if (absent) commits.missing('commit_absent', `${quote(repo)} lacks ${absent}. Fetch all of its history`)
  else if (base === tip)
    commits.checked('base_itself', `the built commit is the policy's base, ${short(tip)}`)
  if (absent || base === tip) return []

  const checks = await checkCommits({ ...options, repo, range: base ? `${base}..${tip}` : tip })
  const isWhole = checkAncestry(checks, tip, base, commits)
  const signed = checks.filter((check) => checkActors(check, policy.actors, commits)).length
  const counts = await checkReviews(repository, checks, policy, options, reviews)
  if (isWhole) {
    const all = `${counted(checks.length, 'commit')} since ${base ? short(base) : 'the root'}`
    const approved = [...counts.values()].filter((count) => count >= policy.reviews).length
    const reviewers = counted(policy.reviews, 'listed reviewer')
    commits.checked('actors_verified', `a listed actor signed ${signed} of ${all}`)
    if (policy.reviews) reviews.checked('reviews_counted', `${reviewers} approved ${approved} of ${all}`)
    else if (!counts.get(tip)) await checkNotRolledBack(repository, tip, commits)
  }
  return [...counts.keys()]
}
