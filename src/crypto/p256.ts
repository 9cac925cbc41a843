import { createPublicKey, ECDH, verify } from 'node:crypto'
import type { SignatureCheck } from './backend.js'

/** ECDSA over SHA-256, for a valid compressed point. Always node:crypto, as the others have no P-256. */
export const p256Checker = (publicKey: Uint8Array): SignatureCheck => {
  const point = ECDH.convertKey(publicKey, 'prime256v1', undefined, undefined, 'uncompressed') as Buffer
  const [x, y] = [point.toString('base64url', 1, 33), point.toString('base64url', 33)]
  const key = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } })
  return (message, signature) => verify('sha256', message, { key, dsaEncoding: 'ieee-p1363' }, signature)
}
