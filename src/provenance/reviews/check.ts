// Gives a block its state, in the order of the draft's "Verifier Behaviour".

import { fromHex } from '../../core/bytes.js'
import type { Tier } from '../handles/handle.js'
import { checkSignature, type HandleResolver, type ResolvedHandle } from '../handles/resolver.js'
import { type Block, bindingMessage, type Digest, digestOf, type Stance, stanceOf } from './block.js'

export type ReviewState =
  'verified' | 'verified-pseudonymous' | 'claimed' | 'unverified' | 'hash-mismatch' | 'malformed'

export interface Review {
  /** As written. In a `malformed` review it may be any text. */
  handle: string
  stance: Stance | null
  state: ReviewState
  /** Whether the key that signed the digest also signed the handle and the stance. If not, anyone may have changed them. */
  bound: boolean
  /** The key that verified it, as `ed25519:<base64url>`. */
  key?: string
  keyId?: string
  /** `Review-Of`, as written. */
  of?: string
  /** What `Review-Of` is the digest of. None if it is of something else. */
  names?: 'commit' | 'tree' | 'file'
  /** Where the block stands. `beside` is a file of reviews. */
  place: 'footer' | 'note' | 'file' | 'beside'
  /** No signature covers these two. */
  witnesses: { handle: string; state: 'claimed' }[]
  draftedWith: string[]
  anchor?: string
  /** Whether the resolver validated the reviewer's records. */
  dnssec: boolean
  /** Why it is not verified. */
  reason?: string
}

/** What is under review. */
export interface Subject {
  place: Review['place']
  /** Computes the subject's digests, and says which one this is. */
  named(digest: Digest): Review['names']
  /** Its digest is also what an author signs, so the draft's signature alone shows no review. */
  needsBinding?: boolean
}

export const isVerified = ({ state }: Review): boolean =>
  state === 'verified' || state === 'verified-pseudonymous'

const SLOTS: [trailer: string, Tier[], (block: Named) => string[]][] = [
  ['Reviewed-By', ['sovereign', 'speaking'], ({ handle }) => [handle]],
  ['Witnessed-By', ['sovereign'], ({ witnesses }) => witnesses],
  ['Drafted-With', ['instrument'], ({ instruments }) => instruments],
]

type Named = Pick<Block, 'handle' | 'witnesses' | 'instruments'>

export type TierOf = (handle: string) => Promise<Tier | undefined>

export const categoryFault = async (block: Named, tierOf: TierOf): Promise<string | undefined> => {
  for (const [trailer, tiers, handlesIn] of SLOTS) {
    for (const handle of handlesIn(block)) {
      const tier = await tierOf(handle)
      if (tier && !tiers.includes(tier))
        return `category error: ${trailer} takes the tier ${tiers.join(' or ')}, and that of ${handle} is ${tier}`
    }
  }
  return undefined
}

type Verdict = Pick<Review, 'state' | 'reason' | 'key'> & { bound?: boolean }

const checkSignatures = (block: Block, reviewer: ResolvedHandle): Verdict => {
  const { signed, binding, otherSigner } = block
  if (!signed) {
    const reason = otherSigner
      ? `its signature is by ${otherSigner}, not by the reviewer`
      : 'it is not signed'
    return { state: 'claimed', reason }
  }
  const hex = digestOf(block.of)?.hex ?? ''
  const verdict = checkSignature(reviewer, signed.keyId, fromHex(hex), signed.signature)
  if (verdict.state !== 'claimed' && (!hex || hex.length % 2))
    return {
      state: 'unverified',
      reason: 'it has no Review-Of with a whole digest, so nothing says what was signed',
    }
  if (verdict.state !== 'verified' || !binding) return verdict
  if (checkSignature(reviewer, signed.keyId, bindingMessage(block), binding).key === verdict.key)
    return { ...verdict, bound: true }
  return {
    state: 'unverified',
    reason: 'Review-Binding does not verify: the stance or the handle was changed',
  }
}

const MISMATCH =
  'Review-Of is the digest of something else: this was altered, or the review is of another version'

export const checkBlock = async (
  block: Block,
  subject: Subject,
  resolver: HandleResolver,
): Promise<Review> => {
  const digest = digestOf(block.of)
  const review: Review = {
    handle: block.handle,
    stance: stanceOf(block.stance) ?? null,
    state: 'malformed',
    bound: false,
    keyId: block.signed?.keyId,
    of: block.of,
    names: digest && subject.named(digest),
    place: subject.place,
    witnesses: [...new Set(block.witnesses)].map((handle) => ({ handle, state: 'claimed' })),
    draftedWith: block.instruments,
    anchor: block.anchor,
    dnssec: false,
  }
  const fault =
    block.fault ?? (await categoryFault(block, async (handle) => (await resolver.resolve(handle)).tier))
  if (fault) return { ...review, reason: fault }

  const reviewer = await resolver.resolve(block.handle)
  const checked = { ...review, dnssec: reviewer.dnssec, ...checkSignatures(block, reviewer) }
  if (checked.state !== 'verified')
    return digest && !review.names ? { ...checked, reason: `${checked.reason}; and ${MISMATCH}` } : checked
  if (!review.names) return { ...checked, state: 'hash-mismatch', reason: MISMATCH }
  if (subject.needsBinding && !checked.bound) {
    const reason = "the file is a git object, so this signature may be an author's"
    return { ...checked, state: 'unverified', key: undefined, reason }
  }
  return reviewer.tier === 'speaking' ? { ...checked, state: 'verified-pseudonymous' } : checked
}

export const checkBlocks = async (
  blocks: Block[],
  subject: Subject,
  resolver: HandleResolver,
): Promise<Review[]> => {
  const reviews: Review[] = []
  for (const block of blocks) reviews.push(await checkBlock(block, subject, resolver))
  return reviews
}
