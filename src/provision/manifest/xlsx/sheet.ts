// Streams the rows of one sheet.

import { quote } from '../../../core/text.js'
import type { CellFault, NumberFormat } from './numbers.js'
import type { Sheet, Workbook } from './workbook.js'
import { readXml, textGatherer } from './xml.js'
import { damaged, tooLarge } from './zip.js'

const MAX_COLUMNS = 1024
/** As many as a spreadsheet has. */
const MAX_ROWS = 2 ** 20

export type Cell = string | CellFault | { number: number; format: NumberFormat }

/** Columns are counted from 0, and rows from 1. */
export interface Place {
  column: number
  row: number
}

export interface SheetListener {
  row(number: number, cells: Cell[], hidden: boolean): void
  merged?(first: Place, last: Place): void
  hasEnough?(): boolean
}

const placeOf = (reference: string): Place => {
  const [, letters = '', row = ''] = /^([A-Z]{1,3})(\d+)$/.exec(reference) ?? damaged()
  let column = 0
  for (const letter of letters) column = 26 * column + letter.charCodeAt(0) - 64
  return { column: column - 1, row: +row }
}

export const columnLetters = (column: number): string =>
  (column < 26 ? '' : columnLetters(Math.floor(column / 26) - 1)) + String.fromCharCode(65 + (column % 26))

interface StoredCell {
  type?: string
  style?: string
  isFormula?: boolean
}

const cellOf = (
  book: Workbook,
  { type = 'n', style, isFormula }: StoredCell,
  value: string | undefined,
): Cell => {
  if (isFormula && (value === undefined || (!value && type !== 'str')))
    return { fault: 'is a formula with no saved result. Open the workbook in a spreadsheet, and save it' }
  if (!value) return ''
  if (type === 'n') return { number: +value, format: book.formats[Number(style ?? 0)] ?? 'plain' }
  if (type === 'e')
    return {
      fault: `holds the error ${quote(value)}. Mend its formula, or format it as text and enter it again`,
    }
  if (type === 'b') return { fault: 'holds TRUE or FALSE. Enter its value as text' }
  if (type !== 's') return value
  // One long string could stand in every cell.
  const text = book.strings[+value] ?? damaged()
  book.zip.spend(text.length)
  return text
}

export const readSheet = (book: Workbook, sheet: Sheet, listener: SheetListener): Promise<void> => {
  const gatherer = textGatherer()
  let [row, column, hidden] = [0, -1, false]
  let cells: Cell[] = []
  let stored: StoredCell = {}
  return readXml(book.zip, sheet.part, {
    text: gatherer.text,
    hasEnough: listener.hasEnough,
    open(name, attribute) {
      gatherer.open(name)
      if (name === 'c') {
        const reference = attribute('r')
        column = reference ? placeOf(reference).column : column + 1
        stored = { type: attribute('t'), style: attribute('s') }
      } else if (name === 'f') stored.isFormula = true
      else if (name === 'row') {
        const next = Number(attribute('r') ?? row + 1)
        row = next > row && next <= MAX_ROWS ? next : damaged()
        hidden = /^(1|true)$/.test(attribute('hidden') ?? '')
        column = -1
        cells = []
      } else if (name === 'mergeCell') {
        const [first = '', last = first] = (attribute('ref') ?? '').split(':')
        listener.merged?.(placeOf(first), placeOf(last))
      }
    },
    close(name) {
      gatherer.close(name)
      if (name === 'row' && cells.length) listener.row(row, cells, hidden)
      const cell = name === 'c' && cellOf(book, stored, gatherer.take())
      if (!cell) return
      if (column >= MAX_COLUMNS) tooLarge(`has over ${MAX_COLUMNS} columns`)
      while (cells.length < column) cells.push('')
      cells[column] = cell
    },
  })
}
