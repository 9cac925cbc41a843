// Finds the blocks at the end of a file, and where the content that they review may end.

import { type Block, blocksInParagraph, isBlockLine, limitBlocks, readLine } from './block.js'

/** Blocks are looked for in so much of a file's end. */
export const TAIL_BYTES = 512 * 1024

export interface TailBlock {
  block: Block
  /** The lengths, from the start of the tail, that the content before it may have. */
  ends: number[]
  /** Its paragraph holds nothing but trailers of one plain word each. */
  isInert: boolean
}

const AUTHORS_TRAILERS = ['acted-by', 'acted-by-mode', 'executed-by']

/** No digest covers a block, so one must not be able to carry a command into a script, or prose into a contract. */
const isInertLine = (text: string): boolean => {
  const line = readLine(text)
  if (!line || !(isBlockLine(line) || AUTHORS_TRAILERS.includes(line.name.toLowerCase()))) return false
  return /^[\w~.:#=/-]{1,200}$/.test(line.value)
}

/** The start of the LF or CRLF that ends at `end`, if one does. */
const beforeLineEnd = (text: string, end: number): number | undefined => {
  if (text[end - 1] !== '\n') return undefined
  return text[end - 2] === '\r' ? end - 2 : end - 1
}

/** Content with no final newline gets one before the empty line, so it ends with that newline or before it. */
const contentEnds = (text: string, emptyLine: number): number[] =>
  text[emptyLine - 1] === '\n'
    ? [...new Set([emptyLine, emptyLine - 1, beforeLineEnd(text, emptyLine) as number])]
    : [emptyLine]

/** `text` has one character for each byte. `isWhole` says that it is all of the file. */
export const blocksInTail = (text: string, isWhole: boolean): TailBlock[] => {
  const found: TailBlock[] = []
  let end = text.length
  for (;;) {
    while (text[end - 1] === '\n') end = beforeLineEnd(text, end) as number
    const lines: string[] = []
    let start = end
    // Up to an empty line, or to the start of the text.
    while (end > 0 && text[end - 1] !== '\n') {
      start = text.lastIndexOf('\n', end - 1) + 1
      lines.push(text.slice(start, end))
      end = beforeLineEnd(text, start) ?? 0
    }
    lines.reverse()
    const isCutShort = end === 0 && !isWhole
    const blocks = isCutShort || !lines.every(readLine) ? [] : blocksInParagraph(lines)
    if (!blocks.length) return found
    const [ends, isInert] = [contentEnds(text, end), lines.every(isInertLine)]
    found.unshift(...limitBlocks(blocks, 'The file').map((block) => ({ block, ends, isInert })))
    limitBlocks(found, 'The file')
  }
}
