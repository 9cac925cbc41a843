// Holds what a footer says against DNS and the commit's tree: the draft's sections 9 and 10.4.

import { isModeHandle, type Tier, tierBySuffix } from '../handles/handle.js'
import { checkSignature, type ResolvedHandle, whyNoKey } from '../handles/resolver.js'
import type { Attribution, Claim, Slot } from './attribution.js'
import type { CommitActor, CommitCheck, CommitSignature, CommitState } from './result.js'
import type { ProvedBy } from './second-thread.js'

/** Has every handle of the attribution. */
export type LookUp = (handle: string) => ResolvedHandle

const TIER_OF_SLOT: Record<Slot, Tier> = {
  'Acted-By': 'sovereign',
  'Acted-By-Mode': 'mode',
  'Executed-By': 'bot',
  'Drafted-With': 'instrument',
}

const TIER_IN_WORDS: Record<Tier, string> = {
  sovereign: 'a sovereign',
  mode: 'a mode',
  bot: 'a bot',
  instrument: 'an instrument',
  speaking: 'a pseudonym',
}

/** A handle of no known tier fits any slot that its name allows. */
export const categoryFault = ({ slot, handle }: Claim, tier: Tier | undefined): string | undefined => {
  const wanted = TIER_OF_SLOT[slot]
  const rule = `Category error: ${slot} takes ${TIER_IN_WORDS[wanted]}`
  if (tier && tier !== wanted) return `${rule}, and ${handle} is ${TIER_IN_WORDS[tier]}`
  if (wanted === 'bot' && tierBySuffix(handle) !== 'bot')
    return `${rule}, and ${handle} is not like ~NAME.bot`
  if (wanted === 'mode' && !isModeHandle(handle)) return `${rule}, and ${handle} is not like ~ORG.NAME`
  return undefined
}

const hasFailed = ({ state }: { state: CommitState }): boolean => state === 'unverified'

const keysOf = (signatures: CommitSignature[]): string[] => {
  const keys: string[] = []
  for (const { key } of signatures) if (key && !keys.includes(key)) keys.push(key)
  return keys
}

const judgeSovereign = ({ handle, dnssec }: ResolvedHandle, own: CommitSignature[]): CommitActor => {
  const failed = own.find(hasFailed)
  if (failed) return { handle, state: 'unverified', keys: [], dnssec, reason: failed.reason }
  const keys = keysOf(own)
  if (keys.length) return { handle, state: 'verified', keys, dnssec }
  return { handle, state: 'claimed', keys, dnssec, reason: own[0]?.reason ?? 'no signature counts for it' }
}

/** One signature for each member and for each key, so that nobody is a quorum alone. */
const distinct = (signatures: CommitSignature[]): CommitSignature[] => {
  const kept: CommitSignature[] = []
  for (const signature of signatures) {
    if (!kept.some(({ handle, key }) => handle === signature.handle || key === signature.key))
      kept.push(signature)
  }
  return kept
}

const whyNoQuorum = (mode: ResolvedHandle): string => {
  if (mode.membersUri) return 'its members are behind a URI, which is not fetched'
  if (mode.published && !mode.faults.length) return `${mode.name} gives it no threshold and members`
  return whyNoKey(mode, undefined)
}

const judgeMode = (mode: ResolvedHandle, signatures: CommitSignature[], lookUp: LookUp): CommitActor => {
  const { handle, threshold, members, refused, dnssec } = mode
  if (refused || !threshold || !members) {
    const state = refused ? 'unverified' : 'claimed'
    return { handle, state, keys: [], dnssec, reason: refused ?? whyNoQuorum(mode), mode: { signers: [] } }
  }
  const counted = distinct(
    signatures.filter(
      (each) =>
        each.state === 'verified' &&
        members.includes(each.handle) &&
        lookUp(each.handle).tier === 'sovereign',
    ),
  )
  // With more members than the denominator, the threshold is a share of them.
  const { numerator, denominator } = threshold
  const needed = Math.max(numerator, Math.ceil((numerator * members.length) / denominator))
  const isMet = counted.length >= needed
  return {
    handle,
    state: isMet ? 'verified' : 'unverified',
    keys: keysOf(counted),
    dnssec: dnssec && counted.every((each) => each.dnssec),
    ...(!isMet && {
      reason: `it needs the signatures of ${needed} of its members, and has ${counted.length}`,
    }),
    mode: { signers: counted.map((each) => each.handle), needed },
  }
}

export type Judgement = Pick<CommitCheck, 'state' | 'actors' | 'signatures' | 'errors'>

const stateOf = ({ errors, actors, signatures }: Omit<Judgement, 'state'>): CommitState => {
  if (errors.length) return 'malformed'
  if (actors.some(hasFailed) || signatures.some(hasFailed)) return 'unverified'
  if (!actors.length) return 'anonymous'
  return actors.every(({ state }) => state === 'verified') ? 'verified' : 'claimed'
}

export const judge = (
  { claims, pairs, errors: faults }: Attribution,
  tree: string,
  lookUp: LookUp,
  provedBy?: ProvedBy,
): Judgement => {
  const errors = [...faults]
  const signed = Buffer.from(tree, 'hex')
  const signatures = pairs.map((pair): CommitSignature => {
    const { handle, keyId, signature } = pair
    const resolved = lookUp(handle)
    const verdict = checkSignature(resolved, keyId, signed, signature, provedBy?.(pair))
    return { handle, keyId, dnssec: resolved.dnssec, ...verdict }
  })
  const actors: CommitActor[] = []
  for (const claim of claims) {
    const resolved = lookUp(claim.handle)
    const fault = categoryFault(claim, resolved.tier)
    if (fault) errors.push(fault)
    else if (claim.slot === 'Acted-By-Mode') actors.push(judgeMode(resolved, signatures, lookUp))
    else if (claim.slot === 'Acted-By') {
      const own = signatures.filter((_, i) => pairs[i]?.actor === claim.trailer)
      actors.push(judgeSovereign(resolved, own))
    }
  }
  return { state: stateOf({ errors, actors, signatures }), actors, signatures, errors }
}
