import { quote } from '../core/text.js'
import { badOption } from '../system/errors.js'
import type { NewKey } from './identity.js'
import { createSoftwareKey } from './software-key.js'
import { createTpmKey, type TpmOptions } from './tpm/provision.js'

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
