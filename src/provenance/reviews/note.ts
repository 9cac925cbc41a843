// Adds a block to a commit's note. `git notes append` would overwrite what another process added meanwhile.

import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { saipError } from '../../core/signing/error.js'
import { MAX_OBJECT_BYTES, readObjects } from '../git/objects.js'
import { findCommit, type Repository } from '../git/repository.js'
import { runGit } from '../git/run.js'
import { blocksInText, limitBlocks } from './block.js'
import { amongBlocks, gapAfter, type SignedReview } from './sign.js'

export const REVIEWS_REF = 'refs/notes/reviews'

const MAX_TRIES = 20
/** While the ref stays where it was, the fault is a lock that another git holds, or one that will not pass. */
const MAX_TRIES_IN_PLACE = 3

/** Git wants a name even for a commit that is thrown away. */
const ANY_NAME = ['-c', 'user.name=saip', '-c', 'user.email=saip@invalid']

const git = ({ dir }: Repository, args: string[], input?: string | Uint8Array): Promise<string> =>
  runGit(dir, args, { doing: `add the review to ${REVIEWS_REF}`, input })

/** As bytes, so that others' text is kept in whatever encoding it has. */
const noteBytes = async (repository: Repository, ref: string, commit: string): Promise<Buffer> => {
  const options = { doing: `read the note of ${commit}`, noneStatus: 1 }
  const blob = await runGit(repository.dir, ['notes', `--ref=${ref}`, 'list', commit], options)
  let bytes = Buffer.alloc(0)
  await readObjects(repository, 'blob', blob ? [blob] : [], (_, content) => {
    bytes = Buffer.from(content)
  })
  return bytes
}

/** The tree of the notes at `tip` with the block added, or none if it is there. It works on a ref of its own. */
const treeWithBlock = async (
  repository: Repository,
  tip: string | undefined,
  commit: string,
  block: string,
): Promise<{ review: SignedReview; tree?: string }> => {
  const scratch = `refs/notes/saip-${randomBytes(8).toString('hex')}`
  try {
    if (tip) await git(repository, ['update-ref', scratch, tip])
    const before = await noteBytes(repository, scratch, commit)
    const present = blocksInText(before.toString())
    const review = amongBlocks(block, present)
    if (!review.added) return { review }

    limitBlocks([...present, block], `With this one, the note of ${commit}`)
    const note = Buffer.concat([before, Buffer.from(gapAfter(before.toString()) + block)])
    if (note.length > MAX_OBJECT_BYTES)
      throw saipError(
        'SAIP_TOO_LARGE',
        `The note of ${commit} would be over ${MAX_OBJECT_BYTES} bytes; shorten it`,
      )
    const blob = await git(repository, ['hash-object', '-w', '--stdin'], note)
    await git(repository, [...ANY_NAME, 'notes', `--ref=${scratch}`, 'add', '--force', '-C', blob, commit])
    return { review, tree: await git(repository, ['rev-parse', '--verify', `${scratch}^{tree}`]) }
  } finally {
    await git(repository, ['update-ref', '-d', scratch]).catch(() => {})
  }
}

/** In the handle's name and in UTC, since git's own settings would give a pseudonym away. */
const commitTree = (repository: Repository, tree: string, parent: string | undefined, handle: string) => {
  const who = `${handle} <> ${Math.floor(Date.now() / 1000)} +0000`
  const headers = [
    `tree ${tree}`,
    ...(parent ? [`parent ${parent}`] : []),
    `author ${who}`,
    `committer ${who}`,
  ]
  return git(
    repository,
    ['hash-object', '-t', 'commit', '-w', '--stdin'],
    `${headers.join('\n')}\n\nAdd a review\n`,
  )
}

export const addToNote = async (
  repository: Repository,
  commit: string,
  block: string,
): Promise<SignedReview> => {
  const handle = blocksInText(block)[0]?.handle as string
  for (let tries = 1, inPlace = 0; ; tries++) {
    const tip = await findCommit(repository, REVIEWS_REF)
    const { review, tree } = await treeWithBlock(repository, tip, commit, block)
    if (!tree) return review
    const next = await commitTree(repository, tree, tip, handle)
    try {
      // This fails unless the ref is still at `tip`. It follows no link, which could lead to a branch.
      await git(repository, ['update-ref', '--no-deref', REVIEWS_REF, next, tip ?? ''])
      return review
    } catch (error) {
      await sleep(100 * Math.random())
      if ((await findCommit(repository, REVIEWS_REF)) === tip) inPlace++
      if (tries >= MAX_TRIES || inPlace >= MAX_TRIES_IN_PLACE) throw error
    }
  }
}
