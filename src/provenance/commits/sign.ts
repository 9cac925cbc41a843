// Writes a signer's trailers, and puts them into a message.

import { saipError } from '../../core/signing/error.js'
import { badOption } from '../../system/errors.js'
import { isBlankLine, readTrailers } from '../git/footer.js'
import { isObjectId } from '../git/repository.js'
import { handleOption, tierBySuffix, writeKeyName, writeSignature } from '../handles/handle.js'
import type { HandleSigner } from '../handles/signer.js'
import { nameOf, readAttribution, type Slot } from './attribution.js'
import { categoryFault } from './judge.js'
import { type Parts, readUnsigned, takeApart, type Unsigned } from './unsigned-message.js'

export interface SignCommitOptions {
  signer: Pick<HandleSigner, 'handle' | 'keyId' | 'sign'>
  /** The id of the commit's tree, as `git write-tree` prints it. */
  tree: string
  mode?: string
  executedBy?: string
  draftedWith?: string[]
}

const isActedBy = (line: string): boolean => /^Acted-By:/i.test(line)

/** The signer's lines in the draft's order. They go last, so that the signature is nearest to its `Acted-By`. */
const writeBlock = async ({ footer, own, shared }: Parts, options: SignCommitOptions): Promise<string[]> => {
  const { signer, tree, mode, executedBy, draftedWith = [] } = options
  if (!isObjectId(tree)) badOption('tree must be the whole id that `git write-tree` prints')
  const isBot = tierBySuffix(signer.handle) === 'bot'
  const linesFor = (name: Slot | 'Identity-Anchor', ...given: (string | undefined)[]): string[] => {
    const present = shared.filter((trailer) => nameOf(trailer) === name).map(({ value }) => value)
    const values = [...present, ...given.flatMap((each) => (each === undefined ? [] : handleOption(each)))]
    return [...new Map(values.map((value) => [value.toLowerCase(), `${name}: ${value}`])).values()]
  }
  const modes = linesFor('Acted-By-Mode', mode)
  // Only a squash may have several actors, so a mode's further members add just their signatures.
  const isFurtherMember =
    modes.length > 0 && footer.some(isActedBy) && !own.some((trailer) => nameOf(trailer) === 'Acted-By')
  return [
    ...(isBot || isFurtherMember ? [] : [`Acted-By: ${signer.handle}`]),
    ...modes,
    ...linesFor('Executed-By', executedBy, isBot ? signer.handle : undefined),
    ...linesFor('Drafted-With', ...draftedWith),
    `Identity-Signature: ${writeSignature(await signer.sign(Buffer.from(tree, 'hex')))}`,
    `Identity-Key-Id: ${writeKeyName(signer)}`,
    ...linesFor('Identity-Anchor'),
  ]
}

/** Without an `Acted-By` of its own, a signature below a review would be taken for that review's. */
const placeOf = (block: string[], footer: string[]): number => {
  if (block.some(isActedBy)) return footer.length
  const lastActor = footer.findLastIndex(isActedBy)
  const review = footer.findIndex((line, i) => i > lastActor && /^Reviewed-By:[ \t]*~/i.test(line))
  return review < 0 ? footer.length : review
}

/** Refuses what every verifier would call malformed, whatever DNS says. */
const checkFooter = (footer: string[]): void => {
  const { claims, errors } = readAttribution(readTrailers(`Title\n\n${footer.join('\n')}\n`))
  const [fault] = [
    ...errors,
    ...claims.flatMap((claim) => categoryFault(claim, tierBySuffix(claim.handle)) ?? []),
  ]
  if (fault)
    throw saipError('SAIP_BAD_TRAILER', `The commit would be malformed. ${fault}. Correct that trailer`)
}

/** Nothing but the trailers, for a message that is yet to be written. */
export const commitTrailers = async (options: SignCommitOptions): Promise<string[]> => {
  const block = await writeBlock({ body: [], footer: [], own: [], shared: [], isEmpty: true }, options)
  checkFooter(block)
  return block
}

/**
 * The footer goes below the comments, where it is the last paragraph whether or not git strips them.
 * A message with no text gets no trailers, so that git still refuses it.
 */
export const addTrailers = async (unsigned: Unsigned, options: SignCommitOptions): Promise<string> => {
  const parts = takeApart(unsigned, options.signer.handle)
  const tail = unsigned.tail.length ? unsigned.tail : ['']
  if (parts.isEmpty) return [...parts.body, ...parts.footer, ...unsigned.tail].join('\n')
  const carriageReturn = unsigned.lines[0]?.endsWith('\r') ? '\r' : ''
  const block = (await writeBlock(parts, options)).map((line) => line + carriageReturn)
  const place = placeOf(block, parts.footer)
  const footer = [...parts.footer.slice(0, place), ...block, ...parts.footer.slice(place)]
  checkFooter(footer)
  const body = parts.body.slice(0, parts.body.findLastIndex((line) => !isBlankLine(line)) + 1)
  return [...body, carriageReturn, ...footer, ...tail].join('\n')
}

/** The message with the signer's trailers in its footer, in place of any earlier ones of theirs. */
export const signCommitMessage = async (message: string, options: SignCommitOptions): Promise<string> => {
  const unsigned = readUnsigned(message, { prefix: '#', areStripped: false })
  if (takeApart(unsigned, options.signer.handle).isEmpty)
    badOption('The message has no text; give it a title')
  return addTrailers(unsigned, options)
}
