import { isId, recordName } from '../core/id.js'
import { canonicalAloi } from '../core/intent.js'
import { MAX_RECORD } from '../core/record-read.js'
import { writeParams, writeVendorRecord } from '../core/record-write.js'
import { type SaipError, saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'
import { asBuffer, nodePlatform } from '../crypto/node-platform.js'
import { plainName } from '../dns/source.js'
import { badOption } from '../system/errors.js'
import { decodeText } from '../system/read-file.js'
import type { Cells } from './manifest/columns.js'
import { type Keyless, type KeysOutOptions, makeKeys } from './keys-out.js'
import {
  checkFields,
  type RowDefaults,
  readFields,
  readId,
  readKey,
  readOwnRecord,
  recordText,
} from './manifest/row.js'
import { findHeader, readTable } from './manifest/table.js'

/** One TXT record to publish. The vendor record has no `id`. */
export interface Entry {
  id?: string
  name: string
  txt: string
}

export interface Problem {
  row: number
  message: string
}

export interface ManifestError extends SaipError {
  problems: Problem[]
}

export interface ManifestOptions extends RowDefaults, KeysOutOptions {
  /** A folder in which to make a key for each row that has none. Keys that are there already are used again. */
  keysOut?: string
  onWarning?(message: string): void
}

const MAX_ROWS = 1_000_000

const readDomain = (given: string | undefined): string | undefined => {
  const domain = given === undefined ? undefined : plainName(given)
  if (domain === undefined || (isId(`a.${domain}`) && !domain.startsWith('_saip.'))) return domain
  return badOption(
    `The domain ${quote(given)} must be like acme.example, with no "_saip" and no letters outside ASCII`,
  )
}

const textOf = (input: string | Uint8Array): string =>
  typeof input === 'string' ? input : decodeText(asBuffer(input))

/** Calls `take` for each row, and then throws if any row had a problem, with all of them. */
const eachRow = (
  text: string,
  take: (row: number, cells: Cells, refuse: (message: string) => undefined) => void,
  warning?: (message: string) => void,
): void => {
  const problems: Problem[] = []
  const problem = (row: number, message: string): undefined => void problems.push({ row, message })
  let rows = 0
  readTable(text, {
    problem,
    warning,
    row(row, cells) {
      if (++rows <= MAX_ROWS) take(row, cells, (message) => problem(row, message))
      else if (rows === MAX_ROWS + 1) problem(row, `The limit is ${MAX_ROWS} rows. Split the file`)
    },
  })
  if (!rows && !problems.length) problem(1, 'The file lists no device')
  if (!problems.length) return
  const list = problems.map(({ row, message }) => `Row ${row}: ${message}`).join('\n')
  const count = `${problems.length} problem${problems.length > 1 ? 's' : ''}`
  throw Object.assign(saipError('SAIP_BAD_MANIFEST', `${list}\nThe file has ${count}, so nothing was done`), {
    problems,
  })
}

/**
 * Reads a manifest in CSV or JSON, and returns its records in its order. It throws a `ManifestError`
 * unless every row is good. Any key that it makes is on disk before it returns.
 */
export const readManifest = async (
  input: string | Uint8Array,
  options: ManifestOptions = {},
): Promise<Entry[]> => {
  const defaults = { ...options, domain: readDomain(options.domain) }
  checkFields({ intent: options.intent, dlgMax: options.maxDelegation })
  const entries: Entry[] = []
  const keyless: Keyless[] = []
  const commonIntent = options.intent && canonicalAloi(writeParams({ intent: options.intent }))
  let ownIntents = 0
  const firstRows = {
    id: new Map<string, number>(),
    key: new Map<string, number>(),
    MAC: new Map<string, number>(),
  }

  eachRow(
    textOf(input),
    (row, cells, report) => {
      let good = true
      const refuse = (message: string): undefined => {
        good = false
        return report(message)
      }
      const unique = (what: keyof typeof firstRows, value: string | undefined): void => {
        const first = value && firstRows[what].get(value)
        if (first) refuse(`Rows ${first} and ${row} have the same ${what}, ${value}`)
        else if (value) firstRows[what].set(value, row)
      }
      const split = Object.entries(cells).find(([column, value]) => column !== 'txt' && value.includes(';'))
      if (split)
        return refuse(
          `The ${split[0]} holds a ";", which would end its part of the record. In a path, write %3B`,
        )

      const id = readId(cells, defaults.domain, refuse)
      const unused =
        cells.txt &&
        Object.keys(cells).find((column) => !['txt', 'id', 'serial', 'pk', 'mac'].includes(column))
      if (unused)
        refuse(`It has both a whole record and ${unused}, which would be left out. Give one of them`)
      const own = cells.txt ? readOwnRecord(cells.txt, refuse) : undefined
      const pk = cells.txt ? own?.pk : cells.pk ? readKey(cells.pk, refuse) : undefined
      if (!cells.txt && !cells.pk && !options.keysOut)
        refuse('It has no public key. Fill in the column "pk", or have one made with --keys-out')
      if (cells.txt && commonIntent && canonicalAloi(cells.txt) !== commonIntent) ownIntents++
      const fields = own ?? readFields(cells, defaults, refuse)
      unique('id', id)
      unique('key', pk && nodePlatform.base64url(pk))
      unique('MAC', fields.mac === 'none' ? undefined : fields.mac)
      if (!good || !id) return undefined

      const entry = { id, name: recordName(id), txt: cells.txt ?? (pk ? recordText(pk, fields) : '') }
      if (entry.txt.length > MAX_RECORD) return refuse(`Its record would be over ${MAX_RECORD} characters`)
      entries.push(entry)
      if (!pk) keyless.push({ entry, fields })
      return undefined
    },
    options.onWarning,
  )

  if (ownIntents)
    options.onWarning?.(
      `The intent given here is not applied to ${ownIntents} of the rows: their devices wrote their own record, and sign under that`,
    )
  if (options.keysOut) await makeKeys(keyless, options.keysOut, options)
  return entries
}

/** The ids in a manifest, or in a plain list with one id or serial on each line. */
export const readIds = (input: string | Uint8Array, options: Pick<RowDefaults, 'domain'> = {}): string[] => {
  const text = textOf(input).replace(/\r+\n?/g, '\n')
  const domain = readDomain(options.domain)
  const plain = !/^\s*[{[]/.test(text) && !findHeader(text)
  const ids = new Set<string>()
  const asJson = (line: string): string =>
    line.trim() && !/^\s*#/.test(line) ? JSON.stringify({ id: line }) : ''
  eachRow(plain ? text.split('\n').map(asJson).join('\n') : text, (_, cells, refuse) => {
    const id = readId(cells, domain, refuse)
    if (id) ids.add(id)
  })
  return [...ids]
}

/** The record at `_saip.<domain>`, which names the networks that all its devices may also send from. */
export const vendorEntry = (domain: string, networks: { ip?: string[]; asn?: number[] }): Entry => ({
  name: `_saip.${readDomain(domain)}`,
  txt: writeVendorRecord(networks),
})
