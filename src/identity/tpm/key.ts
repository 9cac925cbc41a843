import { sameBytes } from '../../core/bytes.js'
import { saipError } from '../../core/signing/error.js'
import type { MasterKey } from '../../crypto/master-key.js'
import { nodePlatform } from '../../crypto/node-platform.js'
import { p256Checker } from '../../crypto/p256.js'
import type { PublicArea } from '../../system/attest/public-area.js'
import type { TpmKeyRef } from '../folder.js'
import { readPublic, signDigest } from './commands.js'
import { Tpm } from './connection.js'
import { hasCode, RC } from './response-codes.js'
import { chooseTcti } from './tcti.js'

/** What is at a handle, or nothing. */
export const lookAt = (tpm: Tpm, handle: number): Promise<PublicArea | undefined> =>
  readPublic(tpm, handle).catch((error) => (hasCode(error, RC.HANDLE) ? undefined : Promise.reject(error)))

const ENROL_AGAIN =
  'Check that this is the right TPM, or enrol the device again in a new folder and publish its new record'

/** Throws unless the handle holds this very key. */
export const checkKey = async (tpm: Tpm, handle: string, publicKey: Uint8Array): Promise<PublicArea> => {
  const found = await lookAt(tpm, +handle)
  if (!found) {
    throw saipError(
      'SAIP_TPM_CLEARED',
      `The TPM has no key at ${handle}: it was cleared, or this is other hardware. ${ENROL_AGAIN}`,
    )
  }
  if (!found.publicKey || !sameBytes(found.publicKey, publicKey)) {
    throw saipError(
      'SAIP_KEY_MISMATCH',
      `The TPM's key at ${handle} is not the one in the record. ${ENROL_AGAIN}`,
    )
  }
  return found
}

/** The key at a handle, taken on trust until it first signs. */
export const tpmKey = (tpm: Tpm, handle: string, publicKey: Uint8Array): MasterKey => {
  const verifies = p256Checker(publicKey)
  return {
    publicKey,
    async sign(message) {
      const signature = await signDigest(tpm, +handle, nodePlatform.sha256(message)).catch(async (error) => {
        // The TPM answered, so ask it whether the key has gone: that is the more useful thing to say.
        if (error.rc) await checkKey(tpm, handle, publicKey)
        if (!hasCode(error, RC.AUTH_FAIL, RC.BAD_AUTH)) throw error
        throw saipError('SAIP_BAD_KEY', `The TPM's key at ${handle} needs a password. Use a key without one`)
      })
      // This costs a thousandth of what the chip takes, and catches a key that was replaced while we ran.
      if (verifies(message, signature)) return signature
      await checkKey(tpm, handle, publicKey)
      throw saipError('SAIP_TPM', "The TPM's signature does not verify. Check its wiring and its power")
    },
    close: () => tpm.close(),
  }
}

export const openTpmKey = async (
  ref: TpmKeyRef,
  publicKey: Uint8Array,
  tcti?: string,
): Promise<MasterKey> => {
  const tpm = new Tpm(chooseTcti(tcti, ref.tcti))
  await checkKey(tpm, ref.handle, publicKey)
  return tpmKey(tpm, ref.handle, publicKey)
}
