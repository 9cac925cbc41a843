// Which bodies get a copy as jsonb. An audit applies the same rule, so it is a part of the table's format.

import { isUtf8 } from 'node:buffer'

const MAX_BYTES = 4 * 2 ** 20
const MAX_DEPTH = 100
/** jsonb prints a number in full, so 1e99999 would come back as 100 KB. */
const MAX_EXPONENT = 400
const MAX_NUMBER_LENGTH = 1000

const STARTS_AS_JSON = /^[ \t\r\n]*[[{"\dtfn-]/
const TOKENS = /\\u[dD][89abAB]..\\u[dD][c-fC-F]..|\\u....|\\.|["[\]{}]|\d[\d.]*(?:[eE]([+-]?\d+))?/g
/** A NUL, or half of a surrogate pair. */
const BAD_ESCAPE = /^\\u(?:0000|[dD][89a-fA-F]..)$/
/** A short text with none of these is within every limit. */
const NEEDS_A_LOOK = /\\u|\d[eE][+-]?\d{3}/

const parses = (text: string): boolean => {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

const isWithinLimits = (json: string): boolean => {
  let [depth, isInString] = [0, false]
  for (const [token, exponent = '0'] of json.matchAll(TOKENS)) {
    if (token === '"') isInString = !isInString
    else if (isInString) {
      if (BAD_ESCAPE.test(token)) return false
    } else if (token === '[' || token === '{') depth++
    else if (token === ']' || token === '}') depth--
    else if (token.length > MAX_NUMBER_LENGTH || Math.abs(+exponent) > MAX_EXPONENT) return false
    if (depth > MAX_DEPTH) return false
  }
  return true
}

/** Whether the body is JSON that PostgreSQL is sure to take. */
export const fitsJsonb = (body: Buffer): boolean => {
  if (body.length > MAX_BYTES || !isUtf8(body)) return false
  const text = body.toString()
  const isPlain = text.length <= 2 * MAX_DEPTH && !NEEDS_A_LOOK.test(text)
  return STARTS_AS_JSON.test(text) && (isPlain || isWithinLimits(text)) && parses(text)
}
