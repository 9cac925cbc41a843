// Turns a file into rows of cells, whatever its format, and gathers all that is wrong with it.

import { type SaipError, saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { asBuffer } from '../../crypto/node-platform.js'
import { decodeText } from '../../system/read-file.js'
import { type Cells, cleanCell } from './columns.js'
import { hasHeader, readCsv } from './csv.js'
import { createDoubts } from './doubts.js'
import type { RowSink } from './grid.js'
import { type ColumnOptions, createHeadings, type Layout, type Purpose } from './headings.js'
import { isJson, readJson } from './json.js'
import { privateKeyFault, privateKeyFinder, withoutSecrets } from './private-key.js'
import type { Judge } from './row.js'

export interface Problem {
  row: number
  message: string
}

export interface ManifestError extends SaipError {
  problems: Problem[]
}

export interface TableOptions extends ColumnOptions {
  onWarning?(message: string): void
}

const MAX_ROWS = 1_000_000

const ZIP = 'PK\x03\x04'
/** Microsoft's compound file, which holds an .xls or an encrypted .xlsx. */
const COMPOUND = '\xd0\xcf\x11\xe0'

const PLAIN_LIST: Layout = { headings: ['id'], columns: ['id'], searched: [true], faults: [] }

const readList = (text: string, sink: RowSink): void => {
  for (const [i, line] of text.split('\n').entries())
    if (line.trim() && !/^\s*#/.test(line)) sink.row(i + 1, PLAIN_LIST, [cleanCell(line)])
}

const readText = (given: string, purpose: Purpose, sink: RowSink): void => {
  const text = given.includes('\r') ? given.replace(/\r+\n?/g, '\n') : given
  if (text.startsWith(ZIP)) sink.problem(1, 'This is a workbook that was read as text. Pass its bytes')
  else if (isJson(text)) readJson(text, sink)
  else if (purpose === 'ids' && !hasHeader(text, sink.headings)) readList(text, sink)
  else if (/^\s*<(\?xml|!doctype|html|table)/i.test(text))
    sink.problem(1, 'This is XML or HTML, whatever its name says. Save it as .xlsx or CSV')
  else readCsv(text, sink)
}

/** Resolves with the name of the sheet that it read, if the file is a workbook. */
const readFile = async (
  input: string | Uint8Array,
  purpose: Purpose,
  sheet: string | undefined,
  sink: RowSink,
): Promise<string | undefined> => {
  const bytes = typeof input === 'string' ? Buffer.alloc(0) : asBuffer(input)
  const magic = bytes.toString('latin1', 0, 4)
  if (magic === ZIP) return (await import('./xlsx/read.js')).readXlsx(bytes, sheet, sink)
  if (magic === COMPOUND && bytes.includes('EncryptedPackage', 0, 'utf16le'))
    sink.problem(1, 'This workbook is encrypted. Save it without a password')
  else if (magic === COMPOUND)
    sink.problem(1, 'This is an .xls workbook, or another old Office file. Save it as .xlsx or CSV')
  else if (sheet !== undefined)
    sink.problem(1, 'This is not a workbook, so it has no sheets. Leave out --sheet')
  else readText(typeof input === 'string' ? input : decodeText(bytes), purpose, sink)
  return undefined
}

const manifestError = (problems: Problem[]): ManifestError => {
  const list = problems.map(({ row, message }) => `Row ${row}: ${message}`).join('\n')
  const count = `${problems.length} problem${problems.length > 1 ? 's' : ''}`
  const error = saipError('SAIP_BAD_MANIFEST', `${list}\nThe file has ${count}, so nothing was done`)
  return Object.assign(error, { problems })
}

/**
 * Calls `take` for each row, and then throws if there was any problem, with all of them.
 * Rows are numbered as a spreadsheet or an editor numbers them.
 */
export const eachRow = async (
  input: string | Uint8Array,
  purpose: Purpose,
  options: TableOptions,
  take: (cells: Cells, judge: Judge, row: number) => void,
): Promise<void> => {
  const headings = createHeadings(options, purpose)
  const doubts = createDoubts()
  const findPrivateKey = privateKeyFinder()
  const problems: Problem[] = []
  const problem = (row: number, message: string): undefined =>
    void problems.push({ row, message: withoutSecrets(message) })
  let rows = 0
  /** A PEM that was pasted without quotes goes on in the rows below. */
  let inPrivateKey = false

  const holdsPrivateKey = (row: number, layout: Layout, values: string[]): boolean => {
    if (inPrivateKey) {
      inPrivateKey = !values.some((value) => value.includes('--END'))
      return true
    }
    return values.some((value, i) => {
      const form = (layout.searched[i] ?? purpose !== 'ids') && findPrivateKey(value)
      if (!form) return false
      inPrivateKey = value.includes('--BEGIN') && !value.includes('--END')
      problem(row, privateKeyFault(`The column ${quote(layout.headings[i] || i + 1)}`, form))
      return true
    })
  }

  const sheet = await readFile(input, purpose, options.sheet, {
    headings,
    problem,
    warning: (message) => options.onWarning?.(message),
    hidden(row) {
      if (purpose !== 'ids') doubts.add(row, 'hidden in the sheet, and read like the others')
      else
        problem(row, 'It is hidden or filtered out. Show it if you mean this device too, or else delete it')
    },
    row(row, layout, values) {
      if (++rows === MAX_ROWS + 1) problem(row, `The limit is ${MAX_ROWS} rows. Split the file`)
      if (rows > MAX_ROWS || holdsPrivateKey(row, layout, values)) return
      const cells: Cells = {}
      for (const [i, column] of layout.columns.entries()) if (column && values[i]) cells[column] = values[i]
      take(cells, { refuse: (why) => problem(row, why), doubt: (why) => doubts.add(row, why) }, row)
    },
  })

  const report = headings.report()
  const hasHeadings = report.used.length + report.ignored.length > 0
  if (hasHeadings) options.onColumns?.(sheet === undefined ? report : { sheet, ...report })
  if (hasHeadings || !problems.length)
    for (const heading of headings.missing())
      problem(1, `There is no column ${quote(heading)} to map or ignore`)
  if (!rows && !problems.length) problem(1, 'The file lists no device')
  if (problems.length) throw manifestError(problems)
  for (const warning of doubts.warnings()) options.onWarning?.(warning)
}
