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

export const parseCommit = (id: string, content: Buffer): Commit => {
  // Git shows nothing after a NUL, so nothing there may count.
  const shown = content.includes(0) ? content.subarray(0, content.indexOf(0)) : content
  const gap = shown.indexOf('\n\n')
  const headerEnd = gap < 0 ? shown.length : gap
  const headers = shown.toString('latin1', 0, headerEnd).split('\n')
  const header = (name: string) => headers.find((line) => line.startsWith(name))?.slice(name.length)
  const idIn = (line: string | undefined, name: string): string => {
    const value = line?.startsWith(name) ? line.slice(name.length) : ''
    if (value.length === id.length && /^[0-9a-f]+$/i.test(value)) return value.toLowerCase()
    throw gitError(`The commit ${id} has no valid ${name}line. Run \`git fsck\``)
  }
  const parents: string[] = []
  for (let i = 1; headers[i]?.startsWith('parent '); i++) parents.push(idIn(headers[i], 'parent '))
  return {
    id,
    tree: idIn(headers[0], 'tree '),
    parents,
    message: decodeMessage(shown.subarray(headerEnd + 2), header('encoding ')),
  }
}

/** Takes whole ids, and keeps their order. */
export const readCommits = async (repository: Repository, ids: string[]): Promise<Commit[]> => {
  const commits: Commit[] = []
  await readObjects(repository, 'commit', ids, (id, content) => commits.push(parseCommit(id, content)))
  return commits
}
