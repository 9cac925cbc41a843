// A review block: its trailers, and what its two signatures cover.

import { saipError } from '../../core/signing/error.js'
import { quote, trimBlanks } from '../../core/text.js'
import type { Trailer } from '../git/footer.js'
import { isAnchor, isHandle, readKeyName, readSignature, sameHandle } from '../handles/handle.js'

export const STANCES = ['accept', 'reject', 'revise', 'endorse', 'dispute'] as const

export type Stance = (typeof STANCES)[number]

export const ALGORITHMS = ['sha256', 'sha512', 'git-sha1', 'git-sha256'] as const

export type Algorithm = (typeof ALGORITHMS)[number]

/** In one footer, note or file. */
export const MAX_BLOCKS = 256
/** Witnesses, and as many instruments, in one block. */
export const MAX_NAMED = 16

/** Values are as they stand in the block. */
export interface Block {
  handle: string
  stance?: string
  of?: string
  witnesses: string[]
  instruments: string[]
  /** The reviewer's own signature. */
  signed?: { signature: Uint8Array; keyId: string }
  /** Whose key signed, if it was only someone else's. */
  otherSigner?: string
  binding?: Uint8Array
  anchor?: string
  /** How it breaks the grammar. */
  fault?: string
}

export type Line = Pick<Trailer, 'name' | 'value' | 'text'>

export const stanceOf = (value: string | undefined): Stance | undefined =>
  STANCES.find((stance) => stance === value?.toLowerCase())

export interface Digest {
  algorithm: Algorithm
  /** In lower case. */
  hex: string
}

export const digestOf = (value: string | undefined): Digest | undefined => {
  const [, name, hex] = /^([\w-]+):([\da-f]+)$/.exec(value?.toLowerCase() ?? '') ?? []
  const algorithm = ALGORITHMS.find((each) => each === name)
  return algorithm && hex ? { algorithm, hex } : undefined
}

/** What `Review-Binding` signs. */
export const bindingMessage = ({
  handle,
  stance = '',
  of,
}: Pick<Block, 'handle' | 'stance' | 'of'>): Buffer =>
  Buffer.from(`saip-review-v1;by=${handle};stance=${stance};of=${of}`)

const A_HANDLE = { form: 'a handle like ~ana.example', fits: isHandle }
const A_SIGNATURE = { form: 'ed25519: and 88 characters of base64url', fits: readSignature }

const GRAMMAR = {
  'Reviewed-By': { ...A_HANDLE, most: 1 },
  'Review-Stance': { form: `one of ${STANCES.join(', ')}`, fits: stanceOf, most: 1 },
  'Review-Of': { form: `one of ${ALGORITHMS.join(', ')}, then ":" and hex digits`, fits: digestOf, most: 1 },
  'Witnessed-By': { ...A_HANDLE, most: MAX_NAMED },
  'Drafted-With': { ...A_HANDLE, most: MAX_NAMED },
  'Identity-Signature': { ...A_SIGNATURE, most: MAX_BLOCKS },
  'Identity-Key-Id': { form: 'did:alter:~handle#key-id', fits: readKeyName, most: MAX_BLOCKS },
  'Identity-Anchor': { form: 'identitylog://TIME/sth/N#COMMIT', fits: isAnchor, most: 1 },
  'Review-Binding': { ...A_SIGNATURE, most: 1 },
}

type Name = keyof typeof GRAMMAR

const NAMES = new Map(Object.keys(GRAMMAR).map((name) => [name.toLowerCase(), name as Name]))

const nameOf = ({ name }: Line): Name | undefined => NAMES.get(name.toLowerCase())

export const isBlockLine = (line: Line): boolean => !!nameOf(line)

const grammarFault = (lines: Line[]): string | undefined => {
  const counts = new Map<Name, number>()
  for (const line of lines) {
    const name = nameOf(line)
    if (!name) continue
    const { form, fits, most } = GRAMMAR[name]
    if (!fits(line.value)) return `${name} is ${quote(line.value)}, but must be ${form}`
    if (trimBlanks(line.text) !== `${line.name}: ${line.value}`)
      return `${name} must be one line, with one space after its colon`
    const count = (counts.get(name) ?? 0) + 1
    if (count > most) return `the block has more than ${most === 1 ? 'one' : most} ${name}`
    counts.set(name, count)
  }
  if (counts.get('Identity-Signature') === counts.get('Identity-Key-Id')) return undefined
  return 'Identity-Signature and Identity-Key-Id must come together'
}

const readBlock = (lines: Line[]): Block => {
  const all = (name: Name): string[] =>
    lines.filter((line) => nameOf(line) === name).map(({ value }) => value)
  const block: Block = {
    handle: all('Reviewed-By')[0] as string,
    stance: all('Review-Stance')[0],
    of: all('Review-Of')[0],
    witnesses: all('Witnessed-By').filter(isHandle).slice(0, MAX_NAMED),
    instruments: all('Drafted-With').filter(isHandle).slice(0, MAX_NAMED),
    fault: grammarFault(lines),
  }
  if (block.fault) return block

  const signatures = all('Identity-Signature').flatMap((value) => readSignature(value) ?? [])
  const pairs = all('Identity-Key-Id')
    .flatMap((value) => readKeyName(value) ?? [])
    .map((keyName, i) => ({ ...keyName, signature: signatures[i] as Uint8Array }))
  const [signed, second] = pairs.filter(({ handle }) => sameHandle(handle, block.handle))
  if (second) return { ...block, fault: 'the block has more than one Identity-Signature of its reviewer' }
  return {
    ...block,
    signed,
    otherSigner: signed ? undefined : pairs[0]?.handle,
    binding: readSignature(all('Review-Binding')[0] ?? ''),
    anchor: all('Identity-Anchor')[0],
  }
}

const isReviewedBy = (line: Line): boolean => nameOf(line) === 'Reviewed-By'

/** Many projects write `Reviewed-by: Name <address>`. That is no block, unless a block's other trailers come with it alone. */
const withoutOtherConventions = (lines: Line[]): Line[] => {
  const namesHandle = (line: Line): boolean => isReviewedBy(line) && line.value.startsWith('~')
  const isMeantAsBlock = !lines.some(namesHandle) && lines.some((line) => nameOf(line)?.startsWith('Review-'))
  return isMeantAsBlock ? lines : lines.filter((line) => !isReviewedBy(line) || namesHandle(line))
}

/** One block for each `Reviewed-By`. A signature goes to the nearest actor or reviewer above it, or to the only one. */
const splitBlocks = (lines: Line[]): Line[][] => {
  const isActedBy = (line: Line): boolean => line.name.toLowerCase() === 'acted-by'
  const blocks = lines.filter(isReviewedBy).map((line) => [line])
  if (!blocks.length) return []
  let reviewer = -1
  let signsForReviewer = blocks.length === 1 && !lines.some(isActedBy)
  for (const line of lines) {
    if (isReviewedBy(line)) [reviewer, signsForReviewer] = [reviewer + 1, true]
    else if (isActedBy(line)) signsForReviewer = false
    else if (signsForReviewer || !nameOf(line)?.startsWith('Identity-'))
      blocks[Math.max(0, reviewer)]?.push(line)
  }
  return blocks
}

export const limitBlocks = <T>(blocks: T[], what: string): T[] => {
  if (blocks.length <= MAX_BLOCKS) return blocks
  throw saipError('SAIP_TOO_LARGE', `${what} is over the limit of ${MAX_BLOCKS} reviews; remove some`)
}

/** A footer is one paragraph, so its blocks follow each other. Its `Drafted-With` is about the commit. */
export const blocksInFooter = (trailers: Line[]): Block[] =>
  splitBlocks(withoutOtherConventions(trailers).filter((line) => nameOf(line) !== 'Drafted-With')).map(
    readBlock,
  )

export const readLine = (text: string): Line | undefined => {
  const [opening, name] = /^([A-Za-z0-9-]+)[ \t]*:/.exec(text) ?? []
  return opening && name ? { name, value: trimBlanks(text.slice(opening.length)), text } : undefined
}

/** As in a footer, an indented line goes on with the trailer above it. */
const trailersIn = (lines: string[]): Line[] =>
  lines
    .join('\n')
    .split(/\n(?![ \t])/)
    .flatMap((text) => readLine(text) ?? [])

/** Outside a footer, a paragraph is one block. */
export const blocksInParagraph = (lines: string[]): Block[] => {
  const blocks = splitBlocks(withoutOtherConventions(trailersIn(lines))).map(readBlock)
  if (blocks.length < 2) return blocks
  const fault = 'the block has more than one Reviewed-By; put an empty line between reviews'
  return blocks.map((block) => ({ ...block, fault }))
}

/** The blocks of a note, or of a file of reviews. Prose between them is passed over. */
export const blocksInText = (text: string): Block[] => {
  const paragraphs: string[][] = [[]]
  for (const line of text.replace(/^\ufeff/, '').split(/\r\n|\n|\r/)) {
    if (trimBlanks(line)) paragraphs.at(-1)?.push(line)
    else if (paragraphs.at(-1)?.length) paragraphs.push([])
  }
  return paragraphs.flatMap(blocksInParagraph)
}
