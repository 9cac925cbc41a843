// Reads a public key as tools and secure elements print it. No message quotes it, since it may be a private one.

import { ECDH } from 'node:crypto'
import { fromBase64 } from '../../core/bytes.js'
import { isPublicKey } from '../../core/public-key.js'
import { keyBytes } from './key-bytes.js'
import { ED25519_SECRET, isEd25519Secret, privateKeyFault } from './private-key.js'

const hex = (text: string): Buffer => Buffer.from(text, 'hex')
const ssh = (text: string): Buffer => Buffer.from(text, 'latin1')

/** What stands before the key's own bytes, and how many those are. */
const WRAPPERS: [prefix: Buffer, length: number][] = [
  // SubjectPublicKeyInfo: RFC 8410 for Ed25519, and RFC 5480 for P-256, whole and compressed.
  [hex('302a300506032b6570032100'), 32],
  [hex('3059301306072a8648ce3d020106082a8648ce3d030107034200'), 65],
  [hex('3039301306072a8648ce3d020106082a8648ce3d030107032200'), 33],
  // SSH: RFC 8709 and RFC 5656.
  [ssh('\0\0\0\x0bssh-ed25519\0\0\0\x20'), 32],
  [ssh('\0\0\0\x13ecdsa-sha2-nistp256\0\0\0\x08nistp256\0\0\0\x41'), 65],
]

const unwrap = (bytes: Buffer): Buffer => {
  const wrapper = WRAPPERS.find(
    ([prefix, length]) =>
      bytes.length === prefix.length + length && prefix.equals(bytes.subarray(0, prefix.length)),
  )
  return bytes.subarray(wrapper?.[0].length)
}

const fromJwk = (text: string): Buffer | undefined => {
  try {
    const { crv, x, y } = JSON.parse(text)
    const parts: string[] = crv === 'Ed25519' ? [x] : crv === 'P-256' ? [x, y] : []
    const coordinates = parts.map((part) => Buffer.from(part, 'base64url'))
    return coordinates.every(({ length }) => length === 32) ? Buffer.concat(coordinates) : undefined
  } catch {
    return undefined
  }
}

const PEM = /^-----BEGIN PUBLIC KEY-----([\w+/=\s\\]*)-----END PUBLIC KEY-----(\\[rn])*$/
const OPENSSH = /^(?:ssh-ed25519|ecdsa-sha2-nistp256)\s+(\S+)(?:[ \t].*)?$/

const decode = (text: string): Buffer | undefined => {
  if (text.includes('"crv"')) return fromJwk(text)
  const bytes = keyBytes((PEM.exec(text) ?? OPENSSH.exec(text))?.[1] ?? text)
  return bytes && unwrap(bytes)
}

/** For X‖Y or 04‖X‖Y. Nothing unless the point is on the curve, which a damaged Y would hide once it is dropped. */
const compress = (point: Buffer): Buffer | undefined => {
  const whole = point.length === 64 ? Buffer.concat([Buffer.of(4), point]) : point
  if (whole.length !== 65 || whole[0] !== 4) return undefined
  try {
    return ECDH.convertKey(whole, 'prime256v1', undefined, undefined, 'compressed') as Buffer
  } catch {
    return undefined
  }
}

const faultOf = (text: string, bytes: Buffer | undefined): string => {
  if (bytes && isEd25519Secret(bytes)) return privateKeyFault('The key', ED25519_SECRET)
  if (text.includes('BEGIN CERTIFICATE'))
    return 'The key is a certificate or a request for one. Give its public key, as `openssl x509 -pubkey -noout` prints it'
  if (/^ssh-rsa |BEGIN RSA/.test(text) || bytes?.includes(hex('2a864886f70d010101')))
    return 'The key is RSA, but must be Ed25519 or P-256'
  if (text.startsWith('-----BEGIN') && !text.includes('-----END'))
    return 'The key is only the first line of a PEM. Put all its lines in one cell, in quotes'
  if (bytes?.length === 64 || bytes?.length === 65)
    return 'The key is as long as X and Y, but is no point of P-256. Check its curve and its byte order'
  const hint = /^[#=]/.test(text)
    ? ' A spreadsheet takes one that starts with "-" or "+" for a formula: format the column as text'
    : ''
  return `The key is not a valid Ed25519 or P-256 public key, in base64, hex, PEM, JWK or OpenSSH's form.${hint}`
}

export const readKey = (text: string, refuse: (message: string) => undefined): Uint8Array | undefined => {
  // A bare key comes first, so that no looser reading can ever give it another value.
  const bare = /^(0[23])?[\da-f]{64}$/i.test(text) ? Buffer.from(text, 'hex') : fromBase64(text)
  if (bare && isPublicKey(bare)) return bare
  const bytes = decode(text)
  const key = bytes && (isPublicKey(bytes) ? bytes : compress(bytes))
  return key ?? refuse(faultOf(text, bytes))
}
