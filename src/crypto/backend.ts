import type { Platform, Sha256 } from '../core/signing/platform.js'

/** An Ed25519 key whose secret half cannot be read back. */
export interface KeyPair {
  publicKey: Uint8Array
  sign(message: Uint8Array): Uint8Array
  /** Wipes the secret. The key must not sign afterwards. */
  close(): void
}

/** What an agent needs. */
export interface SigningBackend extends Platform {
  sha256: Sha256
  /** For values that will be public. Secrets come from `keyPair`. */
  random(length: number): Uint8Array
  /** The key of a 32-byte seed, or a fresh one. The caller keeps the seed, and may wipe it at once. */
  keyPair(seed?: Uint8Array): KeyPair
}

export type SignatureCheck = (message: Uint8Array, signature: Uint8Array) => boolean

export type BackendName = 'sodium' | 'node' | 'noble'

export interface Backend extends SigningBackend {
  name: BackendName
  /** Prepares an Ed25519 public key. Libraries differ on weak points, so callers refuse those first. */
  checker(publicKey: Uint8Array): SignatureCheck
}
