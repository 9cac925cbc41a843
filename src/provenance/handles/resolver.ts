// From a handle to its tier and keys, and from a signature to a verdict.

import { setTimeout as sleep } from 'node:timers/promises'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import type { Backend, SignatureCheck } from '../../crypto/backend.js'
import { type BackendChoice, chooseBackend } from '../../crypto/choose.js'
import { strictChecker } from '../../crypto/strict.js'
import { dnsRecords, wasHeldBack } from '../../dns/resolver.js'
import type { RecordAnswer, RecordSource } from '../../dns/source.js'
import {
  handleZoneOption,
  plainHandle,
  recordNameOf,
  TIERS,
  type Tier,
  tierByName,
  tierBySuffix,
} from './handle.js'
import { keyText, type ReadRecord, readHandleRecord, type Threshold } from './record.js'

export interface HandleOptions {
  /** Where records come from. The default is the system's DNS. */
  records?: RecordSource
  /** The zone of handles that have no dot, such as `~ana`. */
  handleZone?: string
  /** A signature is `unverified` unless the resolver validated its handle's records. */
  requireDnssec?: boolean
  backend?: BackendChoice
}

export interface HandleKey {
  /** `ed25519:<base64url>`. Each key has one such text, so keys are compared by it. */
  key: string
  publicKey: Uint8Array
  /** With none, it answers to every key id. */
  keyId?: string
  compromised: boolean
  check: SignatureCheck
}

export interface ResolvedHandle {
  /** In lower case. */
  handle: string
  /** The DNS name that was asked, if the handle has one. */
  name?: string
  /** Whether DNS has a record for it. */
  published: boolean
  /** None if neither a record nor the name tells. */
  tier?: Tier
  dnssec: boolean
  /** Why nothing in its records may be relied on: DNSSEC was required, and is lacking. */
  refused?: string
  keys: HandleKey[]
  /** A mode's, if its records agree on them. `members` are in lower case, and absent if they are a URI. */
  threshold?: Threshold
  members?: string[]
  membersUri?: string
  /** What is wrong with the records that were passed over. */
  faults: string[]
}

export interface HandleResolver {
  /** Rejects with `SAIP_DNS_UNAVAILABLE` if DNS does not answer. */
  resolve(handle: string): Promise<ResolvedHandle>
}

const MAX_HANDLES = 10_000
/** Each may cost a signature check. */
const MAX_RECORDS_OF_HANDLE = 32

/** Longer than the limit on look-ups that find nothing can hold back `MAX_HANDLES` names. */
const MAX_HELD_BACK_MS = 60_000
const PAUSE_MS = 50

/** That limit shields a receiver from a flood. A history may well name more zones with no record, so it waits. */
const askPatiently = async (source: RecordSource, name: string): Promise<RecordAnswer> => {
  for (let waited = 0; ; waited += PAUSE_MS) {
    try {
      return await source(name)
    } catch (error) {
      if (!wasHeldBack(error) || waited >= MAX_HELD_BACK_MS) throw error
    }
    await sleep(PAUSE_MS)
  }
}

/** Where records disagree, the tier that may do least. */
const tierOf = (handle: string, records: ReadRecord[]): Tier | undefined => {
  if (!records.length) return tierByName(handle)
  const declared = [...TIERS].reverse().find((tier) => records.some(({ type }) => type === tier))
  return declared ?? tierBySuffix(handle) ?? 'sovereign'
}

/** A key id is not signed, so a key that one record withdraws is withdrawn under every id. */
const keysOf = (records: ReadRecord[], backend: Backend): HandleKey[] => {
  const withdrawals = records.filter(({ compromised }) => compromised)
  const isNamed = ({ publicKey, keyId }: ReadRecord): boolean =>
    withdrawals.some((by) =>
      by.publicKey && publicKey
        ? keyText(by.publicKey) === keyText(publicKey)
        : by.keyId === undefined || keyId === undefined || by.keyId === keyId,
    )
  const withdrawn = records.filter(isNamed).map(({ publicKey }) => publicKey && keyText(publicKey))
  return records.flatMap(({ publicKey, keyId, fault }) => {
    if (!publicKey) return []
    const key = keyText(publicKey)
    const compromised = withdrawn.includes(key)
    if (fault && !compromised) return []
    return { key, publicKey, keyId, compromised, check: strictChecker(backend, publicKey) }
  })
}

const modeOf = (records: ReadRecord[], faults: string[]): Partial<ResolvedHandle> => {
  const modes = records
    .filter(({ type, fault, compromised }) => type === 'mode' && !fault && !compromised)
    .map(({ threshold, members, membersUri }) => ({ threshold, members, membersUri }))
  if (new Set(modes.map((mode) => JSON.stringify(mode))).size <= 1) return modes[0] ?? {}
  faults.push('its records disagree on the threshold or the members')
  return {}
}

/** For one pass of checks: it asks for each name once, and keeps the answer for as long as it is itself kept. */
export const handleResolver = (options: HandleOptions = {}): HandleResolver => {
  const handleZone = handleZoneOption(options.handleZone)
  const backend = chooseBackend(options.backend)
  const answers = new Map<string, Promise<RecordAnswer>>()
  const resolved = new Map<string, Promise<ResolvedHandle>>()
  let source = options.records

  const ask = async (name: string): Promise<RecordAnswer> => {
    source ??= dnsRecords()
    return askPatiently(source, name)
  }

  const lookUp = async (handle: string): Promise<ResolvedHandle> => {
    const name = recordNameOf(handle, handleZone)
    if (!name)
      return { handle, published: false, tier: tierByName(handle), dnssec: false, keys: [], faults: [] }
    if (!answers.has(name)) answers.set(name, ask(name))
    const { records: texts, dnssec } = await (answers.get(name) as Promise<RecordAnswer>)
    const records = texts.flatMap((text) => readHandleRecord(text, handle) ?? [])
    const tier = tierOf(handle, records)
    const faults = records.flatMap(({ fault }) => fault ?? [])
    const found: ResolvedHandle = {
      handle,
      name,
      published: records.length > 0,
      tier,
      dnssec,
      keys: [],
      faults,
    }
    if (options.requireDnssec && !dnssec)
      return { ...found, refused: `the resolver did not validate ${name} with DNSSEC` }
    if (records.length > MAX_RECORDS_OF_HANDLE)
      return { ...found, faults: [`there are more than ${MAX_RECORDS_OF_HANDLE} of them`] }
    // An instrument cannot sign, whatever its record holds.
    const keys = tier === 'instrument' ? [] : keysOf(records, await backend)
    return { ...found, keys, ...modeOf(records, faults) }
  }

  return {
    resolve(given) {
      const handle = plainHandle(given)
      if (!resolved.has(handle)) {
        if (resolved.size >= MAX_HANDLES) {
          const why = `The input names more than ${MAX_HANDLES} handles; check a smaller part of it`
          return Promise.reject(saipError('SAIP_TOO_LARGE', why))
        }
        resolved.set(handle, lookUp(handle))
      }
      return resolved.get(handle) as Promise<ResolvedHandle>
    },
  }
}

export interface SignatureVerdict {
  /** `claimed` if there is no key to check it with. */
  state: 'verified' | 'unverified' | 'claimed'
  /** The key that verified it, as `ed25519:<base64url>`. */
  key?: string
  /** Why it is not verified. */
  reason?: string
}

/** The keys that answer to a key id; all of them, where a format has no key ids. */
export const keysFor = ({ keys }: ResolvedHandle, keyId: string | undefined): HandleKey[] =>
  keys.filter((key) => keyId === undefined || key.keyId === undefined || key.keyId === keyId)

export const whyNoKey = (resolved: ResolvedHandle, keyId: string | undefined): string => {
  const { handle, name, faults } = resolved
  if (!name) return `${handle} names no domain; give its zone with --handle-zone`
  if (!resolved.published) return `${name} has no record for ${handle}`
  if (faults.length) return `a record for ${handle} at ${name} was passed over: ${faults[0]}`
  return `${name} has no key for ${handle}${resolved.keys.length ? ` with the id ${quote(keyId)}` : ''}`
}

/** `provedBy` is a key under which this very signature has already verified. */
export const checkSignature = (
  resolved: ResolvedHandle,
  keyId: string | undefined,
  message: Uint8Array,
  signature: Uint8Array,
  provedBy?: HandleKey,
): SignatureVerdict => {
  if (resolved.refused) return { state: 'unverified', reason: resolved.refused }
  const keys = keysFor(resolved, keyId)
  if (!keys.length) return { state: 'claimed', reason: whyNoKey(resolved, keyId) }
  const isSigner = (key: HandleKey): boolean => key === provedBy || key.check(message, signature)
  const signer = signature.length === 64 ? keys.find(isSigner) : undefined
  if (!signer)
    return { state: 'unverified', reason: `the signature does not verify under a key of ${resolved.handle}` }
  if (signer.compromised)
    return { state: 'unverified', reason: `${resolved.handle} has marked the key that signed as compromised` }
  return { state: 'verified', key: signer.key }
}
