// What CSV and a sheet have in common: perhaps a title, then a header, then rows.

import { cleanCell, nearColumnOf } from './columns.js'
import { type Headings, type Layout, namesDevice } from './headings.js'

export interface RowSink {
  headings: Headings
  row(number: number, layout: Layout, values: string[]): void
  /** A row that a spreadsheet does not show. It is also given to `row`. */
  hidden(number: number): void
  problem(number: number, message: string): undefined
  warning(message: string): void
}

/** How far down the header may be. */
export const MAX_TITLE_LINES = 50

export const NO_HEADER =
  'There is no header with a "serial" or "id" column. Add one, such as serial,pk,mac, or name yours: --map-columns \'HEADING=serial\''

/** One way to cut a line into cells. */
export interface Candidate {
  line: number
  cells: string[]
}

/** The header, one of whose headings must name the device. The candidates are in the order of their lines. */
export const bestHeader = <C extends Candidate>(candidates: C[], headings: Headings): C | undefined => {
  let best: C | undefined
  let mostKnown = 0
  for (const candidate of candidates) {
    // One heading alone may be a title, but two are a header, and all below it are rows.
    if (mostKnown > 1 && candidate.line !== best?.line) break
    const columns = candidate.cells.map(headings.columnOf).filter(Boolean)
    if (columns.some(namesDevice) && columns.length > mostKnown)
      [best, mostKnown] = [candidate, columns.length]
  }
  return best
}

/** A header that only nearly names the device. It is found so that its refusal can say what to map. */
export const nearHeader = <C extends Candidate>(candidates: C[], headings: Headings): C | undefined => {
  const columnOf = (cell: string) =>
    headings.columnOf(cell) ?? (/\d/.test(cell) || headings.isIgnored(cell) ? undefined : nearColumnOf(cell))
  const widestFirst = candidates.toSorted((a, b) => a.line - b.line || b.cells.length - a.cells.length)
  return bestHeader(widestFirst, { ...headings, columnOf })
}

export interface Grid {
  layout: Layout
  /** How many headings are not empty. */
  width: number
  isHeader(values: string[]): boolean
  /** Returns whether the row was a device's. */
  take(number: number, values: string[]): boolean
}

/** Judges a header and the lines above it. Returns nothing if its rows cannot be read. */
export const openGrid = (header: Candidate, above: Candidate[], sink: RowSink): Grid | undefined => {
  const headings = header.cells.map(cleanCell)
  const width = headings.filter(Boolean).length
  for (const { line, cells } of above) {
    const filled = cells.map(cleanCell).filter(Boolean)
    if (filled.length === width && /^[\w.-]+$/.test(filled[0] as string) && /\d/.test(filled[0] as string))
      sink.problem(line, 'It looks like a device, but stands above the header. Move it below, or remove it')
  }
  const layout = sink.headings.layoutOf(headings)
  for (const fault of layout.faults) sink.problem(header.line, fault)
  if (layout.faults.length) return undefined

  const serialAt = layout.columns.indexOf('serial')
  const isHeader = (values: string[]): boolean =>
    serialAt >= 0 && sink.headings.columnOf(values[serialAt] ?? '') === 'serial'
  const take = (number: number, values: string[]): boolean => {
    // Files that were joined repeat their header, which is passed over like an empty row.
    if (!values.some(Boolean)) return false
    if (isHeader(values)) {
      if (`${values}` !== `${headings}`)
        sink.problem(number, 'It is a second header, with other columns. Split the file here')
      return false
    }
    if (values.every((value, i) => value === headings[i])) return false
    for (let i = 0; i < values.length; i++)
      if (values[i] && !headings[i]) sink.headings.passOver(`column ${i + 1}, which has no heading`)
    sink.row(number, layout, values)
    return true
  }
  return { layout, width, isHeader, take }
}
