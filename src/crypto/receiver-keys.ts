import { fromBase64 } from '../core/bytes.js'
import { isPublicKey } from '../core/public-key.js'
import { type HashText, type Receipt, receiptHash, type Subject, signedText } from '../core/receipt.js'
import { saipError } from '../core/signing/error.js'
import type { Backend } from './backend.js'
import { strictChecker } from './strict.js'

/** A receiver's Ed25519 public key: its bytes, those in base64url, its record, or a zone line with that. */
export type ReceiverKey = string | Uint8Array

/** The key that signed a receipt, in base64url, and the receipt's own hash, in hex. Nothing if none of ours did. */
export type ReceiptCheck = (subject: Subject, receipt: Receipt) => { key: string; hash: string } | undefined

/** So that a receiver's key can change. Each costs a device a signature check for a false receipt. */
export const MAX_RECEIVERS = 4

const refuse = (why: string): never => {
  throw saipError('SAIP_BAD_OPTION', why)
}

/** It is never quoted, since someone may paste the secret one. */
const readKey = (given: ReceiverKey): Uint8Array => {
  const text = typeof given === 'string' ? given.replace(/"\s*"/g, '') : ''
  const inRecords = [...text.matchAll(/;\s*pk\s*=\s*([\w+/=-]+)/gi)].map((match) => match[1] as string)
  const key =
    given instanceof Uint8Array ? given : inRecords.length <= 1 && fromBase64(inRecords[0] ?? text.trim())
  if (key && key.length === 32 && isPublicKey(key)) return key
  return refuse(
    "A receiver's key must be one Ed25519 public key: in base64url, or as the line that `saip record` prints for its --receipt-dir",
  )
}

export const readReceiverKeys = (
  receivers: ReceiverKey | readonly ReceiverKey[],
  most = MAX_RECEIVERS,
): Uint8Array[] => {
  const given = (Array.isArray(receivers) ? receivers : [receivers]) as ReceiverKey[]
  if (!given.length || given.length > most)
    refuse(`Give from 1 to ${most} receiver keys, and not ${given.length}`)
  return given.map(readKey)
}

export const receiptChecker = (
  receivers: ReceiverKey | readonly ReceiverKey[],
  backend: Backend,
  hashText: HashText,
  most = MAX_RECEIVERS,
): ReceiptCheck => {
  const keys = readReceiverKeys(receivers, most).map((key) => ({
    key: backend.base64url(key),
    check: strictChecker(backend, key),
  }))
  return (subject, receipt) => {
    // The signature covers the subject's nonce, and not the receipt's own copy of a part of it.
    if (!subject.nonce.startsWith(`b1.${receipt.message}.${receipt.attempt}.`)) return undefined
    for (const [i, { key, check }] of keys.entries()) {
      const text = signedText(subject, receipt, key, hashText)
      if (!check(backend.encode(text), receipt.signature)) continue
      // The next receipt is most likely by the same key.
      if (i) keys.unshift(...keys.splice(i, 1))
      return { key, hash: receiptHash(text, backend.base64url(receipt.signature), hashText) }
    }
    return undefined
  }
}
