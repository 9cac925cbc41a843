// Finds the sheet that lists the devices, and turns it into rows.

import { quote } from '../../../core/text.js'
import { codeOf, messageOf } from '../../../system/errors.js'
import { cleanCell } from '../columns.js'
import {
  bestHeader,
  type Candidate,
  MAX_TITLE_LINES,
  NO_HEADER,
  nearHeader,
  openGrid,
  type RowSink,
} from '../grid.js'
import type { Headings } from '../headings.js'
import { numberText } from './numbers.js'
import { type Cell, columnLetters, readSheet } from './sheet.js'
import { openWorkbook, type Sheet, type Workbook } from './workbook.js'
import { badWorkbook } from './zip.js'

interface Table {
  sheet: Sheet
  header: Candidate
  above: Candidate[]
}

/** For a cell that no column gives a meaning. */
const roughText = (cell: Cell): string =>
  typeof cell === 'string' ? cell : 'number' in cell ? `${cell.number}` : ''

const namesOf = (sheets: Sheet[]): string =>
  sheets.map(({ name, hidden }) => quote(name) + (hidden ? ' (hidden)' : '')).join(', ')

const findTable = async (book: Workbook, sheet: Sheet, headings: Headings): Promise<Table | undefined> => {
  const top: Candidate[] = []
  let last = 0
  await readSheet(book, sheet, {
    row(line, cells) {
      last = line
      if (line <= MAX_TITLE_LINES) top.push({ line, cells: cells.map(roughText) })
    },
    hasEnough: () => last > MAX_TITLE_LINES,
  })
  // A sentence in a sheet of notes may have the word "serial", but it stands alone in its row.
  const severalCells = top.filter(({ cells }) => book.sheets.length === 1 || cells.filter(Boolean).length > 1)
  const header = bestHeader(top, headings) ?? nearHeader(severalCells, headings)
  return header && { sheet, header, above: top.filter(({ line }) => line < header.line) }
}

const chooseTable = async (
  book: Workbook,
  wanted: string | undefined,
  headings: Headings,
): Promise<Table> => {
  const sheets = book.sheets.filter(({ name, hidden }) =>
    wanted === undefined ? !hidden : name.toLowerCase() === wanted.toLowerCase(),
  )
  const all = `The sheets are ${namesOf(book.sheets)}`
  if (wanted !== undefined && !sheets.length) badWorkbook(`There is no sheet ${quote(wanted)}. ${all}`)
  const tables: Table[] = []
  for (const sheet of sheets) {
    const table = await findTable(book, sheet, headings)
    if (table) tables.push(table)
  }
  if (tables.length > 1)
    badWorkbook(
      `Several sheets list devices: ${namesOf(tables.map(({ sheet }) => sheet))}. Choose one with --sheet`,
    )
  return tables[0] ?? badWorkbook(`${NO_HEADER}. ${all}`)
}

const readRows = async (book: Workbook, { sheet, header, above }: Table, sink: RowSink): Promise<void> => {
  const grid = openGrid(header, above, sink)
  if (!grid) return
  const { columns } = grid.layout
  await readSheet(book, sheet, {
    row(number, cells, hidden) {
      if (number <= header.line) return
      let good = true
      const values = cells.map((cell, i) => {
        const column = columns[i]
        if (typeof cell === 'string' || !column) return cleanCell(roughText(cell))
        const text = 'fault' in cell ? cell : numberText(cell.number, cell.format, column, book.from1904)
        if (typeof text === 'string') return text.trim()
        sink.problem(number, `The cell ${columnLetters(i)}${number} (${column}) ${text.fault}`)
        good = false
        return ''
      })
      if (good && grid.take(number, values) && hidden) sink.hidden(number)
    },
    // Only its first cell has the value, so the other rows would quietly go without.
    merged(first, last) {
      const column = columns.slice(first.column, last.column + 1).find(Boolean)
      if (column && first.row > header.line && last.row > first.row)
        sink.problem(
          first.row,
          `Its ${column} is merged down to row ${last.row}. Unmerge it, and fill in each row`,
        )
    },
  })
}

/** Resolves with the name of the sheet that it read. */
export const readXlsx = async (
  bytes: Buffer,
  wanted: string | undefined,
  sink: RowSink,
): Promise<string | undefined> => {
  try {
    const book = await openWorkbook(bytes)
    const table = await chooseTable(book, wanted, sink.headings)
    const others = book.sheets.filter((sheet) => sheet !== table.sheet)
    if (others.length && wanted === undefined) sink.warning(`These sheets were not read: ${namesOf(others)}`)
    await readRows(book, table, sink)
    return table.sheet.name
  } catch (error) {
    if (codeOf(error) !== 'SAIP_BAD_MANIFEST') throw error
    sink.problem(1, messageOf(error))
    return undefined
  }
}
