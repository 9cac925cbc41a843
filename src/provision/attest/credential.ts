// TPM2_MakeCredential without a TPM: TPM 2.0 Library, Part 1, "Credential Protection". Both kinds of
// endorsement key have SHA-256 for their name and AES-128 in CFB mode for their cipher.

import {
  constants,
  createCipheriv,
  createECDH,
  createHash,
  createHmac,
  publicEncrypt,
  randomBytes,
} from 'node:crypto'
import { join, sized, u32 } from '../../system/marshal.js'
import type { EndorsementKey } from './endorsement.js'

const label = (text: string): Buffer => Buffer.from(`${text}\0`)

const hmac = (key: Buffer, ...parts: Buffer[]): Buffer =>
  createHmac('sha256', key)
    .update(join(...parts))
    .digest()

/** KDFa, for at most one block. */
const deriveKey = (seed: Buffer, use: string, context: Buffer, bits: number): Buffer =>
  hmac(seed, u32(1), label(use), context, u32(bits)).subarray(0, bits / 8)

/** A new seed, and the form of it from which only the endorsement key recovers it. */
const shareSeed = ({ type, key, unique }: EndorsementKey): { seed: Buffer; encrypted: Buffer } => {
  if (type === 'rsa') {
    const seed = randomBytes(32)
    const oaep = {
      padding: constants.RSA_PKCS1_OAEP_PADDING,
      oaepHash: 'sha256',
      oaepLabel: label('IDENTITY'),
    }
    return { seed, encrypted: publicEncrypt({ key, ...oaep }, seed) }
  }
  const ours = createECDH('prime256v1')
  const point = ours.generateKeys()
  const [x, y] = [point.subarray(1, 33), point.subarray(33)]
  const shared = ours.computeSecret(join(Buffer.of(4), unique))
  // KDFe, for one block.
  const seed = createHash('sha256')
    .update(join(u32(1), shared, label('IDENTITY'), x, unique.subarray(0, 32)))
    .digest()
  return { seed, encrypted: join(sized(x), sized(y)) }
}

/** Seals `secret` so that it opens only in the TPM that has both this endorsement key and the key with this name. */
export const makeCredential = (
  ek: EndorsementKey,
  name: Buffer,
  secret: Buffer,
): { credential: Buffer; seed: Buffer } => {
  const { seed, encrypted } = shareSeed(ek)
  const cipher = createCipheriv('aes-128-cfb', deriveKey(seed, 'STORAGE', name, 128), Buffer.alloc(16))
  const sealed = join(cipher.update(sized(secret)), cipher.final())
  const integrity = hmac(deriveKey(seed, 'INTEGRITY', Buffer.alloc(0), 256), sealed, name)
  return { credential: join(sized(integrity), sealed), seed: encrypted }
}
