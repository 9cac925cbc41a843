import { toBase64url } from './bytes.js'
import { MAX_PATTERNS } from './intent.js'
import { badRecord, readRecord, readVendorRecord, type SaipRecord, type VendorRecord } from './record-read.js'
import { quote } from './text.js'

const PURPOSES = ['crawl', 'backup', 'monitor', 'api', 'smtp', 'iot', 'sync']

/** Joins path patterns, refusing any that would not read back as written. */
export const joinPatterns = (patterns: string[], refuse: (why: string) => never): string => {
  if (!Array.isArray(patterns) || !patterns.length || patterns.length > MAX_PATTERNS) {
    refuse(`must be a list of at least one pattern, and at most ${MAX_PATTERNS}`)
  }
  for (const pattern of patterns) {
    if (typeof pattern !== 'string' || !/^[!-~]+$/.test(pattern) || /[,;]/.test(pattern)) {
      refuse(`has the pattern ${quote(pattern)}; write spaces, commas, semicolons and non-ASCII as %XX`)
    }
  }
  return patterns.join(',')
}

const patterns = (name: string, list: string[] | undefined): string | undefined =>
  list && joinPatterns(list, (why) => badRecord(`${name} ${why}`))

const writeParam = (name: string, value: string | number): string => {
  const text = String(value)
  if (/[^ -:<-~]|^ | $|^$/.test(text)) {
    badRecord(`${name} is ${quote(text)}, but must be printable ASCII with no ";" and no space at either end`)
  }
  return `${name}=${text}`
}

/** Checks that each value stays one parameter, and not that it means anything. */
export const writeParams = (record: VendorRecord): string => {
  const intent = record.intent ?? {}
  if (intent.purpose !== undefined && !PURPOSES.includes(intent.purpose)) {
    badRecord(`the intent is ${quote(intent.purpose)}, but must be one of ${PURPOSES.join(', ')}`)
  }
  const params = {
    v: 'saip1',
    pk: record.pk && toBase64url(record.pk),
    mac: record.mac?.toUpperCase(),
    'mac-type': record.macType,
    ip: record.ip,
    asn: record.asn?.join(',') || undefined,
    re: record.re,
    exp: record.exp,
    'dlg-max': record.dlgMax,
    aloi: intent.purpose,
    'aloi-scope': patterns('aloi-scope', intent.scope),
    'aloi-exclude': patterns('aloi-exclude', intent.exclude),
    'aloi-rate': intent.rate,
    'aloi-ua': intent.userAgent,
    'aloi-expires': intent.expires,
  }
  return Object.entries(params)
    .flatMap(([name, values]) => [values ?? []].flat().map((value) => writeParam(name, value)))
    .join('; ')
}

/** The text of a device's record. Throws rather than write one that a verifier would call bad. */
export const writeRecord = (record: SaipRecord): string => {
  const text = writeParams(record)
  readRecord(text)
  return text
}

export const writeVendorRecord = (record: Pick<VendorRecord, 'ip' | 'asn' | 're' | 'exp'>): string => {
  const text = writeParams(record)
  readVendorRecord(text)
  return text
}

/** Cuts a record into the strings of at most 255 bytes that DNS carries. */
export const txtStrings = (text: string): string[] => text.match(/.{1,255}/gs) ?? ['']
