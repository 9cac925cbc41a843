// A receipt is a receiver's signed word on one attempt. docs/protocol.md has its bytes, and the TRACE objects that they stand for.

import {
  fromBase64,
  fromHex,
  joinBytes,
  readU32,
  toBase64url,
  toBinary,
  toHexQuickly,
  u32Bytes,
} from './bytes.js'
import type { BoundNonce } from './nonce.js'

export const RECEIPT_MARK = 0xf6
export const RECEIPT_TYPE = 'application/vnd.saip.receipt'
export const RECEIPT_TOPICS = 'saip/receipts/'
const ACCEPTING = ['stored', 'stored-warning', 'duplicate']

/** A receipt's place in a chain, in hex. */
export interface Link {
  chain: string
  previous: string
}

export const UNCHAINED: Link = { chain: '0000000000000000', previous: /* @__PURE__ */ '0'.repeat(64) }

export interface Receipt extends Link {
  accepted: boolean
  reason: string
  message: string
  attempt: string
  /** The receiver's, in Unix seconds. */
  time: number
  /** All zeros from a receiver that has no key. */
  signature: Uint8Array
}

/** The request that a receipt is about. Its nonce is a bound one. */
export interface Subject {
  id: string
  ts: number
  nonce: string
  method: string
  path: string
}

/** The SHA-256 of ASCII text, in lower-case hex. */
export type HashText = (text: string) => string

const AT = { nonce: 2, time: 20, chain: 24, previous: 32, signature: 64, reason: 128 }

/** Where the audience starts in a bound nonce. */
const AUDIENCE_AT = 73

export const isReason = (reason: string): boolean => /^[a-z-]{1,32}$/.test(reason)

/** A receipt in no chain, with no signature yet. The decision follows from the reason. */
export const draftReceipt = (
  { message, attempt }: Pick<BoundNonce, 'message' | 'attempt'>,
  reason: string,
  time: number,
): Receipt => ({
  accepted: ACCEPTING.includes(reason),
  reason,
  message,
  attempt,
  time,
  ...UNCHAINED,
  signature: new Uint8Array(64),
})

export const writeReceipt = (receipt: Receipt): Uint8Array =>
  joinBytes([
    [RECEIPT_MARK, +receipt.accepted],
    fromBase64(receipt.message + receipt.attempt) as Uint8Array,
    u32Bytes(receipt.time),
    fromHex(receipt.chain + receipt.previous),
    receipt.signature,
    Array.from(receipt.reason, (char) => char.charCodeAt(0)),
  ])

/** Nothing if the bytes are no receipt, or if its decision and its reason disagree. It verifies nothing. */
export const readReceipt = (bytes: Uint8Array): Receipt | undefined => {
  const reason = toBinary(bytes.subarray(AT.reason, AT.reason + 33))
  const accepted = ACCEPTING.includes(reason)
  if (bytes[0] !== RECEIPT_MARK || bytes[1] !== +accepted || !isReason(reason)) return undefined
  const nonce = toBase64url(bytes.subarray(AT.nonce, AT.time))
  return {
    accepted,
    reason,
    message: nonce.slice(0, 16),
    attempt: nonce.slice(16),
    time: readU32(bytes.subarray(AT.time, AT.chain)),
    chain: toHexQuickly(bytes.subarray(AT.chain, AT.previous)),
    previous: toHexQuickly(bytes.subarray(AT.previous, AT.signature)),
    signature: bytes.subarray(AT.signature, AT.reason),
  }
}

let lastDay = { number: -1, text: '' }

/** A `Date` costs as much as a hash, and one day is asked for again and again. */
export const traceTime = (seconds: number): string => {
  const number = Math.floor(seconds / 86400)
  if (number !== lastDay.number)
    lastDay = { number, text: new Date(1000 * seconds).toISOString().slice(0, 10) }
  const part = (unit: number, wrap: number): string => `${Math.floor(seconds / unit) % wrap}`.padStart(2, '0')
  return `${lastDay.text}T${part(3600, 24)}:${part(60, 60)}:${part(1, 60)}Z`
}

// What a receipt means, as TRACE has it, in canonical JSON (RFC 8785): members in order, and no spaces.
// A header that has been read leaves nothing to escape, but a method or a path from a log might.

const decisionOf = ({ accepted }: Receipt): string => (accepted ? 'accepted' : 'rejected')

export const actionText = ({ path, ts, method, id }: Subject): string =>
  `{"action_scope":${JSON.stringify(path)},"action_timestamp":"${traceTime(ts)}","action_type":${JSON.stringify(method)},"agent_id":"${id}"}`

export const evidenceText = (receipt: Receipt): string =>
  `{"completeness_claim":"not_proven","physical_completion_claim":"none","reason":"${receipt.reason}","terminal_state":"${decisionOf(receipt)}"}`

let lastEvidence = { reason: '', hash: '' }

/** The text that the receiver's key signs. `key` is that key, in base64url. */
export const signedText = (subject: Subject, receipt: Receipt, key: string, hashText: HashText): string => {
  if (receipt.reason !== lastEvidence.reason)
    lastEvidence = { reason: receipt.reason, hash: hashText(evidenceText(receipt)) }
  const issuer = `saip:${subject.nonce.slice(AUDIENCE_AT)}`
  return (
    `{"action_ref":"sha256:${hashText(actionText(subject))}","decision":"${decisionOf(receipt)}",` +
    `"evidence_hash":"sha256:${lastEvidence.hash}","evidence_type":"application/vnd.agentrust.action-receipt+json",` +
    `"issued_at":"${traceTime(receipt.time)}","issuer":"${issuer}","issuer_independence":"separate_process",` +
    `"issuer_key_id":"${issuer}#${key}","linked_call_id":"${subject.nonce}",` +
    `"previous_receipt_hash":"sha256:${receipt.previous}","session_id":"${receipt.chain}"}`
  )
}

/** A receipt's own hash, in hex. `signature` sorts after every other member. */
export const receiptHash = (text: string, signature: string, hashText: HashText): string =>
  hashText(`${text.slice(0, -1)},"signature":"${signature}"}`)
