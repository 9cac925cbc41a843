// TPM 2.0 Library, Part 2, 6.6.

import { type SaipError, saipError } from '../../core/signing/error.js'

export const RC = {
  VALUE: 0x084,
  HANDLE: 0x08b,
  AUTH_FAIL: 0x08e,
  SIZE: 0x095,
  INTEGRITY: 0x09f,
  BAD_AUTH: 0x0a2,
  HIERARCHY: 0x085,
  INITIALIZE: 0x100,
  FAILURE: 0x101,
  NV_SPACE: 0x14b,
  NV_DEFINED: 0x14c,
  OBJECT_MEMORY: 0x902,
  SESSION_MEMORY: 0x903,
  YIELDED: 0x908,
  CANCELED: 0x909,
  TESTING: 0x90a,
  NV_RATE: 0x920,
  LOCKOUT: 0x921,
  RETRY: 0x922,
  NV_UNAVAILABLE: 0x923,
} as const

/** Warnings after which the same command may simply be sent again. */
export const PASSING: number[] = [
  RC.RETRY,
  RC.YIELDED,
  RC.TESTING,
  RC.CANCELED,
  RC.NV_RATE,
  RC.NV_UNAVAILABLE,
]

export interface TpmError extends SaipError {
  rc: number
}

/** Drops the layer that Linux's resource manager adds, and the number of the handle or parameter at fault. */
export const baseCode = (rc: number): number => (rc & 0x80 ? rc & 0xbf : rc & 0xfff)

export const hasCode = (error: unknown, ...codes: number[]): boolean =>
  codes.includes((error as TpmError)?.rc)

const WORDS: Record<number, [SaipError['code'], string]> = {
  [RC.LOCKOUT]: [
    'SAIP_TPM_LOCKOUT',
    'it is locked out, after wrong passwords or power cuts. Leave it powered until it recovers, or run `tpm2_dictionarylockout --clear-lockout`',
  ],
  [RC.NV_SPACE]: [
    'SAIP_TPM',
    'it has no room for another key. List them with `tpm2_getcap handles-persistent`, and evict one that you do not need',
  ],
  [RC.OBJECT_MEMORY]: [
    'SAIP_TPM',
    'other programs hold all its transient slots. Use /dev/tpmrm0, or run `tpm2_flushcontext -t`',
  ],
  [RC.SESSION_MEMORY]: [
    'SAIP_TPM',
    'other programs hold all its sessions. Use /dev/tpmrm0, or run `tpm2_flushcontext -l`',
  ],
  [RC.HIERARCHY]: [
    'SAIP_TPM',
    'its owner or endorsement hierarchy is switched off. Enable it in the firmware settings',
  ],
  [RC.FAILURE]: ['SAIP_TPM', 'it is in failure mode. Switch the device off and on'],
  [RC.RETRY]: ['SAIP_TPM', 'it stays busy. Try again'],
  [RC.YIELDED]: ['SAIP_TPM', 'it stays busy. Try again'],
  [RC.CANCELED]: ['SAIP_TPM', 'its driver keeps cancelling the command. Try again'],
  [RC.NV_RATE]: ['SAIP_TPM', 'it is slowing its writes to spare its memory. Try again'],
  [RC.NV_UNAVAILABLE]: ['SAIP_TPM', 'it cannot reach its own memory for now. Try again'],
  [RC.TESTING]: ['SAIP_TPM', 'it is still testing itself. Try again'],
}

export const tpmError = (command: string, rc: number): TpmError => {
  const hex = `0x${rc.toString(16)}`
  const [code, words] = WORDS[baseCode(rc)] ?? ['SAIP_TPM', `\`tpm2_rc_decode ${hex}\` says why`]
  return Object.assign(saipError(code, `The TPM refused ${command} (${hex}): ${words}`), { rc: baseCode(rc) })
}

export const cutShort = (): Error =>
  saipError('SAIP_TPM', "The TPM's response is cut short. Check its wiring or driver")
