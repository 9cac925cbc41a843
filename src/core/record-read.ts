import { readPrefix } from './address.js'
import { fromBase64 } from './bytes.js'
import { type Intent, MAX_PATTERNS, readRate } from './intent.js'
import { isMac, type MacType } from './mac.js'
import { joinTxt, splitParams, type Txt } from './params.js'
import { isPublicKey } from './public-key.js'
import { saipError } from './signing/error.js'
import { isTime, quote, splitList, trimBlanks } from './text.js'

/** What a device's TXT record says. */
export interface SaipRecord {
  /** The master public key: 32 bytes of Ed25519, or a compressed P-256 point of 33. */
  pk: Uint8Array
  mac?: string
  macType?: MacType
  /** Addresses or CIDR prefixes that the device sends from. */
  ip?: string[]
  asn?: number[]
  /** Registration entities. Carried, but not used in the DNS-native model. */
  re?: string[]
  /** When the record expires, in Unix seconds. */
  exp?: number
  /** The longest life of a delegation token, in seconds. Absent means no delegation. */
  dlgMax?: number
  intent?: Intent
}

/** The record at `_saip.<domain>`, which needs no key. */
export type VendorRecord = Partial<SaipRecord>

export const MAX_RECORD = 8192

export const badRecord = (why: string): never => {
  throw saipError('SAIP_BAD_RECORD', `Bad record: ${why}`)
}

const wrong = (name: string, value: string, form: string): never =>
  badRecord(`${name} is ${quote(value)}, but must be ${form}`)

const seconds = (name: string, value: string): number =>
  isTime(value) ? +value : wrong(name, value, 'whole seconds, 1 to 12 digits')

const readAsns = (value: string): number[] => {
  const numbers = value.split(',').map(trimBlanks)
  const valid = numbers.every((text) => /^\d{1,10}$/.test(text) && +text < 2 ** 32)
  return valid ? numbers.map(Number) : wrong('asn', value, 'AS numbers joined by commas')
}

const readPatterns = (name: string, value: string): string[] => {
  const patterns = splitList(value)
  return patterns.length <= MAX_PATTERNS ? patterns : wrong(name, value, `at most ${MAX_PATTERNS} patterns`)
}

const readIntentParam = (intent: Intent, name: string, value: string): void => {
  if (name === 'aloi') intent.purpose = value
  else if (name === 'aloi-scope') intent.scope = readPatterns(name, value)
  else if (name === 'aloi-exclude') intent.exclude = readPatterns(name, value)
  else if (name === 'aloi-ua') intent.userAgent = value
  else if (name === 'aloi-expires') intent.expires = seconds(name, value)
  else if (name === 'aloi-rate') {
    intent.rate = readRate(value) ? value : wrong(name, value, 'like 10/min (per sec, min, hour or day)')
  }
}

const readParam = (record: VendorRecord, name: string, value: string): void => {
  if (name === 'pk') {
    const key = fromBase64(value)
    if (key && isPublicKey(key)) record.pk = key
  } else if (name === 'mac') {
    record.mac = isMac(value) ? value.toUpperCase() : wrong(name, value, 'six hex pairs joined by colons')
  } else if (name === 'mac-type') {
    if (value === 'real' || value === 'virtual') record.macType = value
  } else if (name === 'ip' || name === 're') {
    if (name === 'ip' && !readPrefix(value)) wrong(name, value, 'one IP address or CIDR prefix')
    record[name] ??= []
    record[name].push(value)
  } else if (name === 'asn') record.asn = readAsns(value)
  else if (name === 'exp') record.exp = seconds(name, value)
  else if (name === 'dlg-max') record.dlgMax = seconds(name, value)
  else if (name === 'aloi' || name.startsWith('aloi-')) {
    record.intent ??= {}
    readIntentParam(record.intent, name, value)
  }
}

/** Like `readRecord`, but a key is optional. */
export const readVendorRecord = (txt: Txt): VendorRecord | undefined => {
  const text = joinTxt(txt)
  const params = splitParams(text)
  if (!params.some(([name, value]) => name === 'v' && value === 'saip1')) return undefined
  if (text.length > MAX_RECORD) badRecord(`it has ${text.length} characters, and the limit is ${MAX_RECORD}`)
  if (/[^\t -~]/.test(text)) badRecord('it has a character outside printable ASCII')

  const record: VendorRecord = {}
  const seen = new Set<string>()
  for (const [name, value] of params) {
    if (value === undefined) return badRecord(`the part ${quote(name)} has no "="`)
    if (seen.has(name) && name !== 'ip' && name !== 're') badRecord(`${quote(name)} is given twice`)
    seen.add(name)
    readParam(record, name, value)
  }
  if (record.mac && !record.macType) badRecord('mac needs mac-type=real or mac-type=virtual')
  return record
}

/** Reads one TXT record. Returns nothing if it is not SAIP's, and throws if it is SAIP's but bad. */
export const readRecord = (txt: Txt): SaipRecord | undefined => {
  const record = readVendorRecord(txt)
  if (record && !record.pk) badRecord('pk must be a valid Ed25519 or compressed P-256 key, in base64url')
  return record as SaipRecord | undefined
}
