// Reads a date in any form that can mean only one day.

import { quote } from '../../core/text.js'
import { parseTime, TIME_FORMS } from '../../system/time.js'

const LANGUAGES = ['en', 'de', 'fr', 'es', 'it', 'nl', 'pt']
const MAX_LENGTH = 80

const TIME =
  /(?:t|\s)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt)?\s*([+-]\d\d(?::?\d\d)?)?$/
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s/

const plain = (text: string): string => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()

let monthNames: string[][] | undefined

/** The months, from 1, whose name in some language starts with these letters. */
const monthsNamed = (letters: string): number[] => {
  monthNames ??= Array.from({ length: 12 }, (_, month) =>
    LANGUAGES.map((language) => plain(new Date(2001, month, 15).toLocaleString(language, { month: 'long' }))),
  )
  return monthNames.flatMap((names, i) =>
    letters.length > 2 && names.some((name) => name.startsWith(letters)) ? [i + 1] : [],
  )
}

type Reading = [year: string, month: string, day: string]

const readingsOf = (text: string): Reading[] => {
  if (/^\d{8}$/.test(text)) {
    const [first, second, year] = [text.slice(0, 2), text.slice(2, 4), text.slice(4)]
    const readings: Reading[] = [
      [text.slice(0, 4), text.slice(4, 6), text.slice(6)],
      [year, second, first],
      [year, first, second],
    ]
    return readings.filter(([year]) => /^2[01]/.test(year))
  }
  if (/[^a-z\d\s,./年月日-]/.test(text)) return []
  const parts = text.replace(/(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b/g, ' ').match(/\d+|[a-z]+/g)
  if (parts?.length !== 3) return []
  const [a, b, c] = parts as Reading
  const yearFirst: Reading = [a, b, c]
  return text.includes('年') ? [yearFirst] : [[c, b, a], [c, a, b], yearFirst]
}

/** As `2030-01-31`, if the calendar has it. */
const daysOf = ([year, month, day]: Reading): string[] => {
  if (!/^(\d\d){1,2}$/.test(year) || !/^\d\d?$/.test(day)) return []
  const months = /^\d\d?$/.test(month) ? [month] : monthsNamed(month)
  return months
    .map((number) => `${year.padStart(4, '20')}-${`${number}`.padStart(2, '0')}-${day.padStart(2, '0')}`)
    .filter((date) => parseTime(date) !== undefined)
}

/** What follows the day in ISO 8601. */
const isoTime = ([, hour = '0', minute = '00', second = '00', half, , offset]: string[]): string => {
  const hours = half && +hour <= 12 ? (+hour % 12) + (half === 'pm' ? 12 : 0) : +hour
  const zone = offset ? `${offset.slice(0, 3)}:${offset.length > 3 ? offset.slice(-2) : '00'}` : 'Z'
  return `T${`${hours}`.padStart(2, '0')}:${minute}:${second}${zone}`
}

export interface Expiry {
  seconds?: number
  zoneAssumed?: boolean
  /** Why there are no `seconds`. */
  fault?: string
}

export const readExpiry = (given: string): Expiry => {
  // A spreadsheet's own number for a date would be some hours into 1970.
  const exact = /^\d{1,8}$/.test(given) ? undefined : parseTime(given)
  if (exact !== undefined) return { seconds: exact }
  if (/^[1-9]\d{12}$/.test(given)) return { seconds: Math.floor(+given / 1000) }

  const text = given.length > MAX_LENGTH ? '' : plain(given).replace(WEEKDAY, '')
  const time = TIME.exec(text)
  const days = [...new Set(readingsOf(text.slice(0, time?.index).trim()).flatMap(daysOf))]
  if (days.length > 1)
    return { fault: `The expiry ${quote(given)} may be ${days.join(' or ')}. Write the one that you mean` }
  const clock = isoTime(time ?? [])
  const seconds = days[0] ? parseTime(days[0] + clock) : undefined
  if (seconds === undefined) return { fault: `The expiry ${quote(given)} must be a real date, ${TIME_FORMS}` }
  return { seconds, zoneAssumed: clock !== 'T00:00:00Z' && !time?.[5] && !time?.[6] }
}
