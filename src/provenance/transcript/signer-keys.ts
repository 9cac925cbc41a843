// Holds a signature against what DNS says of its signer today. A transcript has no signed time at which to look instead.

import { toBase64url } from '../../core/bytes.js'
import { recordName } from '../../core/id.js'
import { readRecord, type SaipRecord } from '../../core/record-read.js'
import { chooseBackend } from '../../crypto/choose.js'
import { p256Checker } from '../../crypto/p256.js'
import { strictChecker } from '../../crypto/strict.js'
import { dnsRecords } from '../../dns/resolver.js'
import { MAX_RECORDS } from '../../dns/source.js'
import { messageOf } from '../../system/errors.js'
import { showDate } from '../../system/time.js'
import { type HandleOptions, handleResolver, whyNoKey } from '../handles/resolver.js'
import type { Algorithm } from './envelope.js'

export interface Refusal {
  reason:
    | 'bad-signature'
    | 'no-key'
    | 'key-expired'
    | 'key-compromised'
    | 'no-dnssec'
    | 'hash-mismatch'
    | 'wrong-signer'
  detail: string
}

interface Proof {
  key: string
  dnssec: boolean
}

interface Signed {
  kid: string
  algorithm: Algorithm
  message: Uint8Array
  signature: Uint8Array
}

const badSignature = (kid: string): Refusal => ({
  reason: 'bad-signature',
  detail: `The signature is by no key that ${kid} has published: the transcript was changed, or the key was replaced`,
})

export const proveHandle = async (signed: Signed, options: HandleOptions): Promise<Proof | Refusal> => {
  const { kid, algorithm, message, signature } = signed
  const resolved = await handleResolver(options).resolve(kid)
  if (resolved.refused) return { reason: 'no-dnssec', detail: `DNSSEC is required, and ${resolved.refused}` }
  if (!resolved.keys.length)
    return { reason: 'no-key', detail: `There is no key to check it with: ${whyNoKey(resolved, undefined)}` }
  const fits = algorithm === 'EdDSA' && signature.length === 64
  const found = resolved.keys.find(({ check }) => fits && check(message, signature))
  if (!found) return badSignature(kid)
  if (found.compromised)
    return { reason: 'key-compromised', detail: `${kid} has marked the key that signed as compromised` }
  return { key: found.key, dnssec: resolved.dnssec }
}

/** The good SAIP records among a name's TXT records, or why there is none. */
const saipRecordsIn = (texts: readonly string[]): SaipRecord[] | string => {
  const faults: string[] = []
  const records = [...new Set(texts)].flatMap((text) => {
    try {
      return readRecord(text) ?? []
    } catch (error) {
      faults.push(messageOf(error))
      return []
    }
  })
  if (records.length + faults.length > MAX_RECORDS) return `it holds more than ${MAX_RECORDS} SAIP records`
  return records.length ? records : (faults[0] ?? 'the id was revoked, or was never published')
}

export const proveSaipId = async (signed: Signed, options: HandleOptions): Promise<Proof | Refusal> => {
  const { kid, algorithm, message, signature } = signed
  const name = recordName(kid)
  const { records: texts, dnssec } = await (options.records ?? dnsRecords())(name)
  if (options.requireDnssec && !dnssec)
    return { reason: 'no-dnssec', detail: `DNSSEC is required, and the resolver did not validate ${name}` }
  const records = saipRecordsIn(texts)
  if (typeof records === 'string') return { reason: 'no-key', detail: `${name} has no key: ${records}` }

  const backend = await chooseBackend(options.backend)
  const isSigner = ({ pk }: SaipRecord): boolean =>
    algorithm === 'ES256'
      ? pk.length === 33 && p256Checker(pk)(message, signature)
      : pk.length === 32 && strictChecker(backend, pk)(message, signature)
  const signers = signature.length === 64 ? records.filter(isSigner) : []
  const [first] = signers
  if (!first) return badSignature(kid)
  const now = Math.floor(Date.now() / 1000)
  const lastExpiry = Math.max(...signers.map(({ exp }) => exp ?? Infinity))
  if (now > lastExpiry)
    return { reason: 'key-expired', detail: `The record of ${kid} expired at ${showDate(1000 * lastExpiry)}` }
  return { key: `${algorithm === 'ES256' ? 'p256' : 'ed25519'}:${toBase64url(first.pk)}`, dnssec }
}
