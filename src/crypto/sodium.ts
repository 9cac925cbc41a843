import { createRequire } from 'node:module'
import type { Backend } from './backend.js'
import { nodePlatform } from './node-platform.js'

interface Sodium {
  crypto_sign_keypair(pk: Uint8Array, sk: Uint8Array): void
  crypto_sign_seed_keypair(pk: Uint8Array, sk: Uint8Array, seed: Uint8Array): void
  crypto_sign_detached(signature: Uint8Array, message: Uint8Array, sk: Uint8Array): void
  crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, pk: Uint8Array): boolean
}

/** Throws if sodium-native is not installed, or has no build for this machine. */
export const sodiumBackend = (): Backend => {
  const sodium = createRequire(import.meta.url)('sodium-native') as Sodium
  // Secrets stay out of Buffer's shared pool. Allocating one is slow, so a wiped one is kept for reuse.
  let spare: Buffer | undefined
  return {
    ...nodePlatform,
    name: 'sodium',
    keyPair(seed) {
      let secret: Buffer | undefined = spare ?? Buffer.allocUnsafeSlow(64)
      spare = undefined
      const publicKey = Buffer.allocUnsafe(32)
      if (seed) sodium.crypto_sign_seed_keypair(publicKey, secret, seed)
      else sodium.crypto_sign_keypair(publicKey, secret)
      return {
        publicKey,
        sign(message) {
          const signature = Buffer.allocUnsafe(64)
          sodium.crypto_sign_detached(signature, message, secret as Buffer)
          return signature
        },
        close() {
          spare = secret?.fill(0) ?? spare
          secret = undefined
        },
      }
    },
    checker: (publicKey) => (message, signature) =>
      sodium.crypto_sign_verify_detached(signature, message, publicKey),
  }
}
