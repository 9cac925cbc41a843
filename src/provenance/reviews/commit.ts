// Reviews of a commit: in its footer, and in its note.

import { type Commit, readCommits } from '../git/commit.js'
import { readTrailers } from '../git/footer.js'
import { readNotes } from '../git/notes.js'
import { openRepository, type Repository, resolveCommit } from '../git/repository.js'
import { gitError } from '../git/run.js'
import { type HandleOptions, type HandleResolver, handleResolver } from '../handles/resolver.js'
import { blocksInFooter, blocksInText, type Digest, type Line, limitBlocks } from './block.js'
import { checkBlocks, type Review } from './check.js'
import { addToNote, REVIEWS_REF } from './note.js'
import { type ReviewOptions, type SignedReview, signBlock } from './sign.js'

export { REVIEWS_REF }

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
  const id = await resolveCommit(repository, name)
  // Git prefers a ref, so whoever can push a tag could otherwise choose what a short hash signs.
  if (/^[\da-f]{7,}$/i.test(name) && !id.startsWith(name.toLowerCase()))
    throw gitError(
      `${name} looks like a hash, but is a branch or a tag at ${id}. Give the whole hash that you mean`,
    )
  const [commit] = await readCommits(repository, [id])
  return [repository, commit as Commit]
}

export const checkCommitReviews = async (
  name: string,
  options: HandleOptions & InRepository = {},
): Promise<Review[]> => {
  const resolver = handleResolver(options)
  const [repository, { id, tree, message }] = await openCommit(name, options.repo)
  const note = (await readNotes(repository, REVIEWS_REF, [id])).get(id)
  return reviewsOfCommit({ id, tree, trailers: readTrailers(message), note }, resolver)
}

/** Adds a review to the commit's note, which changes no hash and keeps every block that is there. */
export const reviewCommit = async (
  name: string,
  options: ReviewOptions & InRepository,
): Promise<SignedReview> => {
  const [repository, { id }] = await openCommit(name, options.repo)
  const block = await signBlock({ algorithm: gitAlgorithmOf(id), hex: id }, options)
  return addToNote(repository, id, block)
}
