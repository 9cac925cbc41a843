import { quote } from '../../core/text.js'
import { gitError, linesOf, runGit } from './run.js'

export type ObjectFormat = 'sha1' | 'sha256'

export interface Repository {
  /** Undefined is where git itself would look: the current folder, or what a hook's environment says. */
  dir: string | undefined
  format: ObjectFormat
}

export const isObjectId = (text: string): boolean => /^([0-9a-f]{40}|[0-9a-f]{64})$/.test(text)

export const openRepository = async (dir?: string): Promise<Repository> => {
  const doing = `open the git repository in ${dir === undefined ? 'this folder' : quote(dir)}`
  if (dir === '' || dir?.includes('\0')) throw gitError(`Cannot ${doing}: that is no folder's name`)
  const format = await runGit(dir, ['rev-parse', '--show-object-format'], { doing })
  if (format === 'sha1' || format === 'sha256') return { dir, format }
  throw gitError(
    `Cannot ${doing}: its objects are ${quote(format)}. Use git 2.31 or later, and SHA-1 or SHA-256`,
  )
}

const checkRevision = (text: string): void => {
  if (/^[^\p{Cc}-]\P{Cc}{0,999}$/u.test(text)) return
  throw gitError(
    `${quote(text)} names no commit. Give a hash, a branch, a tag or a range such as main..topic`,
  )
}

/** Where `refs/notes/x` is absent, git would take a tag called `refs/notes/x`, which every clone fetches. */
const isAbsentRef = async (dir: string | undefined, name: string, doing: string): Promise<boolean> =>
  /^refs\/[\w./-]+$/.test(name) &&
  !linesOf(await runGit(dir, ['for-each-ref', '--format=%(refname)', name], { doing })).includes(name)

/**
 * The id of the commit that a branch, a tag or a hash names, if there is one.
 * A whole hash names only itself, and so does the whole name of a ref.
 */
export const findCommit = async ({ dir }: Repository, name: string): Promise<string | undefined> => {
  checkRevision(name)
  const doing = `find the commit ${quote(name)}`
  if (await isAbsentRef(dir, name, doing)) return undefined
  const id = await runGit(dir, ['rev-parse', '--quiet', '--verify', `${name}^{commit}`], {
    doing,
    noneStatus: 1,
  })
  // Git would take a SHA-1 hash for a branch's name in a SHA-256 repository, and the reverse.
  const isAnother = isObjectId(name.toLowerCase()) && id !== name.toLowerCase()
  return isObjectId(id) && !isAnother ? id : undefined
}

export const resolveCommit = async (repository: Repository, name: string): Promise<string> => {
  const id = await findCommit(repository, name)
  if (id) return id
  throw gitError(`The repository has no commit ${quote(name)}. Check the name, or fetch it`)
}

/** A range holds what `tips` reach, less what `bases` reach. */
export interface RangeEnds {
  tips: string[]
  bases: string[]
}

/** Takes one revision or range, as `git log` does. */
export const resolveRange = async ({ dir }: Repository, range: string): Promise<RangeEnds> => {
  checkRevision(range)
  const doing = `find ${quote(range)} among the commits that were made or fetched here`
  const named = linesOf(await runGit(dir, ['rev-parse', range, '--'], { doing })).filter(
    (end) => end !== '--',
  )
  if (!named.every((end) => isObjectId(end.replace(/^\^/, '')))) throw gitError(`Cannot ${doing}`)
  const ends = linesOf(await runGit(dir, ['rev-parse', ...named.map((end) => `${end}^{commit}`)], { doing }))
  const tips = ends.filter(isObjectId)
  if (!tips.length) throw gitError(`${quote(range)} only leaves commits out. Write it as BASE..TIP`)
  return { tips, bases: ends.filter((end) => end[0] === '^').map((end) => end.slice(1)) }
}
