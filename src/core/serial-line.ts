// Frames and receipts as lines of text, on a port that they may share with a board's other output.

import { fromBase64, toBase64url } from './bytes.js'

export const MAX_LINE = 8192
export const FRAME_LINE = 'SAIP>'
export const RECEIPT_LINE = 'SAIP<'

export const writeLine = (mark: string, bytes: Uint8Array): string => `${mark}${toBase64url(bytes)}\n`

/**
 * What a line carries, and the text before its mark. Nothing if it has no mark, and no `bytes` if it is damaged.
 * The last mark counts, since a board that is reset in the middle of a line starts another on it.
 */
export const readLine = (mark: string, line: string): { before: string; bytes?: Uint8Array } | undefined => {
  const at = line.lastIndexOf(mark)
  if (at < 0) return undefined
  return { before: line.slice(0, at), bytes: fromBase64(line.slice(at + mark.length).replace(/\r+$/, '')) }
}
