// The five commands that an identity needs. Section numbers are of the TPM 2.0 Library, Part 3.

import { randomBytes } from 'node:crypto'
import {
  ALG,
  ATTRIBUTE,
  NIST_P256,
  type PublicArea,
  readNumber,
  readPublicArea,
} from '../../system/attest/public-area.js'
import { join, sized, u16, u32 } from '../../system/marshal.js'
import type { Tpm } from './connection.js'
import { cutShort } from './response-codes.js'

export const RH_OWNER = 0x40000001
export const RH_NULL = 0x40000007
const RS_PW = 0x40000009
const ST_HASHCHECK = 0x8024

export const passwordSession = (secret: Uint8Array = Buffer.alloc(0)): Buffer =>
  join(u32(RS_PW), sized(), Buffer.of(0), sized(secret))

/** An authorisation area, with a session for each handle that needs one. */
export const authorisation = (...sessions: Buffer[]): Buffer => {
  const bytes = join(...sessions)
  return join(u32(bytes.length), bytes)
}

export const password = (secret?: Uint8Array): Buffer => authorisation(passwordSession(secret))

/** 24.1. The caller must flush the handle. */
export const createFromTemplate = async (
  tpm: Tpm,
  hierarchy: number,
  secret: Uint8Array,
  template: Buffer,
): Promise<number> => {
  const body = join(
    u32(hierarchy),
    password(secret),
    sized(sized(), sized()),
    sized(template),
    sized(),
    u32(0),
  )
  return (await tpm.run({ name: 'CreatePrimary', code: 0x131, body, authorised: true, slow: true })).u32()
}

/**
 * A master key. A primary key needs no parent that could lack noDA. Without noDA, each power cut counts as a
 * wrong password, and a few of those lock the TPM. The caller must flush the handle.
 */
export const createPrimary = (tpm: Tpm, owner: Uint8Array): Promise<number> => {
  const { fixedTPM, fixedParent, sensitiveDataOrigin, userWithAuth, noDA, sign } = ATTRIBUTE
  const template = join(
    u16(ALG.ECC),
    u16(ALG.SHA256),
    u32(fixedTPM | fixedParent | sensitiveDataOrigin | userWithAuth | noDA | sign),
    sized(),
    ...[ALG.NULL, ALG.ECDSA, ALG.SHA256, NIST_P256, ALG.NULL].map(u16),
    // A primary key follows from its template. This makes each one new, and as we keep no copy, nobody can make it again.
    sized(randomBytes(32)),
    sized(randomBytes(32)),
  )
  return createFromTemplate(tpm, RH_OWNER, owner, template)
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
  readPublicArea(
    (await tpm.run({ name: 'ReadPublic', code: 0x173, body: u32(handle), repeatable: true })).sized(),
    cutShort,
  )

/** 20.2. Returns r ‖ s. */
export const signDigest = async (tpm: Tpm, handle: number, digest: Uint8Array): Promise<Buffer> => {
  const noTicket = join(u16(ST_HASHCHECK), u32(RH_NULL), sized())
  const body = join(u32(handle), password(), sized(digest), u16(ALG.ECDSA), u16(ALG.SHA256), noTicket)
  const response = await tpm.run({ name: 'Sign', code: 0x15d, body, authorised: true, repeatable: true })
  response.take(8) // parameterSize, sigAlg and hash
  return join(readNumber(response), readNumber(response))
}
