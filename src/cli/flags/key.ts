import type { KeyOptions } from '../../identity/new-key.js'
import { decodeText } from '../../system/read-file.js'
import type { Values } from '../args.js'
import { warn } from '../output.js'
import { readInput, TPM } from './common.js'

export const NEW_KEY = {
  key: { choices: ['software', 'tpm'], help: 'where the new master key lives' },
  ...TPM,
  'tpm-handle': {
    value: 'HANDLE',
    help: 'where in the TPM to keep it (default: the first free from 0x81008000)',
  },
  'tpm-adopt': { value: 'HANDLE', help: 'use the key that is already at this handle' },
  'tpm-owner-file': {
    value: 'FILE',
    help: "the TPM's owner password, if it has one (default: $SAIP_TPM_OWNER_PASSWORD)",
  },
} as const

export const readOwnerPassword = (file: string | undefined): string | undefined =>
  file === undefined ? file : decodeText(readInput(file, 1024)).replace(/[\r\n]+$/, '')

export const readKeyOptions = (values: Values<typeof NEW_KEY>): KeyOptions => ({
  key: values.key,
  tpm: values.tpm,
  tpmHandle: values['tpm-handle'],
  tpmAdopt: values['tpm-adopt'],
  tpmOwnerPassword: readOwnerPassword(values['tpm-owner-file']),
  onWarning: warn,
})
