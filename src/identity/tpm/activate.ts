// Opening a credential. Section numbers are of the TPM 2.0 Library, Part 3.

import { randomBytes } from 'node:crypto'
import { saipError } from '../../core/signing/error.js'
import { ALG, hasAttribute } from '../../system/attest/public-area.js'
import { join, sized, u16, u32 } from '../../system/marshal.js'
import { authorisation, flushContext, password, passwordSession, RH_NULL } from './commands.js'
import type { Tpm } from './connection.js'
import { type EndorsementKey, type Passwords, RH_ENDORSEMENT } from './endorsement.js'
import { asEndorser } from './passwords.js'
import { hasCode, RC } from './response-codes.js'

const SE_POLICY = 1
const CONTINUE_SESSION = 1

/** 11.1. The caller must flush the handle. */
const startPolicySession = async (tpm: Tpm): Promise<number> => {
  const unsalted = join(u32(RH_NULL), u32(RH_NULL), sized(randomBytes(32)), sized())
  const body = join(unsalted, Buffer.of(SE_POLICY), u16(ALG.NULL), u16(ALG.SHA256))
  return (await tpm.run({ name: 'StartAuthSession', code: 0x176, body })).u32()
}

/** 23.4. */
const policySecret = async (tpm: Tpm, session: number, secret: Uint8Array): Promise<void> => {
  const body = join(u32(RH_ENDORSEMENT), u32(session), password(secret), sized(), sized(), sized(), u32(0))
  await tpm.run({ name: 'PolicySecret', code: 0x151, body, authorised: true })
}

/** 12.5. The TPM gives the secret only if it holds both the endorsement key and the key that the credential names. */
export const activateCredential = async (
  tpm: Tpm,
  key: number,
  ek: EndorsementKey,
  { credential, seed }: { credential: Buffer; seed: Buffer },
  options: Passwords,
): Promise<Buffer> => {
  const activate = async (ekSession: Buffer): Promise<Buffer> => {
    const sessions = authorisation(passwordSession(), ekSession)
    const body = join(u32(key), u32(ek.handle), sessions, sized(credential), sized(seed))
    const response = await tpm
      .run({ name: 'ActivateCredential', code: 0x147, body, authorised: true, slow: true })
      .catch((error) => {
        if (!hasCode(error, RC.INTEGRITY, RC.VALUE, RC.SIZE)) throw error
        throw saipError(
          'SAIP_ATTEST_KEY',
          'The TPM cannot open the challenge: it was made for a key that is not in this TPM, or was changed on its way. Start again with `saip attest request`',
        )
      })
    response.u32() // parameterSize
    return response.sized()
  }
  if (hasAttribute(ek.area, 'userWithAuth')) return activate(passwordSession())
  const session = await startPolicySession(tpm)
  try {
    await asEndorser(options, (secret) => policySecret(tpm, session, secret))
    return await activate(join(u32(session), sized(), Buffer.of(CONTINUE_SESSION), sized()))
  } finally {
    await flushContext(tpm, session).catch(() => {})
  }
}
