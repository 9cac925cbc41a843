import { saipError } from '../../core/signing/error.js'
import { MAX_OBJECT_BYTES, readObjects } from './objects.js'
import { findCommit, type Repository } from './repository.js'
import { runGit } from './run.js'

/** A note is a file whose path, without its slashes, is its commit's id. */
const NOTE_ENTRY = /^100\d{3} blob ([0-9a-f]+)\t((?:[0-9a-f]{2}\/)*[0-9a-f]+)$/i

/**
 * The notes under `ref`, such as `refs/notes/reviews`, of those commits that have one. Where a commit has
 * several, they are joined by an empty line, as git joins them.
 */
export const readNotes = async (
  repository: Repository,
  ref: string,
  commits: string[],
): Promise<Map<string, string>> => {
  const notes = new Map<string, string>()
  const tip = commits.length ? await findCommit(repository, ref) : undefined
  if (!tip) return notes
  // With -t, folders that nest without end run into the limit on git's output.
  const listing = await runGit(repository.dir, ['ls-tree', '-r', '-t', '--full-tree', tip], {
    doing: `list the notes of ${ref}`,
  })
  const wanted = new Set(commits)
  const entries: { blob: string; commit: string }[] = []
  for (const line of listing.split('\n')) {
    const [, blob, path = ''] = NOTE_ENTRY.exec(line) ?? []
    const commit = path.replaceAll('/', '').toLowerCase()
    if (blob && wanted.has(commit)) entries.push({ blob, commit })
  }
  let next = 0
  const blobs = entries.map(({ blob }) => blob)
  await readObjects(repository, 'blob', blobs, (_, content) => {
    const { commit } = entries[next++] as { commit: string }
    const earlier = notes.get(commit)
    if (earlier && earlier.length + content.length > MAX_OBJECT_BYTES) {
      throw saipError(
        'SAIP_TOO_LARGE',
        `The notes of ${commit} are over the limit of ${MAX_OBJECT_BYTES} bytes`,
      )
    }
    notes.set(commit, earlier ? `${earlier}\n\n${content}` : content.toString())
  })
  return notes
}
