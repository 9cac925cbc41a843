// A message that git has not cleaned up yet: its comments, its footer, and what a signer wrote there before.

import { saipError } from '../../core/signing/error.js'
import { findFooter, isBlankLine, SCISSORS, type Trailer } from '../git/footer.js'
import { MAX_OBJECT_BYTES } from '../git/objects.js'
import { readKeyName, sameHandle } from '../handles/handle.js'
import { nameOf, sectionsOf, signsReview } from './attribution.js'

/** A message as a hook gets it. */
export interface Unsigned {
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

export const readUnsigned = (message: string, { prefix, areStripped }: Comments): Unsigned => {
  const all = message.split('\n')
  const cut = all.findIndex((line) => line.replace(/\r$/, '') === `${prefix} ${SCISSORS}`)
  const lines = cut < 0 ? all : all.slice(0, cut)
  if (lines.reduce((length, line) => length + line.length + 1, 0) > MAX_OBJECT_BYTES) {
    throw saipError(
      'SAIP_TOO_LARGE',
      `The message is over the limit of ${MAX_OBJECT_BYTES} bytes; shorten it`,
    )
  }
  const isComment = (line: number) => !!lines[line]?.startsWith(prefix) && (areStripped || line > 0)
  return { lines, tail: cut < 0 ? [] : all.slice(cut), isComment }
}

/** Each paragraph, as the numbers of its lines that are not comments. */
const paragraphsOf = ({ lines, isComment }: Unsigned): number[][] => {
  const paragraphs: number[][] = [[]]
  lines.forEach((text, line) => {
    if (isBlankLine(text)) paragraphs.push([])
    else if (!isComment(line)) paragraphs.at(-1)?.push(line)
  })
  return paragraphs.filter(({ length }) => length)
}

/** A paragraph's trailers if git would take it for a footer. Their lines count from the paragraph's first. */
const trailersOf = ({ lines }: Unsigned, paragraph: number[]): Trailer[] => {
  const title = ['Title', '']
  const { trailers } = findFooter([...title, ...paragraph.map((line) => lines[line] as string), ''])
  return trailers.map((trailer) => ({ ...trailer, line: trailer.line - title.length }))
}

/** The signer's `Acted-By` and proofs, also half a pair, but not a review of theirs. */
const ownTrailers = (trailers: Trailer[], handle: string): Trailer[] =>
  sectionsOf(trailers).flatMap((section) => {
    const { owner, signatures, keyIds } = section
    if (signsReview(section, handle)) return []
    const isOwner = !!owner && sameHandle(owner.value, handle)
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

export interface Parts {
  /** Everything above the footer, comments too. */
  body: string[]
  /** The footer's lines that stay as they are. */
  footer: string[]
  own: Trailer[]
  shared: Trailer[]
  /** Git would refuse it for having no text. */
  isEmpty: boolean
}

export const takeApart = (unsigned: Unsigned, handle: string): Parts => {
  const paragraphs = paragraphsOf(unsigned)
  const own: Trailer[] = []
  const shared: Trailer[] = []
  const taken = new Set<number>()
  let footer = new Set<number>()
  paragraphs.forEach((paragraph, i) => {
    const trailers = trailersOf(unsigned, paragraph)
    const mine = ownTrailers(trailers, handle)
    const isFooter = i > 0 && i === paragraphs.length - 1 && trailers.length > 0
    if (isFooter) footer = new Set(paragraph)
    // An earlier footer of ours lies higher up after a squash, or when a paragraph was added below it.
    if (!isFooter && !mine.some((trailer) => nameOf(trailer) === 'Identity-Key-Id')) return
    const moving = sharedTrailers(trailers, mine)
    own.push(...mine)
    shared.push(...moving)
    for (const { line, text } of [...mine, ...moving]) {
      for (const each of paragraph.slice(line, line + text.split('\n').length)) taken.add(each)
    }
    const above = (paragraph[0] as number) - 1
    if (paragraph.every((line) => taken.has(line)) && isBlankLine(unsigned.lines[above] ?? ''))
      taken.add(above)
  })
  const isText = (line: number) => !taken.has(line) && !unsigned.lines[line]?.startsWith('Signed-off-by: ')
  return {
    body: unsigned.lines.filter((_, line) => !taken.has(line) && !footer.has(line)),
    footer: unsigned.lines.filter((_, line) => !taken.has(line) && footer.has(line)),
    own,
    shared,
    isEmpty: !paragraphs.some((paragraph) => paragraph.some(isText)),
  }
}
