import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { type Commit, readCommits } from './commit.js'
import { type Repository, resolveRange } from './repository.js'
import { gitError, linesOf, runGit } from './run.js'

const MAX_COMMITS = 250_000

export interface History {
  /** Newest first, and no parent before its child. */
  commits: Commit[]
  /** Parents that should be in the range and that the repository lacks or hides, as a shallow clone does. */
  missing: Set<string>
}

const listCommits = async ({ dir }: Repository, ends: string[], options: string[]): Promise<string[]> =>
  linesOf(
    await runGit(dir, ['rev-list', ...options, '--stdin'], {
      doing: 'list the commits',
      input: `${ends.join('\n')}\n`,
    }),
  )

const reachedFrom = (starts: string[], commits: Commit[]): Set<string> => {
  const parentsOf = new Map(commits.map(({ id, parents }) => [id, parents]))
  const reached = new Set(starts)
  for (const id of reached) for (const parent of parentsOf.get(id) ?? []) reached.add(parent)
  return reached
}

/**
 * Git's word that a commit lies behind a base rests on objects that it has not hashed. This follows hashed
 * ones, only as far back as it must, and gives the commits that it did not come to.
 */
const notBehind = async (repository: Repository, bases: string[], ids: string[]): Promise<string[]> => {
  let left = ids.filter((id) => !bases.includes(id))
  for (const depth of [250, 10_000, MAX_COMMITS]) {
    if (!left.length || !bases.length) break
    const listed = await listCommits(repository, bases, [`--max-count=${depth}`])
    const reached = reachedFrom(bases, await readCommits(repository, listed))
    left = left.filter((id) => !reached.has(id))
    if (listed.length < depth) break
  }
  return left
}

/** The commits of a revision or a range, in a few processes. What is left out is proved to be outside it. */
export const readHistory = async (repository: Repository, range: string): Promise<History> => {
  const { tips, bases } = await resolveRange(repository, range)
  const ends = [...tips, ...bases.map((base) => `^${base}`)]
  const ids = await listCommits(repository, ends, ['--date-order', `--max-count=${MAX_COMMITS + 1}`])
  if (ids.length > MAX_COMMITS) {
    throw saipError(
      'SAIP_TOO_LARGE',
      `${quote(range)} is over the limit of ${MAX_COMMITS} commits. Name a shorter range`,
    )
  }
  const commits = await readCommits(repository, ids)
  const listed = new Set(ids)
  const outside = new Set(tips.filter((id) => !listed.has(id)))
  for (const { parents } of commits) for (const id of parents) if (!listed.has(id)) outside.add(id)
  const missing = new Set(await notBehind(repository, bases, [...outside]))
  const hiddenTip = tips.find((tip) => missing.has(tip))
  if (hiddenTip) {
    throw gitError(
      `Git leaves ${hiddenTip} out of ${quote(range)}, and its objects do not show why. Clone the repository again`,
    )
  }
  return { commits, missing }
}
