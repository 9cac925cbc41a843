// The Dead Simple Signing Envelope, version 1.

import { fromBase64, toBase64 } from '../../core/bytes.js'
import type { MasterKey } from '../../crypto/master-key.js'
import { badEvidence, textAt, valueAt } from './statement.js'

export const IN_TOTO = 'application/vnd.in-toto+json'

/** Each is tried under each pinned key, since a `keyid` is not signed. */
const MAX_SIGNATURES = 8

export interface DsseEnvelope {
  payloadType: string
  /** In base64, as each `sig` is. */
  payload: string
  signatures: { keyid: string; sig: string }[]
}

export interface OpenedEnvelope {
  type: string
  payload: Uint8Array
  signatures: Uint8Array[]
}

/** What is signed: the pre-authentication encoding. */
export const signedBytes = (type: string, payload: Uint8Array): Buffer =>
  Buffer.concat([Buffer.from(`DSSEv1 ${Buffer.byteLength(type)} ${type} ${payload.length} `), payload])

export const openEnvelope = (envelope: unknown, what: string): OpenedEnvelope => {
  const damaged = (why: string) => badEvidence(`${what} is a damaged DSSE envelope: ${why}. Get it again`)
  const bytesAt = (value: unknown, key: string) => {
    const text = valueAt(value, key)
    return (typeof text === 'string' && fromBase64(text)) || damaged(`its ${key} is not base64`)
  }
  const signatures = valueAt(envelope, 'signatures')
  if (!Array.isArray(signatures) || signatures.length > MAX_SIGNATURES)
    return damaged(`its signatures must be a list of at most ${MAX_SIGNATURES}`)
  return {
    type: textAt(envelope, 'payloadType') ?? damaged('it has no payloadType'),
    payload: bytesAt(envelope, 'payload'),
    signatures: signatures.map((signature) => bytesAt(signature, 'sig')),
  }
}

const derInteger = (bytes: Uint8Array): number[] => {
  const digits = [...bytes]
  while (digits.length > 1 && digits[0] === 0) digits.shift()
  if ((digits[0] as number) > 127) digits.unshift(0)
  return [2, digits.length, ...digits]
}

/** Other DSSE tools take an ECDSA signature as DER, and our keys give r ‖ s. */
const toDer = (signature: Uint8Array): Uint8Array => {
  const content = [...derInteger(signature.subarray(0, 32)), ...derInteger(signature.subarray(32))]
  return Uint8Array.of(0x30, content.length, ...content)
}

export const sealEnvelope = async (payload: Buffer, key: MasterKey): Promise<DsseEnvelope> => {
  const signature = await key.sign(signedBytes(IN_TOTO, payload))
  const sig = toBase64(key.publicKey.length === 33 ? toDer(signature) : signature)
  // Tools name keys in different ways, and some skip a signature whose name is not theirs.
  return { payloadType: IN_TOTO, payload: payload.toString('base64'), signatures: [{ keyid: '', sig }] }
}
