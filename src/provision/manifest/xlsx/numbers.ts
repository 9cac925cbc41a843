// A sheet stores a date, and often a serial, as a number. Its format says what the user saw.

import type { Column } from '../columns.js'

/** `digits` is a pattern such as `000000` or `"SN-"0000`: its literal texts, with a 0 where a digit goes. */
export type NumberFormat = 'plain' | 'date' | 'other' | { digits: (string | 0)[] }

/** Why a cell cannot be read. It completes "The cell B2 ...". */
export interface CellFault {
  fault: string
}

const DAY_MS = 86_400_000
const DAY_ZERO = { 1900: Date.UTC(1899, 11, 30), 1904: Date.UTC(1904, 0, 1) }
const MAX_FORMAT = 255
const RETYPE = 'Format the column as text, and enter it again'

/** The ids of dates and times, with those of East Asia and Thailand. */
const DATE_IDS = [
  [14, 22],
  [27, 36],
  [45, 47],
  [50, 58],
  [71, 81],
] as const

export const builtInFormat = (id: number): NumberFormat => {
  if (id === 0 || id === 1 || id === 49) return 'plain'
  return DATE_IDS.some(([first, last]) => id >= first && id <= last) ? 'date' : 'other'
}

export const readFormat = (code: string): NumberFormat => {
  if (/^(general|@|#|0|)$/i.test(code)) return 'plain'
  if (code.length > MAX_FORMAT) return 'other'
  if (/[dmyhs]/i.test(code.replace(/"[^"]*"|[\\_*].|\[[^\]]*\]/g, ''))) return 'date'
  const tokens: string[] = code.match(/"[^"]*"|\\.|[0 :-]/g) ?? []
  if (tokens.join('') !== code || !tokens.includes('0')) return 'other'
  return { digits: tokens.map((token) => (token === '0' ? 0 : token.replace(/^["\\]|"$/g, ''))) }
}

/** Digits that the pattern has no room for go to its first place. */
const fillPattern = (pattern: (string | 0)[], number: number): string => {
  const places = pattern.filter((token) => token === 0).length
  const digits = [...`${number}`.padStart(places, '0')]
  digits.unshift(digits.splice(0, digits.length - places + 1).join(''))
  return pattern.map((token) => (token === 0 ? digits.shift() : token)).join('')
}

const dateText = (days: number, from1904: boolean): string | CellFault => {
  const seconds = Math.round((DAY_ZERO[from1904 ? 1904 : 1900] + days * DAY_MS) / 1000)
  return new Date(seconds * 1000).toJSON()?.slice(0, 19) ?? { fault: 'holds no date' }
}

/** The text that a number stands for in this column. */
export const numberText = (
  number: number,
  format: NumberFormat,
  column: Column,
  from1904: boolean,
): string | CellFault => {
  if (format === 'date')
    return column === 'expires'
      ? dateText(number, from1904)
      : { fault: `was turned into a date or a time. ${RETYPE}` }
  if (number >= 1e15)
    return { fault: `is a number of over 15 digits, of which a spreadsheet loses the rest. ${RETYPE}` }
  if (!Number.isInteger(number) || number < 0) return { fault: `is not a whole number. ${RETYPE}` }
  // These count something, so their look does not matter.
  if (format === 'plain' || column === 'asn' || column === 'maxDelegation' || column === 'expires')
    return `${number}`
  if (format === 'other')
    return { fault: `is a number that is shown in another form than it is stored in. ${RETYPE}` }
  return fillPattern(format.digits, number)
}
