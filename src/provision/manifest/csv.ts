// Turns CSV into rows, whichever way it was saved.

import { parse } from 'csv-parse/sync'
import { quote } from '../../core/text.js'
import { cleanCell } from './columns.js'
import {
  bestHeader,
  type Candidate,
  type Grid,
  MAX_TITLE_LINES,
  NO_HEADER,
  nearHeader,
  openGrid,
  type RowSink,
} from './grid.js'
import type { Headings } from './headings.js'
import { privateKeyFault, privateKeyFinder } from './private-key.js'

const DELIMITERS = [',', ';', '\t', '|']
const PIECE = 65536
const MAX_QUOTED = 2 ** 20

/** Each line that may be the header, cut at each delimiter. */
const candidatesIn = (text: string): (Candidate & { delimiter: string })[] => {
  const lines = text.slice(0, PIECE).split('\n', MAX_TITLE_LINES)
  const declared = /^"?sep=(.)"?\s*$/i.exec(lines[0] ?? '')?.[1]
  const delimiters = declared ? [declared] : DELIMITERS
  return lines.flatMap((content, i) =>
    /^\s*#\s/.test(content)
      ? []
      : delimiters.map((delimiter) => ({ line: i + 1, delimiter, cells: content.split(delimiter) })),
  )
}

/** Whether this is CSV, and not a plain list. There, a line that could be a serial or a comment is one. */
export const hasHeader = (text: string, headings: Headings): boolean => {
  const candidates = candidatesIn(text)
  const notListed = candidates.filter(
    ({ cells, delimiter }) => !/^(#|[\w.-]*$)/.test(cells.join(delimiter).trim()),
  )
  return !!(bestHeader(candidates, headings) ?? nearHeader(notListed, headings))
}

/**
 * Parses a piece at a time, so that a large file is never in memory as cells. Returns false if it
 * stopped at a quote that is not closed.
 */
const eachRecord = (
  text: string,
  from: number,
  delimiter: string,
  take: (record: string[]) => void,
): boolean => {
  // Rows of every length are taken, and judged by the caller.
  const options = {
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    ltrim: delimiter !== '\t',
  }
  for (let start = from, end = from; end < text.length; ) {
    end = text.indexOf('\n', end + PIECE) + 1 || text.length
    const piece = text.slice(start, end)
    let records: string[][]
    try {
      records = parse(piece, options)
    } catch (error) {
      // The piece may end inside a cell of several lines.
      if (end < text.length && piece.length < MAX_QUOTED) continue
      const whole = (error as { records?: number }).records
      if (whole) for (const record of parse(piece, { ...options, to: whole })) take(record)
      return false
    }
    for (const record of records) take(record)
    start = end
  }
  return true
}

export const readCsv = (text: string, sink: RowSink): void => {
  const candidates = candidatesIn(text)
  const header = bestHeader(candidates, sink.headings) ?? nearHeader(candidates, sink.headings)
  if (!header) {
    const form = privateKeyFinder()(text.slice(0, PIECE))
    sink.problem(1, form ? privateKeyFault('The file', form) : NO_HEADER)
    return
  }
  const { line, delimiter } = header
  const above = candidates.filter((other) => other.line < line && other.delimiter === delimiter)
  let start = 0
  for (let i = 1; i < line; i++) start = text.indexOf('\n', start) + 1
  let number = line - 1
  let grid: Grid | undefined

  const swallowsRows = (value: string): boolean =>
    value.includes('\n') && value.slice(value.indexOf('\n')).split(delimiter).length >= (grid?.width ?? 0)

  const take = (record: string[]): void => {
    if (++number === line) grid = openGrid({ line, cells: record }, above, sink)
    if (number === line || !grid) return
    const values = record.map(cleanCell)
    if (values.slice(grid.layout.headings.length).some(Boolean) && !grid.isHeader(values))
      sink.problem(
        number,
        `It has more cells than the header. Put a value that holds ${quote(delimiter)} in quotes`,
      )
    else if (
      grid.take(number, values) &&
      values.some((value, i) => grid?.layout.columns[i] !== 'pk' && swallowsRows(value))
    )
      sink.warning(
        `Row ${number} has a quoted cell whose lines look like rows. If they are devices, remove the stray quotes`,
      )
  }
  if (!eachRecord(text, start, delimiter, take)) sink.problem(number + 1, 'A quote is not closed')
}
