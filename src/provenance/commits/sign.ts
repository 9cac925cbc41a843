// Puts a signer's trailers into a message that git has not cleaned up yet.

import { saipError } from '../../core/signing/error.js'
import { badOption } from '../../system/errors.js'
import { findFooter, isBlankLine, readTrailers, SCISSORS, type Trailer } from '../git/footer.js'
import { isObjectId } from '../git/repository.js'
import {
  handleOption,
  readKeyName,
  sameHandle,
  tierBySuffix,
  writeKeyName,
  writeSignature,
} from '../handles/handle.js'
import type { HandleSigner } from '../handles/signer.js'
import { isReview, nameOf, readAttribution, type Slot, sectionsOf } from './attribution.js'
import { categoryFault } from './judge.js'

export interface SignCommitOptions {
  signer: Pick<HandleSigner, 'handle' | 'keyId' | 'sign'>
  /** The id of the commit's tree, as `git write-tree` prints it. */
  tree: string
  mode?: string
  executedBy?: string
  draftedWith?: string[]
}

/** A message as a hook gets it. */
export interface Draft {
  /** The lines above the scissors line. */
  lines: string[]
  /** The scissors line and what follows, which git drops. */
  tail: string[]
  isComment(line: number): boolean
}

export interface Comments {
  /** What a comment starts with. */
  prefix: string
  /** Git keeps comments unless an editor was opened. A first line such as `#12 is mended` is then the title. */
  areStripped: boolean
}

export const readDraft = (message: string, { prefix, areStripped }: Comments): Draft => {
  const all = message.split('\n')
  const cut = all.findIndex((line) => line.replace(/\r$/, '') === `${prefix} ${SCISSORS}`)
  const lines = cut < 0 ? all : all.slice(0, cut)
  const isComment = (line: number) => !!lines[line]?.startsWith(prefix) && (areStripped || line > 0)
  return { lines, tail: cut < 0 ? [] : all.slice(cut), isComment }
}

/** Each paragraph, as the numbers of its lines that are not comments. */
const paragraphsOf = ({ lines, isComment }: Draft): number[][] => {
  const paragraphs: number[][] = [[]]
  lines.forEach((text, line) => {
    if (isBlankLine(text)) paragraphs.push([])
    else if (!isComment(line)) paragraphs.at(-1)?.push(line)
  })
  return paragraphs.filter(({ length }) => length)
}

/** A paragraph's trailers if git would take it for a footer, each with its line in the draft. */
const trailersOf = ({ lines }: Draft, paragraph: number[]): Trailer[] =>
  findFooter(['Title', '', ...paragraph.map((line) => lines[line] as string), '']).trailers.map(
    (trailer) => ({
      ...trailer,
      line: paragraph[trailer.line - 2] as number,
    }),
  )

/** The signer's `Acted-By` and proofs, also half a pair, but not a review of theirs. */
const ownTrailers = (trailers: Trailer[], handle: string): Trailer[] =>
  sectionsOf(trailers).flatMap((section) => {
    const { owner, signatures, keyIds } = section
    const isOwner = !!owner && sameHandle(owner.value, handle)
    if (isOwner && isReview(section)) return []
    const isOwnPair = (_: Trailer, i: number): boolean => {
      const signer = readKeyName(keyIds[i]?.value ?? '')?.handle
      return signer ? sameHandle(signer, handle) : isOwner
    }
    return [...(isOwner ? [owner] : []), ...signatures.filter(isOwnPair), ...keyIds.filter(isOwnPair)]
  })

/** The trailers that are no one actor's, and so move to their place in the order. */
const sharedTrailers = (trailers: Trailer[], own: Trailer[]): Trailer[] => {
  const hasOthers = sectionsOf(trailers).some(({ owner }) => owner && !own.includes(owner))
  const names = ['Acted-By-Mode', 'Executed-By', 'Drafted-With', ...(hasOthers ? [] : ['Identity-Anchor'])]
  return trailers.filter((trailer) => names.includes(nameOf(trailer) ?? ''))
}

interface Parts {
  /** Everything above the footer, comments too. */
  body: string[]
  /** The footer's lines that stay as they are. */
  footer: string[]
  own: Trailer[]
  shared: Trailer[]
  /** Git would refuse it for having no text. */
  isEmpty: boolean
}

const takeApart = (draft: Draft, handle: string): Parts => {
  const paragraphs = paragraphsOf(draft)
  const own: Trailer[] = []
  const shared: Trailer[] = []
  let footer = new Set<number>()
  paragraphs.forEach((paragraph, i) => {
    const trailers = trailersOf(draft, paragraph)
    const mine = ownTrailers(trailers, handle)
    const isFooter = i > 0 && i === paragraphs.length - 1 && trailers.length > 0
    if (isFooter) footer = new Set(paragraph)
    // An earlier footer of ours lies higher up after a squash, or when a paragraph was added below it.
    if (!isFooter && !mine.some((trailer) => nameOf(trailer) === 'Identity-Key-Id')) return
    for (const trailer of mine) own.push(trailer)
    for (const trailer of sharedTrailers(trailers, mine)) shared.push(trailer)
  })
  const taken = new Set(
    [...own, ...shared].flatMap(({ line, text }) => text.split('\n').map((_, i) => line + i)),
  )
  const isText = (line: number) => !taken.has(line) && !draft.lines[line]?.startsWith('Signed-off-by: ')
  return {
    body: draft.lines.filter((_, line) => !taken.has(line) && !footer.has(line)),
    footer: draft.lines.filter((_, line) => !taken.has(line) && footer.has(line)),
    own,
    shared,
    isEmpty: !paragraphs.some((paragraph) => paragraph.some(isText)),
  }
}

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
    modes.length > 0 &&
    footer.some((line) => /^Acted-By:/i.test(line)) &&
    !own.some((trailer) => nameOf(trailer) === 'Acted-By')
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
export const signDraft = async (draft: Draft, options: SignCommitOptions): Promise<string> => {
  const parts = takeApart(draft, options.signer.handle)
  const tail = draft.tail.length ? draft.tail : ['']
  if (parts.isEmpty) return [...parts.body, ...parts.footer, ...draft.tail].join('\n')
  const carriageReturn = draft.lines[0]?.endsWith('\r') ? '\r' : ''
  const block = (await writeBlock(parts, options)).map((line) => line + carriageReturn)
  const footer = [...parts.footer, ...block]
  checkFooter(footer)
  const body = parts.body.slice(0, parts.body.findLastIndex((line) => !isBlankLine(line)) + 1)
  return [...body, carriageReturn, ...footer, ...tail].join('\n')
}

/** The message with the signer's trailers in its footer, in place of any earlier ones of theirs. */
export const signCommitMessage = async (message: string, options: SignCommitOptions): Promise<string> => {
  const draft = readDraft(message, { prefix: '#', areStripped: false })
  if (takeApart(draft, options.signer.handle).isEmpty) badOption('The message has no text; give it a title')
  return signDraft(draft, options)
}
