// Byte codecs in plain JavaScript. "Binary" text holds one byte in each character.

export const toBinary = (bytes: Uint8Array): string => {
  let text = ''
  for (const byte of bytes) text += String.fromCharCode(byte)
  return text
}

export const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text)

export const toHex = (bytes: Uint8Array, separator = ''): string =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(separator)

const HEX_PAIRS = /* @__PURE__ */ Array.from({ length: 256 }, (_, byte) => (256 + byte).toString(16).slice(1))

/** Several times as quick as `toHex`, for a table that a signer need not carry. */
export const toHexQuickly = (bytes: Uint8Array): string => {
  let text = ''
  for (const byte of bytes) text += HEX_PAIRS[byte]
  return text
}

/** For hex digits alone, in either case. */
export const fromHex = (text: string): Uint8Array => {
  const digit = (at: number): number => (text.charCodeAt(at) & 15) + (text.charCodeAt(at) > 64 ? 9 : 0)
  const bytes = new Uint8Array(text.length >> 1)
  for (let i = 0; i < bytes.length; i++) bytes[i] = 16 * digit(2 * i) + digit(2 * i + 1)
  return bytes
}

export const toBase64 = (bytes: Uint8Array): string => btoa(toBinary(bytes))

export const toBase64url = (bytes: Uint8Array): string =>
  toBase64(bytes).replace(/\+/g, '-').replace(/\//g, '_').replace(/=/g, '')

/** The value of each ASCII character in either base64 alphabet, or -1. */
const SEXTETS = /* @__PURE__ */ (() => {
  const table = new Int8Array(128).fill(-1)
  const shared = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789'
  for (const alphabet of [`${shared}+/`, `${shared}-_`]) {
    for (let value = 0; value < 64; value++) table[alphabet.charCodeAt(value)] = value
  }
  return table
})()

/**
 * Reads either alphabet, padded or not, and returns nothing for any other text. Spare bits must be
 * zero, or a signature could be changed and still verify.
 */
export const fromBase64 = (text: string): Uint8Array | undefined => {
  let length = text.length
  if (length % 4 === 0 && text[length - 1] === '=') length -= text[length - 2] === '=' ? 2 : 1
  if (length % 4 === 1) return undefined
  const bytes = new Uint8Array((length * 3) >> 2)
  let held = 0
  let bits = 0
  let at = 0
  for (let i = 0; i < length; i++) {
    const value = SEXTETS[text.charCodeAt(i)] ?? -1
    if (value < 0) return undefined
    held = (held << 6) | value
    bits += 6
    if (bits >= 8) {
      bits -= 8
      bytes[at++] = held >> bits
      held &= (1 << bits) - 1
    }
  }
  return held ? undefined : bytes
}

export const sameBytes = (a: Uint8Array, b: Uint8Array): boolean =>
  a.length === b.length && a.every((byte, i) => byte === b[i])

export const joinBytes = (parts: ArrayLike<number>[]): Uint8Array => {
  const bytes = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0))
  let at = 0
  for (const part of parts) {
    bytes.set(part, at)
    at += part.length
  }
  return bytes
}

export const MAX_U32 = 0xffffffff

/** Big-endian. */
export const u32Bytes = (value: number): number[] => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255)

export const readU32 = (bytes: Uint8Array): number => bytes.reduce((value, byte) => 256 * value + byte, 0)
