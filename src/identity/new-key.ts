import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { isMac, vmac } from '../core/mac.js'
import type { SaipRecord } from '../core/record-read.js'
import { writeRecord } from '../core/record-write.js'
import { quote } from '../core/text.js'
import { nodeBackend } from '../crypto/node.js'
import { badOption } from '../system/errors.js'
import type { KeyRef, NewKey } from './folder.js'
import { createSoftwareKey } from './new-software-key.js'
import { findMac } from './real-mac.js'
import { createTpmKey, deleteTpmKey, type TpmOptions } from './tpm/provision.js'

export interface KeyOptions extends TpmOptions {
  /** Where the master key lives. The default is `software`. */
  key?: 'software' | 'tpm'
}

/** Checks the options at once, and returns what makes the key. */
export const keyMaker = (options: KeyOptions): ((dir: string) => Promise<NewKey>) => {
  const { key = 'software' } = options
  if (key === 'tpm') return () => createTpmKey(options)
  if (key !== 'software') badOption(`The key is ${quote(key)}, but must be software or tpm`)
  // Someone who names a TPM believes that the key will be in it.
  if (options.tpm || options.tpmHandle || options.tpmAdopt)
    badOption('A TPM is named, but the key is software. Add --key tpm')
  return createSoftwareKey
}

/** Checks the fields at once, so that a bad one is found before any key is made, and returns what makes the record. */
export const recordMaker = (mac: string, fields: Omit<SaipRecord, 'pk'>): ((pk: Uint8Array) => string) => {
  const backend = nodeBackend()
  const real = mac === 'virtual' || mac === 'none' ? undefined : isMac(mac) ? mac : findMac(mac)
  const recordFor = (pk: Uint8Array): string =>
    mac === 'virtual'
      ? writeRecord({ ...fields, pk, mac: vmac(pk, backend.sha256), macType: 'virtual' })
      : writeRecord({ ...fields, pk, mac: real, macType: real ? 'real' : undefined })
  recordFor(backend.keyPair().publicKey)
  return recordFor
}

/** It does no harm to delete a key twice. */
export const deleteKey = (
  dir: string,
  ref: KeyRef,
  publicKey: Uint8Array,
  options: TpmOptions,
): Promise<void> =>
  ref.type === 'tpm' ? deleteTpmKey(ref, publicKey, options) : rm(join(dir, ref.file), { force: true })
