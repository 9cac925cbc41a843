import { isId } from '../../core/id.js'
import { quote } from '../../core/text.js'
import { hash } from '../../crypto/hash.js'
import { badOption, isSaipError } from '../../system/errors.js'
import { isHandle, plainHandle } from '../handles/handle.js'
import type { HandleOptions } from '../handles/resolver.js'
import {
  type Algorithm,
  encodingIn,
  openEnvelope,
  readProtected,
  toBeSigned,
  vendorFormatIn,
} from './envelope.js'
import { handOver, loadInput, nameOf, type TranscriptInput } from './input.js'
import { badTranscript, MAX_ENVELOPE, MAX_TRANSCRIPT } from './limits.js'
import { faultInContentHash } from './metadata.js'
import { type AgentRecord, checkRecord, RECORD_FORMAT, type RecordSummary, summarize } from './record.js'
import type { TranscriptFault } from './rules.js'
import { proveHandle, proveSaipId, type Refusal } from './signer-keys.js'
import type { Item } from './syntax/item.js'
import { openDocument } from './syntax/open.js'

export interface VerifyTranscriptOptions extends HandleOptions {
  /** What a detached envelope signs. */
  payload?: TranscriptInput
  /** The SAIP ids and `~handles` that may have signed. Without these, so may anyone who has a domain. */
  signers?: readonly string[]
}

export interface VerifiedTranscript {
  verified: true
  /** The SAIP id, or the `~handle` in lower case. */
  signer: string
  /** `ed25519:` or `p256:`, and the public key in base64url. */
  key: string
  algorithm: Algorithm
  dnssec: boolean
  detached: boolean
  contentType: string
  /** `ietf-vac-v2.0` only for a valid record. Else the vendor's format that was signed, or `unknown`. */
  format: string
  /** Of the payload, in hex. */
  sha256: string
  /** Why a payload that was signed as JSON or CBOR is no valid record. The draft allows signing such a one. */
  faults: TranscriptFault[]
  /** Only for a valid record. */
  summary?: RecordSummary
  payload: Uint8Array
  /** Parses a valid record, which takes several times its size in memory. Nothing for any other payload. */
  record(): AgentRecord | undefined
}

export interface RefusedTranscript extends Refusal {
  verified: false
  /** Not proven. */
  claimedSigner: string
}

export type TranscriptVerdict = VerifiedTranscript | RefusedTranscript

const readSigners = (signers: readonly string[]): string[] =>
  (Array.isArray(signers) ? signers : badOption('signers must be a list')).map((signer: string) =>
    isId(signer) || isHandle(signer)
      ? plainHandle(signer)
      : badOption(`The signer ${quote(signer)} is neither a SAIP id nor a handle like '~ana.example'`),
  )

const choosePayload = (
  attached: Uint8Array | undefined,
  input: TranscriptInput | undefined,
  what: string,
) => {
  const given = input === undefined ? input : loadInput(input, MAX_TRANSCRIPT)
  const payload =
    attached ?? given ?? badOption(`${what} is detached. Give the file that it signs with --payload`)
  return { payload, isOther: !!attached && !!given && Buffer.compare(attached, given) !== 0 }
}

const readPayload = (
  payload: Uint8Array,
  contentType: string,
  what: string,
): { root?: Item; faults: TranscriptFault[] } => {
  const encoding = encodingIn(contentType)
  if (!encoding) return { faults: [] }
  let root: Item
  try {
    root = openDocument(payload, 'It')
  } catch (error) {
    if (!isSaipError(error)) throw error
    return { faults: [{ path: '.', message: error.message.replace(/^It /, '') }] }
  }
  if (root.encoding !== encoding)
    return { faults: [{ path: '.', message: `is not ${encoding}, as its content type says` }] }
  const { faults } = checkRecord(root, what)
  return faults.length ? { faults } : { root, faults }
}

/** A vendor's file cannot pass for a record by naming the record's format. */
const vendorFormat = (contentType: string): string => {
  const format = vendorFormatIn(contentType)
  return format && !/^ietf-vac/i.test(format) ? format : 'unknown'
}

/**
 * Verifies a COSE_Sign1 under the key that DNS has for its `kid`. A signature that does not hold is a verdict.
 * It throws for what is no envelope of ours, for the draft's later revision, and when DNS does not answer.
 */
export const verifyTranscript = async (
  input: TranscriptInput,
  options: VerifyTranscriptOptions = {},
): Promise<TranscriptVerdict> => {
  const allowed = options.signers === undefined ? undefined : readSigners(options.signers)
  const what = nameOf(input, 'The envelope')
  const envelope = openEnvelope(loadInput(input, MAX_ENVELOPE), what)
  const { algorithm, contentType, kid } = readProtected(envelope, what)
  if (!isId(kid) && !isHandle(kid))
    badTranscript(`${what} cannot be verified: its kid ${quote(kid)} is neither a SAIP id nor a ~handle`)
  const signer = plainHandle(kid)
  const refused = (refusal: Refusal): RefusedTranscript => ({
    verified: false,
    claimedSigner: signer,
    ...refusal,
  })
  if (allowed && !allowed.includes(signer))
    return refused({
      reason: 'wrong-signer',
      detail: `It names ${signer}, who is not among the signers asked for`,
    })

  const chosen = choosePayload(envelope.payload, options.payload, what)
  if (chosen.isOther)
    return refused({ reason: 'hash-mismatch', detail: 'It holds a payload, which is not the one given' })
  const mismatch = faultInContentHash(envelope.unprotected, chosen.payload)
  if (mismatch) return refused({ reason: 'hash-mismatch', detail: `Its content-hash ${mismatch}` })

  const message = handOver(await toBeSigned(envelope.protectedBytes, chosen.payload))
  // From the message, since a caller could change its own bytes while DNS is asked.
  const payload = message.subarray(message.length - chosen.payload.length)
  const prove = isHandle(signer) ? proveHandle : proveSaipId
  const proof = await prove({ kid: signer, algorithm, message, signature: envelope.signature }, options)
  if ('reason' in proof) return refused(proof)

  const { root, faults } = readPayload(payload, contentType, what)
  return {
    verified: true,
    signer,
    ...proof,
    algorithm,
    detached: !envelope.payload,
    contentType,
    format: root ? RECORD_FORMAT : vendorFormat(contentType),
    sha256: hash('sha256', payload, 'hex'),
    faults,
    summary: root && summarize(root),
    payload,
    record: () => root?.value() as AgentRecord | undefined,
  }
}
