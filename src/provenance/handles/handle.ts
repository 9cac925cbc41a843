// The grammar of handles, key ids and signatures, as trailers hold them.
// Its fixed words, such as `ed25519:`, match in any letter case, as all quoted text of ABNF does.

import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'

export const TIERS = ['sovereign', 'speaking', 'mode', 'bot', 'instrument'] as const

export type Tier = (typeof TIERS)[number]

/** Any handle but a mode's, which may be longer. */
export const isHandle = (text: string): boolean => /^~[\w.-]{1,63}(\.bot|\.speaking)?$/i.test(text)

export const isModeHandle = (text: string): boolean =>
  /^~[\w-]{1,63}\.[\w.-]{1,63}$/.test(text) && !/\.bot$/i.test(text)

/** The form in which handles are compared. */
export const plainHandle = (handle: string): string => handle.toLowerCase()

export const sameHandle = (a: string, b: string): boolean => plainHandle(a) === plainHandle(b)

/** A handle that a user typed. The `~` may be left out, since shells treat it specially. */
export const handleOption = (given: string): string => {
  const handle = String(given).startsWith('~') ? given : `~${given}`
  if (typeof given === 'string' && (isHandle(handle) || isModeHandle(handle))) return handle
  const hint = String(given).startsWith('/') ? '. Put it in quotes, or the shell takes it for a folder' : ''
  return badOption(
    `${quote(given)} is not a handle like ~ana.example: up to 63 letters, digits, "-", "_" and "."${hint}`,
  )
}

export const tierBySuffix = (handle: string): Tier | undefined =>
  /^~.+\.(bot|speaking)$/.exec(plainHandle(handle))?.[1] as Tier | undefined

/** The tier of a handle that has no record. With none, it may be a person's or an instrument's. */
export const tierByName = (handle: string): Tier | undefined =>
  tierBySuffix(handle) ?? (/^~(cc|claude|gpt|gemini|llama|mistral)-/i.test(handle) ? 'instrument' : undefined)

export const isZoneName = (name: string): boolean =>
  name.length <= 246 && /^([\w-]{1,63}\.)*[\w-]{1,63}$/.test(name)

export const handleZoneOption = (zone: string | undefined): string | undefined => {
  if (zone === undefined) return zone
  const plain = String(zone).toLowerCase().replace(/\.$/, '')
  return isZoneName(plain)
    ? plain
    : badOption(`The handle zone ${quote(zone)} is not a name like acme.example`)
}

/** The DNS name of a handle's records. A handle with no dot has one only in `handleZone`. */
export const recordNameOf = (handle: string, handleZone?: string): string | undefined => {
  const own = plainHandle(handle)
    .slice(1)
    .replace(/\.(bot|speaking)$/, '')
  const zone = own.includes('.') ? own : handleZone
  return zone !== undefined && isZoneName(zone) ? `_alter.${zone}` : undefined
}

export const isKeyId = (text: string): boolean => /^[\w-]{1,64}$/.test(text)

export const keyIdOption = (keyId: string): string =>
  typeof keyId === 'string' && isKeyId(keyId)
    ? keyId
    : badOption(`The key id ${quote(keyId)} must be 1 to 64 letters, digits, "-" and "_"`)

/** What an `Identity-Key-Id` names. */
export interface KeyName {
  handle: string
  keyId: string
}

/** The value of an `Identity-Key-Id`. */
export const writeKeyName = ({ handle, keyId }: KeyName): string => `did:alter:${handle}#${keyId}`

export const readKeyName = (value: string): KeyName | undefined => {
  const [, handle = '', keyId = ''] = /^did:alter:([^#]*)#(.*)$/i.exec(value) ?? []
  return isHandle(handle) && isKeyId(keyId) ? { handle, keyId } : undefined
}

/** The value of an `Identity-Signature` or a `Review-Binding`. */
export const writeSignature = (signature: Uint8Array): string =>
  `ed25519:${Buffer.from(signature).toString('base64url')}==`

/** Nothing for a value outside the grammar. */
export const readSignature = (value: string): Uint8Array | undefined => {
  if (!/^ed25519:[\w-]{86}==$/i.test(value)) return undefined
  // Spare bits that are not zero fit the grammar, but would give one signature 16 spellings. Zeros verify under no key.
  return /[AQgw]==$/.test(value) ? Buffer.from(value.slice(8, -2), 'base64url') : new Uint8Array(64)
}

/** The form of an `Identity-Anchor`, which is never resolved. */
export const isAnchor = (value: string): boolean =>
  /^identitylog:\/\/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ\/sth\/\d+#([\da-f]{40}|[\da-f]{64})$/i.test(value)
