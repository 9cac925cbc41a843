import { isId, recordName } from '../core/id.js'
import { canonicalAloi } from '../core/intent.js'
import { MAX_RECORD } from '../core/record-read.js'
import { writeParams, writeVendorRecord } from '../core/record-write.js'
import { quote } from '../core/text.js'
import { nodePlatform } from '../crypto/node-platform.js'
import { plainName } from '../dns/source.js'
import { badOption } from '../system/errors.js'
import { type Keyless, type KeysOutOptions, makeKeys } from './keys-out.js'
import { doubtFields } from './manifest/doubts.js'
import { readKey } from './manifest/public-key.js'
import {
  checkFields,
  type RowDefaults,
  readFields,
  readId,
  readOwnRecord,
  recordWriter,
} from './manifest/row.js'
import { eachRow, type TableOptions } from './manifest/table.js'

export type { ColumnReport } from './manifest/headings.js'
export type { ManifestError, Problem } from './manifest/table.js'

/** One TXT record to publish. The vendor record has no `id`. */
export interface Entry {
  id?: string
  name: string
  txt: string
}

export interface ManifestOptions extends RowDefaults, KeysOutOptions, TableOptions {
  /** A folder in which to make a key for each row that has none. Keys that are there already are used again. */
  keysOut?: string
}

const readDomain = (given: string | undefined): string | undefined => {
  const domain = given === undefined ? undefined : plainName(given)
  if (domain === undefined || (isId(`a.${domain}`) && !domain.startsWith('_saip.'))) return domain
  return badOption(
    `The domain ${quote(given)} must be like acme.example, with no "_saip" and no letters outside ASCII`,
  )
}

/**
 * Reads a manifest in CSV, JSON or .xlsx, and returns its records in its order. It throws a `ManifestError`
 * unless every row is good. Any key that it makes is on disk before it returns.
 */
export const readManifest = async (
  input: string | Uint8Array,
  options: ManifestOptions = {},
): Promise<Entry[]> => {
  const defaults = { ...options, domain: readDomain(options.domain) }
  checkFields({ intent: options.intent, dlgMax: options.maxDelegation })
  const entries: Entry[] = []
  const recordText = recordWriter()
  const keyless: Keyless[] = []
  const commonIntent = options.intent && canonicalAloi(writeParams({ intent: options.intent }))
  let ownIntents = 0
  let numbered = 0
  const firstRows = {
    id: new Map<string, number>(),
    key: new Map<string, number>(),
    MAC: new Map<string, number>(),
  }

  await eachRow(
    input,
    options.keysOut ? 'keys' : 'records',
    options,
    (cells, { refuse: report, doubt }, row) => {
      let good = true
      const refuse = (message: string): undefined => {
        good = false
        return report(message)
      }
      const judge = { refuse, doubt }
      const unique = (what: keyof typeof firstRows, value: string | undefined): void => {
        const first = value && firstRows[what].get(value)
        if (first)
          refuse(`Rows ${first} and ${row} have the same ${what}${what === 'key' ? '' : `, ${value}`}`)
        else if (value) firstRows[what].set(value, row)
      }
      const split = Object.entries(cells).find(
        ([column, value]) => column !== 'txt' && column !== 'pk' && value.includes(';'),
      )
      if (split)
        return refuse(
          `The ${split[0]} holds a ";", which would end its part of the record. In a path, write %3B`,
        )

      const id = readId(cells, defaults.domain, judge)
      const unused =
        cells.txt &&
        Object.keys(cells).find((column) => !['txt', 'id', 'serial', 'pk', 'mac'].includes(column))
      if (unused)
        refuse(`It has both a whole record and ${unused}, which would be left out. Give one of them`)
      const own = cells.txt ? readOwnRecord(cells.txt, refuse) : undefined
      const pk = cells.txt ? own?.pk : cells.pk ? readKey(cells.pk, refuse) : undefined
      if (!cells.txt && !cells.pk && !options.keysOut)
        refuse(
          'It has no public key. Fill in the column "pk", or name yours with --map-columns. Only for a device that has no key yet, use --keys-out',
        )
      if (cells.txt && commonIntent && canonicalAloi(cells.txt) !== commonIntent) ownIntents++
      const fields = own ?? readFields(cells, defaults, judge)
      unique('id', id)
      unique('key', pk && nodePlatform.base64url(pk))
      unique('MAC', fields.mac === 'none' ? undefined : fields.mac)
      if (!good || !id) return undefined

      const entry = { id, name: recordName(id), txt: cells.txt ?? (pk ? recordText(pk, fields) : '') }
      if (entry.txt.length > MAX_RECORD) return refuse(`Its record would be over ${MAX_RECORD} characters`)
      doubtFields(fields, pk, doubt)
      if (/^(f{8,}|0{8,})\./.test(id)) doubt('the serial is what blank flash reads as')
      if (!cells.serial && cells.id === `${entries.length + 1}`) numbered++
      entries.push(entry)
      if (!pk) keyless.push({ entry, fields })
      return undefined
    },
  )

  if (numbered === entries.length)
    options.onWarning?.(
      "The ids only count the rows, from 1. If another column names the devices, say so: --map-columns 'HEADING=serial'",
    )
  if (ownIntents)
    options.onWarning?.(
      `The intent given here is not applied to ${ownIntents} of the rows: their devices wrote their own record, and sign under that`,
    )
  if (options.keysOut) await makeKeys(keyless, options.keysOut, options)
  return entries
}

/** The ids in a manifest, or in a plain list with one id or serial on each line. */
export const readIds = async (
  input: string | Uint8Array,
  options: Pick<RowDefaults, 'domain'> & TableOptions = {},
): Promise<string[]> => {
  const domain = readDomain(options.domain)
  const ids = new Set<string>()
  await eachRow(input, 'ids', options, (cells, judge) => {
    const id = readId(cells, domain, judge)
    if (id) ids.add(id)
  })
  return [...ids]
}

/** The record at `_saip.<domain>`, which names the networks that all its devices may also send from. */
export const vendorEntry = (domain: string, networks: { ip?: string[]; asn?: number[] }): Entry => ({
  name: `_saip.${readDomain(domain)}`,
  txt: writeVendorRecord(networks),
})
