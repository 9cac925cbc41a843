import { sameBytes } from '../../core/bytes.js'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import type { MasterKey } from '../../crypto/master-key.js'
import { type ATTRIBUTE, hasAttribute } from '../../system/attest/public-area.js'
import { badOption } from '../../system/errors.js'
import type { NewKey, TpmKeyRef } from '../folder.js'
import { createPrimary, evictControl, flushContext, readPublic } from './commands.js'
import { Tpm, withTpm } from './connection.js'
import { lookAt, tpmKey } from './key.js'
import { asOwner } from './passwords.js'
import { hasCode, RC } from './response-codes.js'
import { chooseTcti } from './tcti.js'

export interface TpmOptions {
  /** The TPM, as tpm2-tss names one. The default is `TPM2TOOLS_TCTI`, or else `device:/dev/tpmrm0`. */
  tpm?: string
  /** Where to keep the new key, such as `0x81008000`. The default is the first free handle from that one. */
  tpmHandle?: string
  /** Use the key that is already at this handle, and make none. */
  tpmAdopt?: string
  /** The default is `SAIP_TPM_OWNER_PASSWORD`. As in tpm2-tools, it may start with `hex:` or `str:`. */
  tpmOwnerPassword?: string
  onWarning?(message: string): void
}

/** Clear of the handles at which systems keep their storage and endorsement keys. */
const FIRST_HANDLE = 0x81008000
const HANDLES_TO_TRY = 64

const showHandle = (handle: number): string => `0x${handle.toString(16)}`

const readHandle = (text: string, last: number): number =>
  /^0x81[\da-f]{6}$/i.test(text) && +text <= last
    ? +text
    : badOption(`The handle is ${quote(text)}, but must be from 0x81000000 to ${showHandle(last)}`)

/** The TPM itself refuses a handle that is taken, so another's key is safe even from a race. */
const persist = async (
  tpm: Tpm,
  owner: Uint8Array,
  transient: number,
  handles: number[],
): Promise<number> => {
  for (const handle of handles) {
    try {
      await evictControl(tpm, owner, transient, handle)
      return handle
    } catch (error) {
      if (!hasCode(error, RC.NV_DEFINED)) throw error
    }
  }
  throw saipError(
    'SAIP_TPM_HANDLE_TAKEN',
    `The TPM already has a key at ${showHandle(handles[0] as number)}, which was left as it is. Choose another with --tpm-handle, or use that key with --tpm-adopt`,
  )
}

const makeKey = (tpm: Tpm, options: TpmOptions): Promise<{ handle: number; publicKey: Buffer }> => {
  const handles = options.tpmHandle
    ? [readHandle(options.tpmHandle, 0x817fffff)]
    : Array.from({ length: HANDLES_TO_TRY }, (_, i) => FIRST_HANDLE + i)
  return asOwner(options, async (owner) => {
    const transient = await createPrimary(tpm, owner)
    try {
      const publicKey = (await readPublic(tpm, transient)).publicKey as Buffer
      return { publicKey, handle: await persist(tpm, owner, transient, handles) }
    } finally {
      // A TPM has three transient slots. If even this fails it is gone or reset, and the slot with it.
      await flushContext(tpm, transient).catch(() => {})
    }
  })
}

const adoptKey = async (
  tpm: Tpm,
  text: string,
  options: TpmOptions,
): Promise<{ handle: number; publicKey: Buffer }> => {
  const handle = readHandle(text, 0x81ffffff)
  const found = await lookAt(tpm, handle)
  const has = (name: keyof typeof ATTRIBUTE): boolean => !!found && hasAttribute(found, name)
  if (!found?.publicKey || !has('sign') || !has('userWithAuth') || has('restricted')) {
    throw saipError(
      'SAIP_BAD_KEY',
      `The TPM has ${found ? 'another kind of' : 'no'} key at ${text}. It must be an unrestricted P-256 signing key, for ECDSA with SHA-256`,
    )
  }
  await tpmKey(tpm, text, found.publicKey).sign(Buffer.from('saip-key-check'))
  if (!has('noDA')) options.onWarning?.(`The key at ${text} lacks noDA, so a few power cuts can lock the TPM`)
  if (!has('fixedTPM') || !has('sensitiveDataOrigin'))
    options.onWarning?.(`The key at ${text} may have a copy outside the TPM`)
  return { handle, publicKey: found.publicKey }
}

/** Deletes a key that we made, if it is still there. An adopted key, or any other at its handle, stays. */
export const deleteTpmKey = async (
  ref: TpmKeyRef,
  publicKey: Uint8Array,
  options: TpmOptions,
): Promise<void> => {
  const deleteIn = (tcti: string): Promise<boolean> =>
    withTpm(tcti, async (tpm) => {
      const found = (await lookAt(tpm, +ref.handle))?.publicKey
      if (!found || !sameBytes(found, publicKey)) return false
      await asOwner(options, (owner) => evictControl(tpm, owner, +ref.handle, +ref.handle))
      return true
    })
  const chosen = chooseTcti(options.tpm, ref.tcti)
  if (ref.adopted || (await deleteIn(chosen)) || chosen === ref.tcti) return
  await deleteIn(ref.tcti).catch(() =>
    options.onWarning?.(`The old key may still be at ${ref.handle} in ${ref.tcti}`),
  )
}

export const createTpmKey = async (options: TpmOptions): Promise<NewKey> => {
  const { tpmAdopt } = options
  if (tpmAdopt && options.tpmHandle) badOption('Give a handle for a new key or one to adopt, not both')
  const tcti = chooseTcti(options.tpm)
  const { handle, publicKey } = await withTpm(tcti, (tpm) =>
    tpmAdopt ? adoptKey(tpm, tpmAdopt, options) : makeKey(tpm, options),
  )
  const ref: TpmKeyRef = { type: 'tpm', handle: showHandle(handle), tcti, ...(tpmAdopt && { adopted: true }) }
  return { ref, publicKey, discard: () => deleteTpmKey(ref, publicKey, options) }
}

/** A key that is never stored, and is flushed when it is closed. */
export const transientTpmKey = async (options: TpmOptions): Promise<MasterKey> => {
  const tpm = Object.assign(new Tpm(chooseTcti(options.tpm)), { keepOpen: true })
  let handle: number | undefined
  const close = async (): Promise<void> => {
    if (handle) await flushContext(tpm, handle).catch(() => {})
    await tpm.close()
  }
  try {
    handle = await asOwner(options, (owner) => createPrimary(tpm, owner))
    return { ...tpmKey(tpm, showHandle(handle), (await readPublic(tpm, handle)).publicKey as Buffer), close }
  } catch (error) {
    await close()
    throw error
  }
}
