// Judges the cells of one row.

import { isId } from '../../core/id.js'
import type { Intent } from '../../core/intent.js'
import { scopeFault } from '../../core/intent.js'
import { vmac } from '../../core/mac.js'
import { readRecord, readVendorRecord, type SaipRecord, type VendorRecord } from '../../core/record-read.js'
import { writeParams } from '../../core/record-write.js'
import { quote, splitList } from '../../core/text.js'
import { nodePlatform } from '../../crypto/node-platform.js'
import { messageOf } from '../../system/errors.js'
import { idOfRecordName, typedName } from '../../system/typed-id.js'
import type { Cells } from './columns.js'
import { readExpiry } from './date.js'

export interface RowDefaults {
  /** Serials are joined to it, and ids must lie under it. */
  domain?: string
  /** For each row, where its own cells say nothing. */
  intent?: Intent
  maxDelegation?: number
}

/** All of a record but its key and what follows from that. `mac` is real, unless it is `none`. */
export type Fields = Omit<VendorRecord, 'pk' | 'macType'>

type Refuse = (message: string) => undefined

export interface Judge {
  refuse: Refuse
  /** The row stands, with a warning. Rows with the same words share one. */
  doubt(message: string): void
}

/** The id or serial that a cell means, if it was copied from DNS. A console there leaves out the domain. */
const fromDnsName = (text: string | undefined, { doubt }: Judge): string | undefined => {
  if (!text?.includes('.')) return text
  const name = typedName(text)
  const id = idOfRecordName(name).replace(/^([^.]+)\._saip$/, '$1')
  if (id === name) return name.includes('.') ? name : text
  doubt(`a record's name was read as its device's id, without the "._saip"`)
  return id
}

/** A device that wrote its own record signs with the id that it gave, however that looks. */
const namesIn = (cells: Cells, judge: Judge): Cells => {
  if (cells.txt) return cells
  const id = fromDnsName(cells.id, judge)
  if (!/\._saip\b/i.test(cells.serial ?? '') || id?.includes('.')) return { serial: cells.serial, id }
  return { id: fromDnsName(cells.serial, judge) }
}

export const readId = (cells: Cells, domain: string | undefined, judge: Judge): string | undefined => {
  const { refuse } = judge
  const { serial, id: given } = namesIn(cells, judge)
  // Beside a serial, a column "id" is often a spreadsheet's own numbering.
  const whole = given?.includes('.') || !serial ? given?.toLowerCase() : undefined
  const text = serial ?? given
  if (!text) return refuse('It has no serial or id')
  if (/hmac-.*:|secret\s/i.test(text)) return refuse('It looks like a TSIG key, and not a device')
  if (/^\d+([.,]\d+)?e\+\d+$|^\d[.,]\d+e-?\d+$/i.test(text)) {
    return refuse(
      `A spreadsheet turned the serial into the number ${quote(text)}. Format the column as text, and import it again`,
    )
  }
  const label = serial?.toLowerCase() ?? (whole?.includes('.') ? undefined : whole)
  if (label !== undefined && !/^[a-z\d_-]{1,63}$/.test(label)) {
    return refuse(`The serial ${quote(text)} must be 1 to 63 letters, digits, "-" or "_"`)
  }
  if (label && !domain && !whole?.includes('.'))
    return refuse('It has a serial, so a domain is needed (--domain)')
  const id = whole?.includes('.') ? whole : `${label}.${domain}`
  if (!isId(id)) return refuse(`The id ${quote(id)} must be instance.domain, in at most 128 of a-z 0-9 . _ -`)
  if (!cells.txt && id.startsWith('_saip.'))
    return refuse(`${id} is the vendor record's name, and not a device`)
  if (label && !id.startsWith(`${label}.`))
    return refuse(`The id ${id} does not start with the serial ${label}`)
  return domain && !id.endsWith(`.${domain}`) ? refuse(`The id ${id} is not under ${domain}`) : id
}

const readMac = (text: string | undefined, refuse: Refuse): string | undefined => {
  const word = text?.toLowerCase()
  if (!word || word === 'virtual' || word === 'none') return word === 'none' ? word : undefined
  const grouped =
    /^[\da-f]{2}(([:. -])[\da-f]{2})(\2[\da-f]{2}){4}$|^[\da-f]{4}([.-][\da-f]{4}){2}$|^[\da-f]{6}-?[\da-f]{6}$/
  if (!grouped.test(word) || !/[1-9a-f]/.test(word)) {
    return refuse(
      `The MAC ${quote(text)} must be 12 hex digits, such as B8:27:EB:4A:3C:11. Leave it empty for a V-MAC`,
    )
  }
  if (!/[\da-e]/.test(word))
    return refuse(
      `The MAC ${quote(text)} is what blank flash reads as. Program the device's own, or leave it empty for a V-MAC`,
    )
  return word
    .replace(/[^\da-f]/g, '')
    .toUpperCase()
    .replace(/..(?!$)/g, '$&:')
}

const readIntent = (cells: Cells, base: Intent | undefined, { refuse, doubt }: Judge): Intent | undefined => {
  const { intent: purpose, scope, exclude, rate, userAgent, expires } = cells
  if (!(purpose ?? scope ?? exclude ?? rate ?? userAgent ?? expires)) return base
  const patterns = scope ? splitList(scope) : undefined
  const fault = scopeFault(patterns)
  if (fault) refuse(fault)
  const expiry = expires ? readExpiry(expires) : undefined
  if (expiry?.fault) refuse(expiry.fault)
  if (expiry?.zoneAssumed) doubt('the expiry has a time of day but no zone, and was read as UTC')
  return {
    purpose: purpose?.toLowerCase() ?? base?.purpose ?? 'iot',
    scope: patterns ?? base?.scope,
    exclude: exclude ? splitList(exclude) : base?.exclude,
    rate: rate?.toLowerCase() ?? base?.rate,
    userAgent: userAgent ?? base?.userAgent,
    expires: expiry?.seconds ?? base?.expires,
  }
}

const words = (text: string | undefined): string[] | undefined => text?.split(/[\s,]+/).filter(Boolean)

/** Digits stay text until the record's reader has judged them, so that nothing is rounded. */
const unjudged = (text: string): number => text as unknown as number

/** Throws as the record's reader does, but leaves out the key, whose check is the slow part. */
export const checkFields = (fields: Fields): void =>
  void readVendorRecord(writeParams({ ...fields, mac: undefined }))

export const readFields = (cells: Cells, defaults: RowDefaults, judge: Judge): Fields => {
  const { refuse } = judge
  const fields: Fields = {
    mac: readMac(cells.mac, refuse),
    ip: words(cells.ip),
    asn: words(cells.asn)?.map((text) => unjudged(text.replace(/^AS/i, ''))),
    dlgMax: cells.maxDelegation ? unjudged(cells.maxDelegation) : defaults.maxDelegation,
    intent: readIntent(cells, defaults.intent, judge),
  }
  const own = [
    cells.ip && { ip: fields.ip },
    cells.asn && { asn: fields.asn },
    cells.maxDelegation && { dlgMax: fields.dlgMax },
  ]
  for (const part of [...own, fields.intent !== defaults.intent && { intent: fields.intent }]) {
    try {
      if (part) checkFields(part)
    } catch (error) {
      refuse(messageOf(error).replace('Bad record: ', ''))
    }
  }
  return fields
}

/** Every V-MAC has the bit that marks an address as locally administered. Testing that first saves a hash. */
export const isVmacOf = (mac: string, pk: Uint8Array): boolean =>
  /^.[2367ABEF]/.test(mac) && mac === vmac(pk, nodePlatform.sha256)

const macParams = (given: string | undefined, pk: Uint8Array): string => {
  if (given === 'none') return ''
  const type = !given || isVmacOf(given, pk) ? 'virtual' : 'real'
  return `; mac=${given ?? vmac(pk, nodePlatform.sha256)}; mac-type=${type}`
}

const VERSION = writeParams({})

/**
 * Returns a function that gives the text of a record, from parts that have each been checked. Most rows
 * differ only in key and MAC, so it writes the rest again only when that changes. Use one for each file.
 */
export const recordWriter = (): ((pk: Uint8Array, fields: Fields) => string) => {
  let last: Fields = {}
  let rest = ''
  return (pk, fields) => {
    const { mac, ip, asn, dlgMax, intent } = fields
    if (ip !== last.ip || asn !== last.asn || dlgMax !== last.dlgMax || intent !== last.intent)
      rest = writeParams({ ip, asn, dlgMax, intent }).slice(VERSION.length)
    last = fields
    // Joined, since V8 would keep each piece of a sum of strings.
    return [VERSION, '; pk=', nodePlatform.base64url(pk), macParams(mac, pk), rest].join('')
  }
}

/** A record that a device wrote itself. It is published as it is, since the device signs its intent's hash. */
export const readOwnRecord = (txt: string, refuse: Refuse): SaipRecord | undefined => {
  try {
    return readRecord(txt) ?? refuse('Its txt has no v=saip1')
  } catch (error) {
    return refuse(messageOf(error))
  }
}
