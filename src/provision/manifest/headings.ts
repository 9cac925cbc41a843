// Decides what each heading of a manifest means, and keeps the account of it.

import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'
import { COLUMNS, type Column, columnOf, isPrivateHeading, nearColumnOf } from './columns.js'
import { withoutSecrets } from './private-key.js'

export interface ColumnOptions {
  /** Headings of your own, each with the column that it means: `{ 'WiFi MAC': 'mac' }`. */
  mapColumns?: Record<string, string>
  /** Headings whose columns are not to be read, whatever they seem to mean. */
  ignoreColumns?: string[]
  /** The sheet of a workbook. It is needed if several list devices. */
  sheet?: string
  /** Called once for a file that has headings, even if it is then refused. */
  onColumns?(report: ColumnReport): void
}

export interface ColumnReport {
  sheet?: string
  used: { heading: string; column: string }[]
  ignored: string[]
}

/** What one header says. Each list has an item for each heading. */
export interface Layout {
  headings: string[]
  columns: (Column | undefined)[]
  /** The cells that must hold no private key. */
  searched: boolean[]
  /** With any of these, the rows are not read. */
  faults: string[]
}

export interface Headings {
  columnOf(heading: string): Column | undefined
  isIgnored(heading: string): boolean
  layoutOf(headings: string[]): Layout
  /** Adds to the report a column that no layout names. */
  passOver(heading: string): void
  /** Those named in the options that no header had. */
  missing(): string[]
  report(): ColumnReport
}

/** `ids` reads only who the devices are. `keys` reads records, and makes the keys that are missing. */
export type Purpose = 'ids' | 'records' | 'keys'

const MAX_REPORTED = 200

export const namesDevice = (column: Column | undefined): boolean => column === 'serial' || column === 'id'

/** A heading in an option needs neither its case nor its punctuation. */
const keyOf = (heading: string): string =>
  heading
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, '') || heading.trim()

/** A heading as it can be pasted between single quotes, into a list. */
const forFlag = (heading: string): string => heading.replace(/[^\p{L}\p{N}()/._#-]+/gu, ' ').trim()

const readChoices = ({ mapColumns = {}, ignoreColumns = [] }: ColumnOptions) => {
  if (!Array.isArray(ignoreColumns)) badOption('ignoreColumns must be a list of headings')
  const choices = new Map<string, { heading: string; column?: Column }>()
  const choose = (heading: string, column?: Column): void => {
    if (choices.has(keyOf(heading))) badOption(`The heading ${quote(heading)} is mapped or ignored twice`)
    choices.set(keyOf(heading), { heading, column })
  }
  for (const [heading, name] of Object.entries(mapColumns)) {
    const column =
      columnOf(`${name}`) ??
      badOption(`${quote(heading)} cannot be mapped to ${quote(name)}. The columns are ${COLUMNS.join(', ')}`)
    choose(heading, column)
  }
  for (const heading of ignoreColumns) choose(heading)
  return choices
}

const doubtsInWords = (doubts: [heading: string, column: Column][], idHeading?: string): string => {
  const meanings = doubts.map(([heading, column]) => `${quote(heading)} may mean ${column}`).join(', ')
  const displaced = idHeading && doubts.some(([, column]) => column === 'serial')
  const map = doubts.map(([heading, column]) => `${forFlag(heading)}=${column}`)
  const ignore = doubts.map(([heading]) => forFlag(heading))
  return `The column ${meanings}${displaced ? `, yet ${quote(idHeading)} would name the devices` : ''}. Say which: --map-columns '${map}' to read, or --ignore-columns '${ignore}' to leave out`
}

export const createHeadings = (options: ColumnOptions, purpose: Purpose): Headings => {
  const choices = readChoices(options)
  const unseen = new Map(choices)
  const used = new Map<string, Column>()
  const ignored = new Set<string>()

  const choiceOf = (heading: string) => (choices.size ? choices.get(keyOf(heading)) : undefined)
  const meaningOf = (heading: string) => (choiceOf(heading) ?? { column: columnOf(heading) }).column
  const isIgnored = (heading: string): boolean => !!choiceOf(heading) && !meaningOf(heading)
  const matters = (column: Column | undefined): boolean => purpose !== 'ids' || namesDevice(column)

  const account = (heading: string, column?: Column): void => {
    unseen.delete(keyOf(heading))
    if (!heading || used.size + ignored.size >= MAX_REPORTED) return
    if (column) used.set(withoutSecrets(heading), column)
    else ignored.add(withoutSecrets(heading))
  }

  /** A device has one serial, MAC and key. Beside the column that gives it, a like one is something else's. */
  const isSettled = (column: Column, columns: (Column | undefined)[]): boolean => {
    if (column === 'id' || column === 'serial') return columns.includes('serial')
    if (column !== 'mac' && column !== 'pk') return false
    if (columns.includes('txt')) return true
    return columns.includes(column) && !(column === 'pk' && purpose === 'keys')
  }

  const faultsOf = (headings: string[], columns: (Column | undefined)[]): string[] => {
    const faults: string[] = []
    const doubts: [string, Column][] = []
    for (const [i, heading] of headings.entries()) {
      const column = columns[i]
      if (isIgnored(heading)) continue
      if (matters(column) && isPrivateHeading(heading)) {
        faults.push(
          `The column ${quote(heading)} is headed as a private key, which must never leave its device. Remove it, or leave it unread with --ignore-columns '${forFlag(heading)}'`,
        )
      } else if (!column) {
        const near = nearColumnOf(heading)
        if (near && matters(near) && !isSettled(near, columns)) doubts.push([heading, near])
      } else if (columns.indexOf(column) < i) {
        faults.push(
          `Two columns both mean ${column}: ${quote(headings[columns.indexOf(column)])} and ${quote(heading)}. Rename one, or leave it out with --ignore-columns`,
        )
      }
    }
    if (doubts.length) faults.push(doubtsInWords(doubts, headings[columns.indexOf('id')]))
    return faults
  }

  return {
    columnOf: meaningOf,
    isIgnored,
    layoutOf(headings) {
      // A whole record says that the device chose its id itself.
      const columns = headings
        .map(meaningOf)
        .map((column) => (matters(column) || column === 'txt' ? column : undefined))
      for (const [i, heading] of headings.entries()) account(heading, columns[i])
      const searched = headings.map((heading, i) => matters(columns[i]) && !isIgnored(heading))
      return { headings, columns, searched, faults: faultsOf(headings, columns) }
    },
    passOver: (heading) => account(heading),
    missing: () => [...unseen.values()].map(({ heading }) => heading),
    report: () => ({
      used: [...used].map(([heading, column]) => ({ heading, column })),
      ignored: [...ignored],
    }),
  }
}
