import { randomFillSync } from 'node:crypto'
import type { SigningBackend } from './backend.js'
import { hash } from './hash.js'

export const asBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

// One call to the generator costs as much as hashing a body, so nonces are cut from a larger draw.
const POOL_SIZE = 4096
let pool = Buffer.alloc(0)
let used = 0

/** Hashing, codecs and nonces for both native backends. */
export const nodePlatform: Omit<SigningBackend, 'keyPair'> = {
  sha256: (data) => hash('sha256', data, 'buffer'),
  digest: (body) => hash('sha256', body, 'base64url'),
  encode(text, prefix) {
    if (!prefix) return Buffer.from(text)
    const bytes = Buffer.allocUnsafe(prefix.length + Buffer.byteLength(text))
    bytes.set(prefix)
    bytes.write(text, prefix.length)
    return bytes
  },
  base64: (data) => asBuffer(data).toString('base64'),
  base64url: (data) => asBuffer(data).toString('base64url'),
  random(length) {
    if (used + length > pool.length)
      [pool, used] = [randomFillSync(Buffer.alloc(Math.max(length, POOL_SIZE))), 0]
    used += length
    return pool.subarray(used - length, used)
  },
}
