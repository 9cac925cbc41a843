// The five commands that an identity needs. Section numbers are of the TPM 2.0 Library, Part 3.

import { randomBytes } from 'node:crypto'
import { join, Reader, sized, u16, u32 } from '../../system/marshal.js'
import type { Tpm } from './connection.js'
import { cutShort } from './response-codes.js'

const ALG = { SHA256: 0x0b, NULL: 0x10, ECDSA: 0x18, ECC: 0x23 }
const NIST_P256 = 3
const RH_OWNER = 0x40000001
const RH_NULL = 0x40000007
const RS_PW = 0x40000009
const ST_HASHCHECK = 0x8024

/** TPMA_OBJECT. */
export const ATTRIBUTE = {
  fixedTPM: 1 << 1,
  fixedParent: 1 << 4,
  sensitiveDataOrigin: 1 << 5,
  userWithAuth: 1 << 6,
  noDA: 1 << 10,
  restricted: 1 << 16,
  sign: 1 << 18,
}

export interface PublicArea {
  attributes: number
  /** Compressed. Only a P-256 key that may sign with ECDSA over SHA-256 has one. */
  publicKey?: Buffer
}

/** An authorisation area with one password session. */
const password = (secret: Uint8Array = Buffer.alloc(0)): Buffer => {
  const session = join(u32(RS_PW), sized(), Buffer.of(0), sized(secret))
  return join(u32(session.length), session)
}

/** A P-256 number in 32 bytes. Some TPMs leave out its leading zeros, and some add more. */
const readNumber = (from: Reader): Buffer => join(Buffer.alloc(32), from.sized()).subarray(-32)

/** TPM2B_PUBLIC. */
const readPublicArea = (response: Reader): PublicArea => {
  const area = new Reader(response.sized(), cutShort)
  const type = area.u16()
  area.u16() // nameAlg
  const attributes = area.u32()
  area.sized() // authPolicy
  if (type !== ALG.ECC || area.u16() !== ALG.NULL) return { attributes }
  const scheme = area.u16()
  if (scheme !== ALG.NULL && (scheme !== ALG.ECDSA || area.u16() !== ALG.SHA256)) return { attributes }
  if (area.u16() !== NIST_P256) return { attributes }
  if (area.u16() !== ALG.NULL) area.u16() // kdf
  const [x, y] = [readNumber(area), readNumber(area)]
  return { attributes, publicKey: join(Buffer.of(2 + (y.readUInt8(31) & 1)), x) }
}

/**
 * 24.1. A primary key needs no parent that could lack noDA. Without noDA, each power cut counts as a
 * wrong password, and a few of those lock the TPM. The caller must flush the handle.
 */
export const createPrimary = async (tpm: Tpm, owner: Uint8Array): Promise<number> => {
  const { fixedTPM, fixedParent, sensitiveDataOrigin, userWithAuth, noDA, sign } = ATTRIBUTE
  const template = sized(
    u16(ALG.ECC),
    u16(ALG.SHA256),
    u32(fixedTPM | fixedParent | sensitiveDataOrigin | userWithAuth | noDA | sign),
    sized(),
    ...[ALG.NULL, ALG.ECDSA, ALG.SHA256, NIST_P256, ALG.NULL].map(u16),
    // A primary key follows from its template. This makes each one new, and as we keep no copy, nobody can make it again.
    sized(randomBytes(32)),
    sized(randomBytes(32)),
  )
  const body = join(u32(RH_OWNER), password(owner), sized(sized(), sized()), template, sized(), u32(0))
  return (await tpm.run({ name: 'CreatePrimary', code: 0x131, body, authorised: true, slow: true })).u32()
}

/** 28.5. It stores a transient key at `persistent`, or, given `persistent` as both, deletes that key. */
export const evictControl = async (
  tpm: Tpm,
  owner: Uint8Array,
  key: number,
  persistent: number,
): Promise<void> => {
  const body = join(u32(RH_OWNER), u32(key), password(owner), u32(persistent))
  await tpm.run({ name: 'EvictControl', code: 0x120, body, authorised: true, slow: true })
}

/** 28.4. */
export const flushContext = async (tpm: Tpm, handle: number): Promise<void> => {
  await tpm.run({ name: 'FlushContext', code: 0x165, body: u32(handle) })
}

/** 12.4. */
export const readPublic = async (tpm: Tpm, handle: number): Promise<PublicArea> =>
  readPublicArea(await tpm.run({ name: 'ReadPublic', code: 0x173, body: u32(handle), repeatable: true }))

/** 20.2. Returns r ‖ s. */
export const signDigest = async (tpm: Tpm, handle: number, digest: Uint8Array): Promise<Buffer> => {
  const noTicket = join(u16(ST_HASHCHECK), u32(RH_NULL), sized())
  const body = join(u32(handle), password(), sized(digest), u16(ALG.ECDSA), u16(ALG.SHA256), noTicket)
  const response = await tpm.run({ name: 'Sign', code: 0x15d, body, authorised: true, repeatable: true })
  response.take(8) // parameterSize, sigAlg and hash
  return join(readNumber(response), readNumber(response))
}
