import { getPublicKey, hashes, sign, verify } from '@noble/ed25519'
import { sha256, sha512 } from '@noble/hashes/sha2.js'
import { webPlatform } from '../core/web-platform.js'
import type { Backend, SigningBackend } from './backend.js'

const random = (length: number): Uint8Array => crypto.getRandomValues(new Uint8Array(length))

/** Apart from `nobleBackend`, so that a device's bundle holds no verifying code. */
export const nobleSigning = (): SigningBackend => {
  hashes.sha512 ??= sha512
  return {
    ...webPlatform(sha256),
    sha256,
    random,
    keyPair(seed) {
      const secret = seed ? Uint8Array.from(seed) : random(32)
      return {
        publicKey: getPublicKey(secret),
        sign: (message) => sign(message, secret),
        close: () => void secret.fill(0),
      }
    },
  }
}

export const nobleBackend = (): Backend => ({
  ...nobleSigning(),
  name: 'noble',
  checker: (publicKey) => (message, signature) => verify(signature, message, publicKey, { zip215: false }),
})
