import {
  actionText,
  evidenceText,
  type Receipt,
  type Subject,
  signedText,
  traceTime,
} from '../../core/receipt.js'
import { hashText } from '../../crypto/hash.js'
import { nodePlatform } from '../../crypto/node-platform.js'

/** A receipt with all that a TRACE verifier needs beside it, as of the moment when it was issued. */
export const traceRecord = (subject: Subject, receipt: Receipt, key: string): object => {
  const texts = [actionText(subject), evidenceText(receipt), signedText(subject, receipt, key, hashText)]
  const [action, evidence, signed] = texts.map((text) => JSON.parse(text))
  return {
    context: {
      call_id: signed.linked_call_id,
      session_id: signed.session_id,
      require_receipt: true,
      verification_time: traceTime(receipt.time),
      max_receipt_age_seconds: 300,
      expected_previous_receipt_hash: signed.previous_receipt_hash,
    },
    action: { ...action, action_ref: signed.action_ref },
    trusted_issuer_keys: { [signed.issuer_key_id]: { kty: 'OKP', crv: 'Ed25519', x: key } },
    evidence,
    receipt: { ...signed, signature: nodePlatform.base64url(receipt.signature) },
  }
}
