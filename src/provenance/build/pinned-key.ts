import { createPublicKey, ECDH, verify } from 'node:crypto'
import { fromBase64, toBase64url } from '../../core/bytes.js'
import { isPublicKey } from '../../core/public-key.js'
import type { SignatureCheck } from '../../crypto/backend.js'
import { nodeBackend } from '../../crypto/node.js'
import { strictChecker } from '../../crypto/strict.js'
import { badOption } from '../../system/errors.js'

export interface PinnedKey {
  /** In base64url, as in a SAIP record, however it was given. */
  text: string
  check: SignatureCheck
}

const MAX_TEXT = 4096

/** What stands before the point in each kind of key that we take, in hex. */
const SPKI_ED25519 = '302a300506032b6570032100'
const SPKI_P256 = '3059301306072a8648ce3d020106082a8648ce3d030107034200'
const SPKI_P256_COMPRESSED = '3039301306072a8648ce3d020106082a8648ce3d030107032200'
const SPKI_PREFIXES = [SPKI_ED25519, SPKI_P256, SPKI_P256_COMPRESSED]
const sshFields = (length: number, ...names: string[]): string => {
  const size = (bytes: number) => bytes.toString(16).padStart(8, '0')
  return names.map((name) => size(name.length) + Buffer.from(name).toString('hex')).join('') + size(length)
}
const SSH_PREFIXES = [sshFields(32, 'ssh-ed25519'), sshFields(65, 'ecdsa-sha2-nistp256', 'nistp256')]

const pointAfter = (prefixes: string[], base64: string): Uint8Array | undefined => {
  const hex = Buffer.from(fromBase64(base64.replace(/\s/g, '')) ?? []).toString('hex')
  const prefix = prefixes.find((prefix) => hex.startsWith(prefix))
  return prefix ? Buffer.from(hex.slice(prefix.length), 'hex') : undefined
}

const pointIn = (text: string): Uint8Array | undefined => {
  const pem = /^-----BEGIN PUBLIC KEY-----([^-]+)-----END PUBLIC KEY-----$/.exec(text)?.[1]
  if (pem) return pointAfter(SPKI_PREFIXES, pem)
  const ssh = /^(?:ssh-ed25519|ecdsa-sha2-nistp256)[ \t]+(\S+)(?:[ \t].*)?$/.exec(text)?.[1]
  return ssh ? pointAfter(SSH_PREFIXES, ssh) : fromBase64(text)
}

const compressed = (point: Uint8Array | undefined): Uint8Array | undefined => {
  if (point?.length !== 65) return point
  try {
    return ECDH.convertKey(point, 'prime256v1', undefined, undefined, 'compressed') as Buffer
  } catch {
    return undefined
  }
}

/** DSSE leaves the form of an ECDSA signature open. Most tools write DER, and some r ‖ s. */
const ecdsaChecker = (point: Uint8Array): SignatureCheck => {
  const spki = Buffer.concat([Buffer.from(SPKI_P256_COMPRESSED, 'hex'), point])
  const key = createPublicKey({ key: spki, format: 'der', type: 'spki' })
  return (message, signature) =>
    verify('sha256', message, key, signature) ||
    (signature.length === 64 && verify('sha256', message, { key, dsaEncoding: 'ieee-p1363' }, signature))
}

const ed25519Checker = (point: Uint8Array): SignatureCheck => {
  const check = strictChecker(nodeBackend(), point)
  return (message, signature) => signature.length === 64 && check(message, signature)
}

/** The text is never quoted, since someone may paste the secret one. */
export const readPinnedKey = (text: string, what: string): PinnedKey => {
  const point = text.length <= MAX_TEXT ? compressed(pointIn(text.trim())) : undefined
  if (!point || !isPublicKey(point)) {
    return badOption(
      `${what} must be one public key, Ed25519 or P-256: a PEM "PUBLIC KEY", the line in an OpenSSH .pub file, or the base64url that \`saip statement\` prints`,
    )
  }
  return { text: toBase64url(point), check: (point.length === 32 ? ed25519Checker : ecdsaChecker)(point) }
}
