// Turns the text of a manifest into rows, whichever way it was saved.

import { parse } from 'csv-parse/sync'
import { quote } from '../../core/text.js'
import { type Cells, type Column, cleanCell, columnOf } from './columns.js'

export interface RowSink {
  row(number: number, cells: Cells): void
  problem(number: number, message: string): void
  warning?(message: string): void
}

const DELIMITERS = [',', ';', '\t', '|']
/** How far down the header may be. */
const MAX_TITLE_LINES = 50
const PIECE = 65536
const MAX_QUOTED = 2 ** 20

/** The line and delimiter of the header, one of whose headings must name the device. */
export const findHeader = (text: string): { line: number; delimiter: string } | undefined => {
  const lines = text.slice(0, PIECE).split('\n', MAX_TITLE_LINES)
  const declared = /^"?sep=(.)"?\s*$/i.exec(lines[0] ?? '')?.[1]
  let best: { line: number; delimiter: string; known: number } | undefined
  for (const [line, content] of lines.entries()) {
    for (const delimiter of declared ? [declared] : DELIMITERS) {
      const columns = content.split(delimiter).map(columnOf).filter(Boolean)
      const names = columns.includes('serial') || columns.includes('id')
      if (names && !/^\s*#\s/.test(content) && columns.length > (best?.known ?? 0))
        best = { line, delimiter, known: columns.length }
    }
    // One heading alone may be a title, but two are a header, and all below it are rows.
    if (best && best.known > 1) break
  }
  return best
}

const toCells = (columns: (Column | undefined)[], values: string[]): Cells => {
  const cells: Cells = {}
  for (const [i, column] of columns.entries()) if (column && values[i]) cells[column] = values[i]
  return cells
}

const repeatedColumn = (columns: (Column | undefined)[]): Column | undefined =>
  columns.find((column, i) => column && columns.indexOf(column) < i)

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

const readCsv = (text: string, sink: RowSink): void => {
  const header = findHeader(text)
  if (!header) {
    sink.problem(1, 'There is no header with a "serial" or "id" column. Add one, such as: serial,pk,mac')
    return
  }
  let start = 0
  for (let line = 0; line < header.line; line++) start = text.indexOf('\n', start) + 1
  const above = text.slice(0, start).split('\n')
  const cellsIn = (line: string): string[] => line.split(header.delimiter).map(cleanCell).filter(Boolean)
  const width = cellsIn(text.slice(start, start + PIECE).split('\n', 1)[0] as string).length
  for (const [i, cells] of above.map(cellsIn).entries()) {
    const isDevice = cells.length === width && /^[\w.-]*\d[\w.-]*$/.test(cells[0] as string)
    if (isDevice)
      sink.problem(i + 1, 'It looks like a device, but stands above the header. Move it below, or remove it')
  }
  let number = header.line
  let headings: string[] | undefined
  let columns: (Column | undefined)[] = []

  const take = (record: string[]): undefined => {
    number++
    const values = record.map(cleanCell)
    if (!headings) {
      headings = values
      columns = values.map(columnOf)
      const twice = repeatedColumn(columns)
      if (twice) sink.problem(number, `Two columns both mean ${twice}. Rename or remove one`)
    } else if (
      values.some((value, i) => columns[i] === 'serial' && columnOf(value) === 'serial') &&
      `${values}` !== `${headings}`
    ) {
      sink.problem(number, 'It is a second header, with other columns. Split the file here')
    } else if (values.slice(headings.length).some(Boolean)) {
      sink.problem(
        number,
        `It has more cells than the header. Put a value that holds ${quote(header.delimiter)} in quotes`,
      )
    } else if (values.some(Boolean) && values.some((value, i) => value !== headings?.[i])) {
      // Files that were joined repeat their header, which is passed over like an empty row.
      sink.row(number, toCells(columns, values))
      const swallowed = values.some(
        (value) =>
          value.includes('\n') && value.slice(value.indexOf('\n')).split(header.delimiter).length >= width,
      )
      if (swallowed)
        sink.warning?.(
          `Row ${number} has a quoted cell whose lines look like rows. If they are devices, remove the stray quotes`,
        )
    }
  }
  if (!eachRecord(text, start, header.delimiter, take)) sink.problem(number + 1, 'A quote is not closed')
}

const readObject = (number: number, value: unknown, sink: RowSink): void => {
  if (!value || typeof value !== 'object' || Array.isArray(value)) {
    sink.problem(number, 'It is not a JSON object')
    return
  }
  const columns = Object.keys(value).map(columnOf)
  const values = Object.values(value).map((cell) => [cell ?? ''].flat())
  const isExact = (item: unknown): boolean => typeof item === 'string' || Number.isSafeInteger(item)
  const wrong = repeatedColumn(columns) ?? columns.find((column, i) => column && !values[i]?.every(isExact))
  if (wrong) sink.problem(number, `${wrong} must be given once, as text in quotes`)
  else
    sink.row(
      number,
      toCells(
        columns,
        values.map((items, i) => (columns[i] ? cleanCell(items.join(',')) : '')),
      ),
    )
}

const tryJson = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

const readJson = (text: string, sink: RowSink): void => {
  const whole = tryJson(text)
  if (whole) {
    for (const [i, value] of [whole].flat().entries()) readObject(i + 1, value, sink)
  } else if (!/^\s*\{.*\}[ \t]*$/m.test(text) || /^\s*\[/.test(text))
    sink.problem(1, 'The file is not valid JSON')
  else
    for (const [i, line] of text.split('\n').entries())
      if (line.trim()) readObject(i + 1, tryJson(line), sink)
}

/** Rows are numbered as a spreadsheet or an editor numbers them. */
export const readTable = (given: string, sink: RowSink): void => {
  const text = given.includes('\r') ? given.replace(/\r+\n?/g, '\n') : given
  if (text.startsWith('PK\x03\x04')) sink.problem(1, 'This is a workbook or a zip file. Save it as CSV')
  else if (/^\s*(\{|\[\s*[{\]])/.test(text)) readJson(text, sink)
  else readCsv(text, sink)
}
