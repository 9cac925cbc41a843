// Writes a review block.

import { fromHex } from '../../core/bytes.js'
import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'
import {
  handleOption,
  keyIdOption,
  sameHandle,
  tierBySuffix,
  writeKeyName,
  writeSignature,
} from '../handles/handle.js'
import type { HandleSigner } from '../handles/signer.js'
import {
  type Block,
  bindingMessage,
  blocksInText,
  type Digest,
  digestOf,
  STANCES,
  type Stance,
  stanceOf,
} from './block.js'
import { categoryFault, type TierOf } from './check.js'

export interface ReviewOptions {
  signer: HandleSigner
  stance: Stance
  /** Handles of people who saw the review made. */
  witnesses?: string[]
  /** Handles of AI tools that helped with it. */
  draftedWith?: string[]
}

export interface SignedReview {
  /** The block's lines, each ended by LF. */
  block: string
  /** Its `Review-Of`. */
  of: string
  /** False if the same block was there already. */
  added: boolean
  /** Other stances that this handle has taken on the same content. They still stand. */
  earlier: Stance[]
}

/** The handles that a review would name. Throws if one is of the wrong tier. */
export const namedIn = async (
  { signer, witnesses = [], draftedWith = [] }: ReviewOptions,
  tierOf: TierOf = async (handle) => tierBySuffix(handle),
) => {
  const named = {
    handle: handleOption(signer.handle),
    witnesses: [...new Set(witnesses.map(handleOption))],
    instruments: [...new Set(draftedWith.map(handleOption))],
  }
  if (named.witnesses.some((witness) => sameHandle(witness, named.handle)))
    badOption(`${named.handle} cannot witness its own review; name someone else`)
  const fault = await categoryFault(named, tierOf)
  return fault ? badOption(`Cannot sign the review: ${fault}`) : named
}

const sameValues = (a: Block, b: Block): boolean => JSON.stringify(a) === JSON.stringify(b)

/** The caller has computed `digest` itself: a signature on a digest from elsewhere could be an author's. */
export const signBlock = async (digest: Digest, options: ReviewOptions): Promise<string> => {
  const { signer, stance } = options
  if (!STANCES.includes(stance)) badOption(`The stance ${quote(stance)} is not one of ${STANCES.join(', ')}`)
  const { handle, witnesses, instruments } = await namedIn(options)
  const of = `${digest.algorithm}:${digest.hex}`
  const block = [
    `Reviewed-By: ${handle}`,
    `Review-Stance: ${stance}`,
    `Review-Of: ${of}`,
    ...witnesses.map((witness) => `Witnessed-By: ${witness}`),
    ...instruments.map((instrument) => `Drafted-With: ${instrument}`),
    `Identity-Signature: ${writeSignature(await signer.sign(fromHex(digest.hex)))}`,
    `Identity-Key-Id: ${writeKeyName({ handle, keyId: keyIdOption(signer.keyId) })}`,
    `Review-Binding: ${writeSignature(await signer.sign(bindingMessage({ handle, stance, of })))}`,
    '',
  ].join('\n')
  const fault = blocksInText(block)[0]?.fault
  return fault ? badOption(`Cannot sign the review: ${fault}`) : block
}

/** How a new block stands to those that are there. */
export const amongBlocks = (block: string, present: Block[]): SignedReview => {
  const own = blocksInText(block)[0] as Block
  const earlier = present
    .filter(({ handle, of }) => sameHandle(handle, own.handle) && digestOf(of)?.hex === digestOf(own.of)?.hex)
    .flatMap(({ stance }) => stanceOf(stance) ?? [])
    .filter((stance) => stance !== own.stance)
  const added = !present.some((other) => sameValues(other, own))
  return { block, of: own.of as string, added, earlier: [...new Set(earlier)] }
}

/** What must follow `text`, so that a block after it starts a paragraph. */
export const gapAfter = (text: string): string => {
  if (!text || /\n\r?\n$/.test(text)) return ''
  return text.endsWith('\n') ? '\n' : '\n\n'
}
