import { printable, quote, splitList } from '../../core/text.js'
import {
  type ColumnReport,
  type Entry,
  type ManifestOptions,
  readIds,
  readManifest,
} from '../../provision/manifest.js'
import { usageError, type Values } from '../args.js'
import { note, warn } from '../output.js'
import { readInput } from './common.js'

const MAX_MANIFEST = 256 * 2 ** 20

/** How to read a manifest. */
export const MANIFEST = {
  domain: { value: 'DOMAIN', help: 'serials are joined to it, and ids must lie under it' },
  'map-columns': { value: 'LIST', help: "what your headings mean, such as 'WiFi MAC=mac,Expiry=expires'" },
  'ignore-columns': { value: 'LIST', help: 'headings whose columns are not to be read' },
  sheet: { value: 'NAME', help: 'the sheet of an .xlsx, if several list devices' },
} as const

const readMapping = (item: string): [heading: string, column: string] => {
  const at = item.lastIndexOf('=')
  if (at < 1) usageError(`--map-columns has ${quote(item)}, but takes HEADING=COLUMN, such as 'WiFi MAC=mac'`)
  return [item.slice(0, at), item.slice(at + 1)]
}

const shown = (heading: string): string => `"${printable(heading.slice(0, 80))}"`

const sayColumns = ({ sheet, used, ignored }: ColumnReport): void => {
  const where = sheet === undefined ? '' : ` from the sheet ${shown(sheet)}`
  const read = used.map(({ heading, column }) =>
    heading === column ? column : `${shown(heading)} as ${column}`,
  )
  note(
    `Columns used${where}: ${read.join(', ') || 'none'}. Ignored: ${ignored.map(shown).join(', ') || 'none'}.`,
  )
}

const readOptions = (values: Values<typeof MANIFEST>) => ({
  domain: values.domain,
  mapColumns: Object.fromEntries(splitList(values['map-columns'] ?? '').map(readMapping)),
  ignoreColumns: splitList(values['ignore-columns'] ?? ''),
  sheet: values.sheet,
  onColumns: sayColumns,
  onWarning: warn,
})

export const readManifestFile = (
  path: string,
  values: Values<typeof MANIFEST>,
  options: ManifestOptions,
): Promise<Entry[]> => readManifest(readInput(path, MAX_MANIFEST), { ...options, ...readOptions(values) })

const warnOfTyped = (message: string): void => warn(message.replace(/^Row/, 'Argument'))

/** The ids that were typed, and then those in the file. */
export const readIdList = async (
  typed: string[],
  path: string | undefined,
  values: Values<typeof MANIFEST>,
): Promise<string[]> => [
  ...(typed.length ? await readIds(typed.join('\n'), { domain: values.domain, onWarning: warnOfTyped }) : []),
  ...(path ? await readIds(readInput(path, MAX_MANIFEST), readOptions(values)) : []),
]
