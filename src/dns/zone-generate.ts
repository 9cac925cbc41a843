// BIND's `$GENERATE START-STOP[/STEP] NAME [TTL] [CLASS] TYPE DATA`.

import { quote } from '../core/text.js'
import { badEntry, typeAndData, unquoted } from './zone-syntax.js'

const MAX_WIDTH = 127
const RADIX: Record<string, number> = { d: 10, o: 8, x: 16, n: 16 }

/** The base `n` gives hex digits as labels, the lowest first, and its width counts the dots. */
const showNumber = (value: number, width: number, base: string): string => {
  const kind = base.toLowerCase()
  const digits = (kind === 'd' ? Math.abs(value) : value >>> 0).toString(RADIX[kind])
  let text = digits.padStart(width, '0')
  if (kind === 'n') text = [...digits].reverse().join('.').padEnd(width, '.0')
  if (kind === 'd' && value < 0) text = `-${digits.padStart(width - 1, '0')}`
  return base === kind ? text : text.toUpperCase()
}

/** Puts the counter in place of each `$` and `${OFFSET,WIDTH,BASE}`. */
const fill = (template: string, counter: number): string =>
  template.replace(/\\.|\$\$|\$(\{[^}]*\}?)?/gs, (found, modifier = '{0}') => {
    if (found[0] === '\\') return found
    if (found === '$$') return '$'
    const [, offset, width = 0, base = 'd'] =
      /^\{ *([-+]?\d+)(?:, *(\d+)(?:,([doxXnN]))?)?\}$/.exec(modifier) ?? []
    if (offset === undefined || +width > MAX_WIDTH) return badEntry(`${quote(found)} is not like \${0,3,d}`)
    return showNumber(counter + +offset, +width, base)
  })

export interface Generated {
  /** About how many characters all its lines have. */
  size: number
  lines(): Iterable<string>
}

/** `words` are those after the directive. */
export const readGenerate = ([range = '', name = '', ...rest]: string[]): Generated => {
  const [, start = 1, stop = 0, step = 1] = /^(\d{1,10})-(\d{1,10})(?:\/(\d+))?/.exec(range) ?? []
  if (+start > +stop || !+step) badEntry(`${quote(range)} is not a range like 1-100 or 0-100/2`)
  const { type, data } = typeAndData(rest)
  // Quotes around the data only hold it together: what is inside them is read again, as words.
  const template = data.map((word) => (word[0] === '"' ? unquoted(word).replaceAll('\\"', '"') : word))
  const lineAt = (counter: number): string => fill(`${name} ${type} ${template.join(' ')}`, counter)
  return {
    size: lineAt(+stop).length * (1 + Math.floor((+stop - +start) / +step)),
    *lines() {
      for (let counter = +start; counter <= +stop; counter += +step) yield lineAt(counter)
    },
  }
}
