// The TXT records at `_alter.<zone>`.

import { fromBase64, toBase64url } from '../../core/bytes.js'
import { splitParams } from '../../core/params.js'
import { isPublicKey } from '../../core/public-key.js'
import { quote, splitList } from '../../core/text.js'
import { zoneLine } from '../../dns/zone-write.js'
import { badOption } from '../../system/errors.js'
import {
  handleOption,
  handleZoneOption,
  isHandle,
  isKeyId,
  keyIdOption,
  plainHandle,
  recordNameOf,
  TIERS,
  type Tier,
} from './handle.js'

export interface Threshold {
  numerator: number
  denominator: number
}

export interface HandleRecord {
  handle: string
  /** 32 bytes of Ed25519. An instrument or a mode needs none. */
  publicKey?: Uint8Array
  /** The only key id that the record answers to. */
  keyId?: string
  type?: Tier
  compromised?: boolean
  threshold?: Threshold
  members?: string[]
}

/** A record as DNS has it. */
export interface ReadRecord extends HandleRecord {
  /** `members` was a URI, which is not fetched. */
  membersUri?: string
  /** What is wrong with it. Such a record vouches for nothing, but may still withdraw a key. */
  fault?: string
}

/** A public key as records and results show it. */
export const keyText = (publicKey: Uint8Array): string => `ed25519:${toBase64url(publicKey)}`

export const readKeyText = (text: string): Uint8Array | undefined => {
  const key = text.startsWith('ed25519:') ? fromBase64(text.slice(8)) : undefined
  return key?.length === 32 && isPublicKey(key) ? key : undefined
}

export const readThreshold = (text: string): Threshold | undefined => {
  const [, numerator = 0, denominator = 0] = (/^(\d{1,4})\/(\d{1,4})$/.exec(text) ?? []).map(Number)
  return numerator >= 1 && numerator <= denominator ? { numerator, denominator } : undefined
}

const KNOWN = ['v', 'h', 'pk', 'kid', 'type', 'status', 'threshold', 'members']

/** Nothing for a TXT record of another kind, or of another handle. */
export const readHandleRecord = (txt: string, handle: string): ReadRecord | undefined => {
  const params = splitParams(txt)
  const all = (name: string): string[] => params.flatMap(([key, value = '']) => (key === name ? [value] : []))
  if (all('v')[0] !== 'alter1' || !all('h').some((h) => plainHandle(h) === plainHandle(handle)))
    return undefined

  const compromised = all('status').some((status) => status.toLowerCase() === 'compromised')
  const record: ReadRecord = { handle, compromised }
  const repeated = KNOWN.find((name) => all(name).length > 1)
  if (repeated) record.fault = `it has ${repeated} twice`

  const read = <T>(name: string, form: string, reader: (text: string) => T | undefined): T | undefined => {
    const [text] = all(name)
    const value = text === undefined ? text : reader(text)
    if (text !== undefined && value === undefined)
      record.fault ??= `${name} is ${quote(text)}, and not ${form}`
    return value
  }
  record.publicKey = read('pk', 'ed25519: and a usable key in base64url', readKeyText)
  record.keyId = read('kid', 'a key id', (text) => (isKeyId(text) ? text : undefined))
  record.type = read('type', `one of ${TIERS.join(', ')}`, (text) =>
    TIERS.find((tier) => tier === text.toLowerCase()),
  )
  record.threshold = read('threshold', 'a fraction like 2/3', readThreshold)
  const [members = ''] = all('members')
  if (/^[a-z][a-z\d+.-]*:/i.test(members)) record.membersUri = members
  else {
    record.members = read('members', 'handles joined by ","', (text) => {
      const handles = splitList(text).map(plainHandle)
      return handles.length && handles.every(isHandle) ? [...new Set(handles)] : undefined
    })
  }
  return record
}

/** The text of a record. Throws rather than write one that a verifier would pass over. */
export const writeHandleRecord = (record: HandleRecord): string => {
  const { publicKey, keyId, type, threshold, members } = record
  const handle = handleOption(record.handle)
  if (type === 'mode' ? !threshold || !members : threshold || members)
    badOption('A record of type mode needs a threshold and members, and no other record has them')
  if (!publicKey && type !== 'mode' && type !== 'instrument') badOption(`A record for ${handle} needs a key`)
  const params = {
    v: 'alter1',
    h: handle,
    pk: publicKey && keyText(publicKey),
    kid: keyId === undefined ? keyId : keyIdOption(keyId),
    type,
    status: record.compromised ? 'compromised' : undefined,
    threshold: threshold && `${threshold.numerator}/${threshold.denominator}`,
    members: members?.map(handleOption).join(','),
  }
  const text = Object.entries(params)
    .flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`))
    .join('; ')
  const fault = readHandleRecord(text, handle)?.fault
  return fault ? badOption(`Cannot write the record of ${handle}: ${fault}`) : text
}

/** A record as a line of a zone file. */
export const handleZoneLine = (
  record: HandleRecord,
  { handleZone, ttl }: { handleZone?: string; ttl?: number } = {},
): string => {
  const handle = handleOption(record.handle)
  const name =
    recordNameOf(handle, handleZoneOption(handleZone)) ??
    badOption(`${handle} names no domain. Use a handle like ~ana.example, or give --handle-zone`)
  return zoneLine(name, writeHandleRecord(record), ttl)
}
