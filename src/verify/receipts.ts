import { type BoundNonce, readNonce } from '../core/nonce.js'
import {
  draftReceipt,
  isReason,
  type Link,
  RECEIPT_TYPE,
  receiptHash,
  type Subject,
  signedText,
  writeReceipt,
} from '../core/receipt.js'
import { saipError } from '../core/signing/error.js'
import { type BackendChoice, chooseBackend } from '../crypto/choose.js'
import { hashText } from '../crypto/hash.js'
import type { MasterKey } from '../crypto/master-key.js'
import { asBuffer, nodePlatform } from '../crypto/node-platform.js'
import { pemToSeed } from '../crypto/pkcs8.js'
import { badOption } from '../system/errors.js'
import { judgedOf } from './subject.js'
import type { Verdict } from './verdict.js'

export interface ReceiptOptions {
  /**
   * The receiver's Ed25519 key: its seed, its PEM (as in an identity's `master-….key`), or `{ publicKey, sign }`.
   * Without one, only frames get receipts, and those are not signed.
   */
  key?: Uint8Array | string | MasterKey
  backend?: BackendChoice
  /** The clock, in milliseconds like `Date.now`. */
  now?: () => number
}

export interface IssuedReceipt {
  /** As it travels over MQTT, or on a radio. */
  bytes: Uint8Array
  /** For an HTTP response. */
  headers: Record<string, string>
  /** For a frame, the response's whole body. */
  body?: Uint8Array
}

/** Each takes a verdict as the verifier gave it, and not a copy. It gives nothing for a request that gets no receipt. */
export interface ReceiptIssuer {
  /** Call it only once this very body is durably stored, now or by an earlier attempt. */
  accept(verdict: Verdict, options?: { duplicate?: boolean }): Promise<IssuedReceipt | undefined>
  /** The reason is the verdict's unless one is given: 1 to 32 of `a-z` and `-`, such as `conflict`. */
  reject(verdict: Verdict, reason?: string): Promise<IssuedReceipt | undefined>
}

const badKey = (): never => {
  throw saipError(
    'SAIP_BAD_KEY',
    'Receipts need an Ed25519 key, which a TPM does not have. Make an identity with a software key',
  )
}

const openKey = async ({ key, backend }: ReceiptOptions): Promise<MasterKey | undefined> => {
  if (key === undefined) return undefined
  if (typeof key !== 'string' && !(key instanceof Uint8Array))
    return key?.publicKey?.length === 32 ? key : badKey()
  const isSeed = key instanceof Uint8Array && key.length === 32
  const seed = isSeed
    ? key
    : (pemToSeed(typeof key === 'string' ? key : new TextDecoder().decode(key)) ?? badKey())
  const pair = (await chooseBackend(backend)).keyPair(seed)
  if (!isSeed) seed.fill(0)
  return pair
}

export const storedReason = ({ violation }: Verdict): string => (violation ? 'stored-warning' : 'stored')

/** Beyond the public methods it has what the collector needs for its chain. */
export class Issuer implements ReceiptIssuer {
  /** In base64url. */
  readonly publicKey: string | undefined
  readonly #key: MasterKey | undefined
  readonly #now: () => number

  constructor(key?: MasterKey, now = (): number => Date.now()) {
    this.#key = key
    this.publicKey = key && nodePlatform.base64url(key.publicKey)
    this.#now = now
  }

  static async open(options: ReceiptOptions): Promise<Issuer> {
    return new Issuer(await openKey(options), options.now)
  }

  async accept(verdict: Verdict, { duplicate = false } = {}): Promise<IssuedReceipt | undefined> {
    if (verdict.class < 2) return undefined
    if (!judgedOf(verdict)) badOption('A receipt needs the verdict as the verifier gave it, and not a copy')
    return this.issue(verdict, duplicate ? 'duplicate' : storedReason(verdict))
  }

  async reject(
    verdict: Verdict,
    reason: string | undefined = verdict.reason,
  ): Promise<IssuedReceipt | undefined> {
    if (!reason || !isReason(reason) || /^(stored|stored-warning|duplicate)$/.test(reason))
      return badOption('A rejection needs a reason of 1 to 32 of a-z and "-", and not one that means stored')
    return this.issue(verdict, reason)
  }

  /** What its receipt would be about, if this request gets one. */
  subjectOf(verdict: Verdict): Subject | undefined {
    const { subject, expanded } = judgedOf(verdict) ?? {}
    return this.#key || expanded ? subject : undefined
  }

  /** A receipt in no chain. */
  async issue(verdict: Verdict, reason: string): Promise<IssuedReceipt | undefined> {
    const subject = this.subjectOf(verdict)
    return subject && carried(verdict, (await this.sign(subject, reason)).bytes)
  }

  async sign(
    subject: Subject,
    reason: string,
    link?: Link,
  ): Promise<{ bytes: Uint8Array; time: number; hash: string }> {
    const time = Math.floor(this.#now() / 1000)
    const receipt = Object.assign(draftReceipt(readNonce(subject.nonce) as BoundNonce, reason, time), link)
    if (!this.#key) return { bytes: writeReceipt(receipt), time, hash: '' }
    const text = signedText(subject, receipt, this.publicKey as string, hashText)
    receipt.signature = await this.#key.sign(Buffer.from(text))
    if (receipt.signature?.length !== 64) badKey()
    return {
      bytes: writeReceipt(receipt),
      time,
      hash: receiptHash(text, nodePlatform.base64url(receipt.signature), hashText),
    }
  }
}

const issued = new WeakSet<object>()

export const isIssued = (value: unknown): value is IssuedReceipt => issued.has(value as object)

/** A receipt in the forms that this request's carrier needs. */
export const carried = (verdict: Verdict, bytes: Uint8Array): IssuedReceipt => {
  const headers = { 'SAIP-Receipt': nodePlatform.base64url(bytes) }
  const receipt = judgedOf(verdict)?.expanded
    ? { bytes, headers: { ...headers, 'Content-Type': RECEIPT_TYPE }, body: asBuffer(bytes) }
    : { bytes, headers }
  issued.add(receipt)
  return receipt
}

/** Signs what a receiver decided. Give it to the middleware or `subscribe` as `receipts`, and they sign each refusal too. */
export const receiptIssuer = (options: ReceiptOptions = {}): Promise<ReceiptIssuer> => Issuer.open(options)

/** The issuer that an option names. A frame gets a receipt even where there is none. */
export const issuerIn = ({ receipts }: { receipts?: ReceiptIssuer }): ReceiptIssuer => {
  if (receipts !== undefined && typeof receipts?.accept !== 'function')
    badOption('receipts must come from `await receiptIssuer()`')
  return receipts ?? new Issuer()
}
