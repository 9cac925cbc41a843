// What a footer says of who made a commit, by the grammar of the draft's sections 6 and 10.2. Nothing is verified here.

import { quote, trimBlanks } from '../../core/text.js'
import type { Trailer } from '../git/footer.js'
import {
  isAnchor,
  isHandle,
  isModeHandle,
  plainHandle,
  readKeyName,
  readSignature,
  sameHandle,
} from '../handles/handle.js'

/** The trailers that name a handle, in the draft's order. */
export const SLOTS = ['Acted-By', 'Acted-By-Mode', 'Executed-By', 'Drafted-With'] as const

export type Slot = (typeof SLOTS)[number]

const NAMES = [...SLOTS, 'Identity-Signature', 'Identity-Key-Id', 'Identity-Anchor', 'Reviewed-By'] as const

type Name = (typeof NAMES)[number]

/** Each may cost a DNS query or a signature check. */
const MAX_TRAILERS = 512

const SPELLINGS = new Map(
  NAMES.flatMap((name): [string, Name][] => [
    [name, name],
    [name.toLowerCase(), name],
  ]),
)

/** The draft's spelling of a trailer's name, if the name is one of the draft's. */
export const nameOf = ({ name }: Trailer): Name | undefined =>
  SPELLINGS.get(name) ?? SPELLINGS.get(name.toLowerCase())

export interface Claim {
  slot: Slot
  /** In lower case. */
  handle: string
  trailer: Trailer
}

export interface SignaturePair {
  /** The key id's, in lower case. */
  handle: string
  keyId: string
  signature: Uint8Array
  /** The signature as written. */
  text: string
  /** The `Acted-By` that it counts for. */
  actor?: Trailer
}

export interface Attribution {
  claims: Claim[]
  /** Without those that are a review's. */
  pairs: SignaturePair[]
  anchors: string[]
  errors: string[]
}

/** An `Acted-By` or a `Reviewed-By`, and the proofs that it is nearest to. */
export interface Section {
  owner?: Trailer
  signatures: Trailer[]
  keyIds: Trailer[]
  anchors: Trailer[]
  witnesses: Trailer[]
}

/** `Reviewed-by: Name <address>` is an older custom, and no review of the draft's. */
const isOwner = (trailer: Trailer): boolean =>
  nameOf(trailer) === 'Acted-By' || (nameOf(trailer) === 'Reviewed-By' && trailer.value[0] === '~')

export const isReview = ({ owner }: Section): boolean => !!owner && nameOf(owner) === 'Reviewed-By'

/** Whether this handle's signature is part of a review here: the reviewer's, or a witness's. */
export const signsReview = (section: Section, handle: string): boolean =>
  isReview(section) && [section.owner, ...section.witnesses].some((by) => sameHandle(by?.value ?? '', handle))

export const sectionsOf = (trailers: Trailer[]): Section[] => {
  const owners = trailers.filter(isOwner)
  const sectionOf = (owner?: Trailer): Section => ({
    owner,
    signatures: [],
    keyIds: [],
    anchors: [],
    witnesses: [],
  })
  // The only owner has the proofs above it too.
  let section = sectionOf(owners.length === 1 ? owners[0] : undefined)
  const sections = [section]
  for (const trailer of trailers) {
    const name = nameOf(trailer)
    if (name === 'Identity-Signature') section.signatures.push(trailer)
    if (name === 'Identity-Key-Id') section.keyIds.push(trailer)
    if (name === 'Identity-Anchor') section.anchors.push(trailer)
    if (trailer.name.toLowerCase() === 'witnessed-by') section.witnesses.push(trailer)
    if (owners.length === 1 || !isOwner(trailer)) continue
    section = sectionOf(trailer)
    sections.push(section)
  }
  return sections
}

const A_HANDLE = 'a handle like ~ana.example'

const GRAMMAR: Record<Exclude<Name, 'Reviewed-By'>, [form: string, fits: (value: string) => unknown]> = {
  'Acted-By': [A_HANDLE, isHandle],
  // Another tier's handle passes here, to be refused as a category error.
  'Acted-By-Mode': [A_HANDLE, (value) => isModeHandle(value) || isHandle(value)],
  'Executed-By': ['a handle like ~deps.example.bot', isHandle],
  'Drafted-With': [A_HANDLE, isHandle],
  'Identity-Signature': ['ed25519:, 86 characters of base64url and ==', readSignature],
  'Identity-Key-Id': ['did:alter:~HANDLE#KEY-ID', readKeyName],
  'Identity-Anchor': ['identitylog://TIMEZ/sth/NUMBER#COMMIT', isAnchor],
}

const grammarFault = (trailer: Trailer): string | undefined => {
  const name = nameOf(trailer) as keyof typeof GRAMMAR
  const [form, fits] = GRAMMAR[name]
  if (!fits(trailer.value)) return `${name} is ${quote(trailer.value)}, and not ${form}`
  if (trimBlanks(trailer.text) === `${trailer.name}: ${trailer.value}`) return undefined
  return `${name} must be one line, with one space after its colon`
}

/** The first signature goes with the first key id, and so on. */
const pairsOf = (section: Section): SignaturePair[] => {
  const pairs: SignaturePair[] = []
  section.signatures.forEach(({ value }, i) => {
    const keyName = readKeyName(section.keyIds[i]?.value ?? '')
    const signature = readSignature(value)
    if (!keyName || !signature || signsReview(section, keyName.handle)) return
    const actor = sameHandle(keyName.handle, section.owner?.value ?? '') ? section.owner : undefined
    pairs.push({ handle: plainHandle(keyName.handle), keyId: keyName.keyId, signature, text: value, actor })
  })
  return pairs
}

export const readAttribution = (footer: Trailer[]): Attribution => {
  const trailers = footer.filter(nameOf)
  const found: Attribution = { claims: [], pairs: [], anchors: [], errors: [] }
  if (trailers.length > MAX_TRAILERS) {
    return { ...found, errors: [`The footer has more than ${MAX_TRAILERS} of the draft's trailers`] }
  }
  const isWellFormed = (trailer: Trailer): boolean => {
    const fault = grammarFault(trailer)
    if (fault) found.errors.push(fault)
    return !fault
  }
  for (const trailer of trailers) {
    const name = nameOf(trailer)
    const slot = SLOTS.find((each) => each === name)
    if (slot && isWellFormed(trailer))
      found.claims.push({ slot, handle: plainHandle(trailer.value), trailer })
  }
  if (found.claims.filter(({ slot }) => slot === 'Executed-By').length > 1) {
    found.errors.push('Executed-By may stand only once')
  }
  for (const section of sectionsOf(footer)) {
    found.pairs.push(...pairsOf(section))
    // A review's faults make that review malformed, and not the commit.
    if (isReview(section)) continue
    const { signatures, keyIds, anchors } = section
    signatures.forEach(isWellFormed)
    keyIds.forEach(isWellFormed)
    for (const anchor of anchors) if (isWellFormed(anchor)) found.anchors.push(anchor.value)
    if (signatures.length > keyIds.length) found.errors.push('Identity-Signature has no Identity-Key-Id')
    if (signatures.length < keyIds.length) found.errors.push('Identity-Key-Id has no Identity-Signature')
  }
  return found
}
