import type { Review } from '../reviews/check.js'

/** From worst to best. */
export const COMMIT_STATES = ['malformed', 'unverified', 'anonymous', 'claimed', 'verified'] as const

export type CommitState = (typeof COMMIT_STATES)[number]

export interface CommitSignature {
  /** The handle in its key id, in lower case. */
  handle: string
  keyId: string
  /** `claimed` if there is no key to check it with. */
  state: 'verified' | 'unverified' | 'claimed'
  /** The key that verified it, as `ed25519:<base64url>`. */
  key?: string
  /** Whether the resolver validated the handle's records. */
  dnssec: boolean
  /** Why it is not verified. */
  reason?: string
}

/** An `Acted-By`, or an `Acted-By-Mode`. On a commit that is `malformed` or `unverified`, none is to be believed. */
export interface CommitActor {
  /** In lower case. */
  handle: string
  state: 'verified' | 'unverified' | 'claimed'
  /** The keys that verified, as `ed25519:<base64url>`. A mode has those of its members. */
  keys: string[]
  /** Whether the resolver validated every record that this rests on. */
  dnssec: boolean
  /** Why it is not verified. */
  reason?: string
  /** Only a mode has this: the members whose signatures count, and how many it takes, if that is known. */
  mode?: { signers: string[]; needed?: number }
}

export interface CommitWarning {
  code: 'hidden-trailers' | 'dropped-attribution' | 'broken-signature' | 'stray-signature' | 'history-cut'
  message: string
}

export interface CommitCheck {
  commit: string
  state: CommitState
  tree: string
  parents: string[]
  /** Parents that were not checked and are not behind the range's base, as where a shallow clone ends. */
  missingParents: string[]
  /** The message's first line, cut to 200 characters. It is someone's text. */
  subject: string
  actors: CommitActor[]
  executedBy?: string
  /** Never verified. */
  draftedWith: string[]
  /** Every signature in the footer that is not a review's. */
  signatures: CommitSignature[]
  /** Never resolved. */
  anchors: string[]
  /** Why it is `malformed`. Each names its trailer. */
  errors: string[]
  warnings: CommitWarning[]
  /** Those of the footer, then those of the note. */
  reviews: Review[]
}
