// The work of the commit-msg hook, in the repository and index that git's environment names.

import { writeFileSync } from 'node:fs'
import { printable } from '../../core/text.js'
import { fileError } from '../../system/errors.js'
import { readLimited } from '../../system/read-file.js'
import { readCommits } from '../git/commit.js'
import { findFooter, isBlankLine, readTrailers, SCISSORS } from '../git/footer.js'
import { findCommit, openRepository } from '../git/repository.js'
import { runGit } from '../git/run.js'
import { sameHandle } from '../handles/handle.js'
import { type Attribution, readAttribution } from './attribution.js'
import type { CommitWarning } from './result.js'
import { addTrailers, type SignCommitOptions } from './sign.js'
import { type Comments, readUnsigned, type Unsigned } from './unsigned-message.js'
import { brokenSignature, lostActors } from './warnings.js'

/** With `git commit -v`, the file holds the whole diff. */
const MAX_FILE_BYTES = 256 * 2 ** 20

/** Each byte is one character, so that any encoding is written back as it was. */
const readBytesAsText = (path: string): string => {
  try {
    return readLimited(path, MAX_FILE_BYTES).toString('latin1')
  } catch (error) {
    throw fileError(error, `read ${printable(path)}`)
  }
}

export const stagedTree = (): Promise<string> =>
  runGit(undefined, ['write-tree'], { doing: 'find the staged tree' })

/** The last value of any setting that matches. */
const readSetting = async (pattern: string, ...options: string[]): Promise<string | undefined> => {
  const args = ['config', '-z', ...options, '--get-regexp', pattern]
  const entries = await runGit(undefined, args, { doing: "read git's settings", noneStatus: 1 })
  return entries.split('\0').at(-2)?.split('\n')[1]
}

/** With `auto`, git has chosen one of these, and its own comments show which. */
const chosenPrefix = (message: string): string | undefined => {
  const lines = message.split('\n').filter((line) => !isBlankLine(line))
  const comment = lines.find((line) => line.slice(1).trimEnd() === ` ${SCISSORS}`) ?? lines.at(-1)
  return /^[#;@!$%^&|:]/.exec(comment ?? '')?.[0]
}

const commentsIn = async (message: string): Promise<Comments> => {
  const [setting = '#', cleanup = 'default'] = await Promise.all([
    readSetting('^core\\.comment(char|string)$'),
    readSetting('^commit\\.cleanup$'),
  ])
  // This is how git tells a hook that it opened no editor.
  const isEdited = process.env.GIT_EDITOR !== ':'
  const prefix = setting.toLowerCase() === 'auto' ? (chosenPrefix(message) ?? '#') : setting
  return {
    prefix: Buffer.from(prefix).toString('latin1'),
    areStripped: cleanup === 'strip' || (cleanup === 'default' && isEdited),
  }
}

const textOf = ({ lines, isComment }: Unsigned): string =>
  lines
    .filter((text, line) => !isComment(line) && !isBlankLine(text) && !text.startsWith('Signed-off-by: '))
    .map((text) => text.trimEnd())
    .join('\n')

/** Git refuses a template that was not edited, and trailers would pass for an edit. */
const isUntouchedTemplate = async (unsigned: Unsigned, comments: Comments): Promise<boolean> => {
  const path = comments.areStripped && (await readSetting('^commit\\.template$', '--type=path'))
  if (!path) return false
  try {
    return textOf(readUnsigned(readBytesAsText(path), comments)) === textOf(unsigned)
  } catch {
    // Git would have stopped at a template that it could not read, so it used none.
    return false
  }
}

/** Others' signatures that an amend carries over from a commit with another tree. */
const staleSignatures = async (
  { pairs }: Attribution,
  { signer, tree }: SignCommitOptions,
): Promise<CommitWarning[]> => {
  const others = pairs.filter(({ handle }) => !sameHandle(handle, signer.handle))
  if (!others.length) return []
  const repository = await openRepository()
  const id = await findCommit(repository, 'HEAD')
  const [head] = await readCommits(repository, id ? [id] : [])
  if (!head || head.tree === tree) return []
  const earlier = readTrailers(head.message).map(({ value }) => value)
  const stale = others.filter(({ trailers }) => trailers.every(({ value }) => earlier.includes(value)))
  return stale.length ? [brokenSignature(stale.map(({ handle }) => handle))] : []
}

/** Signs the staged tree, and writes the trailers into the file. */
export const signMessageFile = async (
  path: string,
  given: Omit<SignCommitOptions, 'tree'>,
): Promise<{ isSigned: boolean; warnings: CommitWarning[] }> => {
  const message = readBytesAsText(path)
  const [tree, comments] = await Promise.all([stagedTree(), commentsIn(message)])
  const options = { ...given, tree }
  const unsigned = readUnsigned(message, comments)
  if (await isUntouchedTemplate(unsigned, comments)) return { isSigned: false, warnings: [] }
  const signed = await addTrailers(unsigned, options)
  try {
    if (signed !== message) writeFileSync(path, signed, 'latin1')
  } catch (error) {
    throw fileError(error, `write ${printable(path)}`)
  }
  const { lines } = readUnsigned(signed, comments)
  const footer = findFooter(lines)
  const attribution = readAttribution(footer.trailers)
  const warnings = [
    ...lostActors(lines, footer, attribution),
    ...(await staleSignatures(attribution, options)),
  ]
  return { isSigned: attribution.pairs.length > 0, warnings }
}
