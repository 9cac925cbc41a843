// TPMT_PUBLIC, a TPM's description of a key: TPM 2.0 Library, Part 2, 12.2.4. A device and a factory both read it.

import { join, Reader } from '../marshal.js'

export const ALG = {
  RSA: 0x01,
  AES: 0x06,
  SHA256: 0x0b,
  SHA384: 0x0c,
  SHA512: 0x0d,
  NULL: 0x10,
  RSAES: 0x15,
  ECDSA: 0x18,
  ECDAA: 0x1a,
  ECC: 0x23,
  CFB: 0x43,
}

export const NIST_P256 = 3

/** TPMA_OBJECT. */
export const ATTRIBUTE = {
  fixedTPM: 1 << 1,
  fixedParent: 1 << 4,
  sensitiveDataOrigin: 1 << 5,
  userWithAuth: 1 << 6,
  adminWithPolicy: 1 << 7,
  noDA: 1 << 10,
  restricted: 1 << 16,
  decrypt: 1 << 17,
  sign: 1 << 18,
}

export interface PublicArea {
  /** All of it. The key's name is the hash of this. */
  bytes: Buffer
  nameAlg: number
  attributes: number
  /** An RSA key's modulus, or a P-256 key's x ‖ y. */
  unique?: Buffer
  /** The bytes before `unique`. */
  head?: Buffer
  /** Compressed. Only a P-256 key that may sign with ECDSA over SHA-256 has one. */
  publicKey?: Buffer
}

export const hasAttribute = (area: PublicArea, name: keyof typeof ATTRIBUTE): boolean =>
  !!(area.attributes & ATTRIBUTE[name])

/** A P-256 number in 32 bytes. Some TPMs leave out its leading zeros, and some add more. */
export const readNumber = (from: Reader): Buffer => join(Buffer.alloc(32), from.sized()).subarray(-32)

/** Reads a key's cipher and scheme, and says whether they let it sign with ECDSA over SHA-256. */
const readSchemes = (area: Reader): boolean => {
  const isParent = area.u16() !== ALG.NULL
  if (isParent) area.take(4) // keyBits and mode
  const scheme = area.u16()
  const hash = scheme === ALG.NULL || scheme === ALG.RSAES ? undefined : area.u16()
  if (scheme === ALG.ECDAA) area.u16() // count
  return !isParent && (scheme === ALG.NULL || (scheme === ALG.ECDSA && hash === ALG.SHA256))
}

export const readPublicArea = (bytes: Buffer, cutShort: () => Error): PublicArea => {
  const area = new Reader(bytes, cutShort)
  const readSoFar = (): Buffer => bytes.subarray(0, area.take(0).byteOffset - bytes.byteOffset)
  const type = area.u16()
  const common = { bytes, nameAlg: area.u16(), attributes: area.u32() }
  area.sized() // authPolicy
  if (type !== ALG.RSA && type !== ALG.ECC) return common
  const maySign = readSchemes(area)
  if (type === ALG.RSA) {
    area.take(6) // keyBits and exponent
    return { ...common, head: readSoFar(), unique: area.sized() }
  }
  if (area.u16() !== NIST_P256) return common
  if (area.u16() !== ALG.NULL) area.u16() // kdf
  const head = readSoFar()
  const [x, y] = [readNumber(area), readNumber(area)]
  const publicKey = maySign ? join(Buffer.of(2 + (y.readUInt8(31) & 1)), x) : undefined
  return { ...common, head, unique: join(x, y), publicKey }
}
