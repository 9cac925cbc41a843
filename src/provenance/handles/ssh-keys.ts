// OpenSSH's keys: on the wire (RFC 8709), in a `.pub` file, and in a private file (PROTOCOL.key in its source).

import { isPublicKey } from '../../core/public-key.js'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { hash } from '../../crypto/hash.js'
import { join, Reader, u32 } from '../../system/marshal.js'

export const ED25519 = 'ssh-ed25519'

export const MAKE_A_KEY = 'make one with `ssh-keygen -t ed25519`'

export const badKey = (message: string): Error => saipError('SAIP_BAD_KEY', message)

export const sshString = (bytes: Uint8Array): Buffer => join(u32(bytes.length), bytes)

export const takeString = (reader: Reader): Buffer => reader.take(reader.u32())

export const keyBlob = (publicKey: Uint8Array): Buffer =>
  join(sshString(Buffer.from(ED25519)), sshString(publicKey))

/** As `ssh-add -l` shows it. */
export const fingerprint = (publicKey: Uint8Array): string =>
  `SHA256:${hash('sha256', keyBlob(publicKey), 'base64').replace(/=+$/, '')}`

/** The line of a `.pub` file. */
export const writeSshPublicKey = (publicKey: Uint8Array): string =>
  `${ED25519} ${keyBlob(publicKey).toString('base64')}`

const damaged = (what: string) => (): Error => badKey(`${what} is damaged; copy it again, whole`)

const readKeyBlob = (blob: Buffer, what: string): Uint8Array => {
  const type = takeString(new Reader(blob, damaged(what))).toString('latin1')
  if (type !== ED25519) {
    const why = type.startsWith('sk-') ? ', a security key, which signs more than it is given' : ''
    throw badKey(`${what} is of type ${quote(type)}${why}. A handle needs a plain Ed25519 key: ${MAKE_A_KEY}`)
  }
  const publicKey = Uint8Array.from(blob.subarray(-32))
  if (publicKey.length !== 32 || !keyBlob(publicKey).equals(blob) || !isPublicKey(publicKey))
    throw damaged(what)()
  return publicKey
}

/** The one key in a `.pub` file, or in a line of `ssh-add -L` or of `authorized_keys`. `what` names it in errors. */
export const readSshPublicKey = (text: string, what = 'The key'): Uint8Array => {
  const lines = text.split(/[\r\n]+/).filter((line) => !line.trimStart().startsWith('#'))
  const blobs = new Set(
    lines.flatMap((line) => /(?:ssh|ecdsa|sk)-[\w@.-]{1,60}\s+(AAAA\S*)/.exec(line)?.[1] ?? []),
  )
  const [blob] = blobs
  if (blobs.size > 1) throw badKey(`${what} holds ${blobs.size} keys; give only one`)
  if (blob) return readKeyBlob(Buffer.from(blob, 'base64'), what)
  throw badKey(
    `${what} is not an OpenSSH public key, which starts with "${ED25519} AAAA"; give the .pub file`,
  )
}

export interface SshPrivateKey {
  publicKey: Uint8Array
  /** None if the file is encrypted. The caller wipes it. */
  seed?: Buffer
}

const MAGIC = 'openssh-key-v1\0'

/** Nothing if the text is not in OpenSSH's private format. */
export const readSshPrivateKey = (text: string, what: string): SshPrivateKey | undefined => {
  const [, body, end] = /-----BEGIN OPENSSH PRIVATE KEY-----([\w+/=\s]*)(-----END)?/.exec(text) ?? []
  if (body === undefined) return undefined
  // Not from Buffer's shared pool, which is no place for a key.
  const bytes = Buffer.alloc(body.length)
  try {
    const file = new Reader(bytes.subarray(0, bytes.write(body, 'base64')), damaged(what))
    if (!end || file.take(MAGIC.length).toString('latin1') !== MAGIC) throw damaged(what)()
    const cipher = takeString(file).toString('latin1')
    const [_kdf, _kdfOptions, keyCount] = [takeString(file), takeString(file), file.u32()]
    if (keyCount !== 1) throw damaged(what)()
    const publicKey = readKeyBlob(takeString(file), what)
    if (cipher !== 'none') return { publicKey }

    const secrets = new Reader(takeString(file), damaged(what))
    const [_checkNumbers, _type, _publicKey] = [secrets.take(8), takeString(secrets), takeString(secrets)]
    const seedAndPublicKey = takeString(secrets)
    if (seedAndPublicKey.length !== 64) throw damaged(what)()
    return { publicKey, seed: join(seedAndPublicKey.subarray(0, 32)) }
  } finally {
    bytes.fill(0)
  }
}
