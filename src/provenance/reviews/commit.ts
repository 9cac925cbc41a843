// Reviews of a commit: in its footer, and in its note.

import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { type Commit, readCommits } from '../git/commit.js'
import { readTrailers } from '../git/footer.js'
import { readNotes } from '../git/notes.js'
import { findCommit, openRepository, type Repository, resolveCommit } from '../git/repository.js'
import { runGit } from '../git/run.js'
import { type HandleOptions, type HandleResolver, handleResolver } from '../handles/resolver.js'
import { blocksInFooter, blocksInText, type Digest, type Line, limitBlocks } from './block.js'
import { checkBlocks, type Review } from './check.js'
import { amongBlocks, type ReviewOptions, type SignedReview, signBlock } from './sign.js'

export const REVIEWS_REF = 'refs/notes/reviews'

export interface ReviewedCommit {
  id: string
  tree: string
  /** All of its footer. */
  trailers: Line[]
  /** Its note under `REVIEWS_REF`. */
  note?: string
}

const gitAlgorithmOf = (id: string): Digest['algorithm'] => (id.length === 40 ? 'git-sha1' : 'git-sha256')

/** The footer's reviews, then the note's. A commit with none costs next to nothing. */
export const reviewsOfCommit = async (
  { id, tree, trailers, note }: ReviewedCommit,
  resolver: HandleResolver,
): Promise<Review[]> => {
  if (note === undefined && !trailers.some(({ name }) => name.toLowerCase() === 'reviewed-by')) return []
  const named = ({ algorithm, hex }: Digest): Review['names'] => {
    if (algorithm !== gitAlgorithmOf(id)) return undefined
    if (hex === id) return 'commit'
    return hex === tree ? 'tree' : undefined
  }
  const inFooter = limitBlocks(blocksInFooter(trailers), `The footer of ${id}`)
  const inNote = limitBlocks(blocksInText(note ?? ''), `The note of ${id}`)
  return [
    ...(await checkBlocks(inFooter, { place: 'footer', named }, resolver)),
    ...(await checkBlocks(inNote, { place: 'note', named }, resolver)),
  ]
}

export interface InRepository {
  /** The default is the current folder. */
  repo?: string
}

/** Reading the object proves that the id is its digest, and that it is a commit. */
const openCommit = async (name: string, repo: string | undefined): Promise<[Repository, Commit]> => {
  const repository = await openRepository(repo)
  const [commit] = await readCommits(repository, [await resolveCommit(repository, name)])
  return [repository, commit as Commit]
}

const noteOf = async (repository: Repository, ref: string, id: string): Promise<string | undefined> =>
  (await readNotes(repository, ref, [id])).get(id)

export const checkCommitReviews = async (
  name: string,
  options: HandleOptions & InRepository = {},
): Promise<Review[]> => {
  const resolver = handleResolver(options)
  const [repository, { id, tree, message }] = await openCommit(name, options.repo)
  const note = await noteOf(repository, REVIEWS_REF, id)
  return reviewsOfCommit({ id, tree, trailers: readTrailers(message), note }, resolver)
}

/**
 * A commit of the notes that follows `tip` and has the block added, on no ref. It is in the handle's name and
 * in UTC, since git's own settings would give a pseudonym away.
 */
const notesWithBlock = async (
  { dir }: Repository,
  tip: string | undefined,
  id: string,
  block: string,
  by: string,
) => {
  const git = (args: string[], input?: string) =>
    runGit(dir, args, { doing: 'add the review to the notes', input })
  const scratch = `refs/notes/saip-${randomBytes(8).toString('hex')}`
  try {
    if (tip) await git(['update-ref', scratch, tip])
    const anyone = ['-c', 'user.name=saip', '-c', 'user.email=saip@invalid']
    await git([...anyone, 'notes', `--ref=${scratch}`, 'append', '--file=-', id], block)
    const tree = await git(['rev-parse', '--verify', `${scratch}^{tree}`])
    const who = `${by} <> ${Math.floor(Date.now() / 1000)} +0000`
    const headers = [`tree ${tree}`, ...(tip ? [`parent ${tip}`] : []), `author ${who}`, `committer ${who}`]
    return await git(
      ['hash-object', '-t', 'commit', '-w', '--stdin'],
      `${headers.join('\n')}\n\nReview ${id}\n`,
    )
  } finally {
    await git(['update-ref', '-d', scratch]).catch(() => {})
  }
}

const MAX_TRIES = 20

/** Adds a review to the commit's note, which changes no hash and keeps every block that is there. */
export const reviewCommit = async (
  name: string,
  options: ReviewOptions & InRepository,
): Promise<SignedReview> => {
  const [repository, { id }] = await openCommit(name, options.repo)
  const block = await signBlock({ algorithm: gitAlgorithmOf(id), hex: id }, options)
  const by = blocksInText(block)[0]?.handle as string
  for (let tries = 1; ; tries++) {
    const tip = await findCommit(repository, REVIEWS_REF)
    const present = blocksInText((tip && (await noteOf(repository, tip, id))) ?? '')
    const review = amongBlocks(block, present)
    if (!review.added) return review
    limitBlocks([...present, block], `With this one, the note of ${id}`)
    const next = await notesWithBlock(repository, tip, id, block, by)
    try {
      // `git notes` would overwrite what another reviewer added meanwhile. This fails unless the ref is still at `tip`.
      await runGit(repository.dir, ['update-ref', '--no-deref', REVIEWS_REF, next, tip ?? ''], {
        doing: `update ${REVIEWS_REF}`,
      })
      return review
    } catch (error) {
      await sleep(100 * Math.random())
      const hasMoved = (await findCommit(repository, REVIEWS_REF)) !== tip
      if (tries >= (hasMoved ? MAX_TRIES : 3)) throw error
    }
  }
}
