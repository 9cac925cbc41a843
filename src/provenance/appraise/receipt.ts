// One action and its receipt, by the rules of TRACE's action receipts.

import { isPublicKey } from '../../core/public-key.js'
import { saipError } from '../../core/signing/error.js'
import { hashText } from '../../crypto/hash.js'
import { nodeBackend } from '../../crypto/node.js'
import { strictChecker } from '../../crypto/strict.js'
import { isObject } from '../../system/json.js'
import { parseTime } from '../../system/time.js'
import { canonicalJson } from '../json.js'

export type ReceiptStatus =
  | 'receipt_valid_accepted'
  | 'receipt_valid_rejected'
  | 'receipt_invalid'
  | 'receipt_unverified'
  | 'receipt_missing_required'

export interface ReceiptResult {
  status: ReceiptStatus
  /** The evidence's `terminal_state`, if a valid receipt vouches for it. Otherwise `unknown`. */
  controller_outcome: string
  failures: string[]
  warnings: string[]
}

type Fields = Record<string, unknown>

/** What the issuer of a receipt vouches for. None of it is trusted. */
export interface Claim {
  action: Fields
  evidence: Fields
  receipt: Fields
}

/** What the verifier knows without the receipt. */
export interface Expected {
  callId: unknown
  sessionId: unknown
  previous: unknown
  nowMs: number
  maxAgeMs: number
  signature: 'good' | 'bad' | 'unknown-key'
}

export type ReceiptKey = (receipt: Fields) => boolean

const ACTION_FIELDS = ['agent_id', 'action_type', 'action_scope', 'action_timestamp']

export const fieldsOf = (value: unknown): Fields => (isObject(value) ? value : {})

/** Nothing for a value that has no canonical form, which therefore matches no digest and no signature. */
const canonical = (value: unknown): string | undefined => {
  try {
    return canonicalJson(value)
  } catch {
    return undefined
  }
}

export const digestOf = (value: unknown): string | undefined => {
  const text = canonical(value)
  return text && `sha256:${hashText(text)}`
}

/** Two absent values are no match. */
const differ = (one: unknown, other: unknown): boolean => typeof one !== 'string' || one !== other

/** RFC 3339, with its zone. */
const timeMs = (text: unknown): number | undefined =>
  typeof text === 'string' && text.includes('T') && parseTime(text) !== undefined
    ? Date.parse(text)
    : undefined

/** Node's own decoder skips what it does not know, so the text must be what the bytes encode to. */
const fromBase64url = (text: unknown, length: number): Buffer | undefined => {
  if (typeof text !== 'string') return undefined
  const bytes = Buffer.from(text, 'base64url')
  return bytes.length === length && bytes.toString('base64url') === text.replace(/==?$/, '')
    ? bytes
    : undefined
}

export const receiptKey = (key: Uint8Array): ReceiptKey => {
  const check = strictChecker(nodeBackend(), key)
  return ({ signature, ...signed }) => {
    const [text, bytes] = [canonical(signed), fromBase64url(signature, 64)]
    return !!text && !!bytes && check(Buffer.from(text), bytes)
  }
}

const actionRef = (action: Fields): string | undefined =>
  ACTION_FIELDS.every((name) => typeof action[name] === 'string')
    ? digestOf(Object.fromEntries(ACTION_FIELDS.map((name) => [name, action[name]])))
    : undefined

const namesOf = (rules: Record<string, boolean>): string[] => Object.keys(rules).filter((name) => rules[name])

export const judgeReceipt = ({ action, evidence, receipt }: Claim, expected: Expected): ReceiptResult => {
  const issued = timeMs(receipt.issued_at)
  const failures = namesOf({
    action_ref_invalid: differ(action.action_ref, actionRef(action)),
    action_ref_mismatch: differ(receipt.action_ref, action.action_ref),
    call_id_mismatch: differ(receipt.linked_call_id, expected.callId),
    session_id_mismatch: differ(receipt.session_id, expected.sessionId),
    evidence_hash_mismatch: differ(receipt.evidence_hash, digestOf(evidence)),
    signature_or_key_mismatch: expected.signature === 'bad',
    issued_at_invalid: issued === undefined,
    receipt_stale: issued !== undefined && expected.nowMs - issued > expected.maxAgeMs,
    receipt_from_future: issued !== undefined && issued > expected.nowMs,
    // The first receipt of a chain may have none before it.
    receipt_chain_gap: (receipt.previous_receipt_hash ?? null) !== (expected.previous ?? null),
    unsupported_physical_completion_claim: evidence.physical_completion_claim !== 'none',
    decision_invalid: receipt.decision !== 'accepted' && receipt.decision !== 'rejected',
  })
  const warnings = namesOf({
    issuer_key_unknown: expected.signature === 'unknown-key',
    issuer_not_independent: receipt.issuer_independence === 'gateway_self_report',
  })
  const unknown = { controller_outcome: 'unknown', failures, warnings }
  if (failures.length) return { status: 'receipt_invalid', ...unknown }
  if (expected.signature !== 'good') return { status: 'receipt_unverified', ...unknown }
  return {
    status: receipt.decision === 'accepted' ? 'receipt_valid_accepted' : 'receipt_valid_rejected',
    ...unknown,
    ...(typeof evidence.terminal_state === 'string' && { controller_outcome: evidence.terminal_state }),
  }
}

export const missingReceipt = (required: boolean): ReceiptResult => ({
  status: required ? 'receipt_missing_required' : 'receipt_unverified',
  controller_outcome: 'unknown',
  failures: required ? ['receipt_missing'] : [],
  warnings: required ? [] : ['receipt_missing'],
})

/** Nothing if the record has no receipt. */
export const claimOf = ({ action, evidence, receipt }: Fields): Claim | undefined =>
  receipt === undefined || receipt === null
    ? undefined
    : { action: fieldsOf(action), evidence: fieldsOf(evidence), receipt: fieldsOf(receipt) }

const signatureUnder = (jwks: Fields, receipt: Fields): Expected['signature'] => {
  const id = receipt.issuer_key_id
  if (typeof id !== 'string' || !Object.hasOwn(jwks, id)) return 'unknown-key'
  const { kty, crv, x } = fieldsOf(jwks[id])
  const key = kty === 'OKP' && crv === 'Ed25519' && fromBase64url(x, 32)
  return key && isPublicKey(key) && receiptKey(key)(receipt) ? 'good' : 'bad'
}

const refuse = (why: string): never => {
  throw saipError(
    'SAIP_BAD_INPUT',
    `An action's record ${why}, as in a line of \`saip verify --log --trace\``,
  )
}

/**
 * Checks `record.receipt` against `record.action` and `record.evidence`. The caller vouches for `record.context` and
 * `record.trusted_issuer_keys`: replace both in a record that someone else gave you.
 */
export const verifyActionReceipt = async (record: unknown): Promise<ReceiptResult> => {
  if (!isObject(record) || !isObject(record.context))
    return refuse('must be an object with context, action, evidence, receipt and trusted_issuer_keys')
  const { context } = record
  const claim = claimOf(record)
  if (!claim) return missingReceipt(context.require_receipt !== false)

  const maxAge = context.max_receipt_age_seconds
  return judgeReceipt(claim, {
    callId: context.call_id,
    sessionId: context.session_id,
    previous: context.expected_previous_receipt_hash,
    nowMs: timeMs(context.verification_time) ?? refuse('needs context.verification_time, in RFC 3339'),
    maxAgeMs:
      typeof maxAge === 'number' && maxAge >= 0
        ? 1000 * maxAge
        : refuse('needs context.max_receipt_age_seconds, a number from 0 up'),
    signature: signatureUnder(fieldsOf(record.trusted_issuer_keys), claim.receipt),
  })
}
