import { isUtf8 } from 'node:buffer'
import { readObjects } from './objects.js'
import type { Repository } from './repository.js'
import { gitError } from './run.js'

export interface Commit {
  id: string
  tree: string
  /** As the object itself has them, also where a shallow clone lacks them. */
  parents: string[]
  /** Someone's text: it may hold any character. */
  message: string
}

/** Git lets a message be in any encoding that keeps ASCII as it is, and does not check it. */
const decodeMessage = (bytes: Buffer, encoding: string | undefined): string => {
  try {
    const decoder = encoding && new TextDecoder(encoding, { ignoreBOM: true, fatal: true })
    if (decoder && !decoder.encoding.startsWith('utf-')) return decoder.decode(bytes)
  } catch {
    // The label is unknown or wrong, and the trailers are ASCII either way.
  }
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1')
}

const TREE_AND_PARENTS = /^tree ([\da-fA-F]+)\n((?:parent [\da-fA-F]+\n)*)(?!parent )/

export const parseCommit = (id: string, content: Buffer): Commit => {
  // Git shows nothing after a NUL, so nothing there may count.
  const text = content.toString('latin1').split('\0', 1)[0] as string
  const [, tree = '', parentLines] = TREE_AND_PARENTS.exec(text) ?? []
  const parents = parentLines ? parentLines.toLowerCase().slice('parent '.length, -1).split('\nparent ') : []
  if (tree.length !== id.length || parents.some(({ length }) => length !== id.length)) {
    throw gitError(`The commit ${id} names no valid tree or parents. Run \`git fsck\``)
  }
  const gap = text.indexOf('\n\n')
  let message = gap < 0 ? '' : text.slice(gap + 2)
  if (/[^\t\n\r -~]/.test(message)) {
    const encoding = /\nencoding (.*)/.exec(text.slice(0, gap))?.[1]
    message = decodeMessage(content.subarray(gap + 2, text.length), encoding)
  }
  return { id, tree: tree.toLowerCase(), parents, message }
}

/** Takes whole ids, and keeps their order. */
export const readCommits = async (repository: Repository, ids: string[]): Promise<Commit[]> => {
  const commits: Commit[] = []
  await readObjects(repository, 'commit', ids, (id, content) => commits.push(parseCommit(id, content)))
  return commits
}
