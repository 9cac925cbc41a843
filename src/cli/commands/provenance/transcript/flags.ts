import type { TranscriptInput } from '../../../../provenance/transcript/input.js'
import { usageError, type Values } from '../../../args.js'
import { TPM, takeStdin } from '../../../flags/common.js'
import { HANDLE_RECORDS, HANDLE_SIGNER } from '../../../flags/handles.js'

export const FLAGS = {
  rule: {
    choices: ['record', 'session', 'entries'],
    help: 'check: what FILE is (default: a record, signed or not)',
  },
  out: {
    value: 'FILE',
    help: 'sign, export: the file to write (- for stdout). verify: write the payload there, once it is verified',
  },
  dir: {
    value: 'DIR',
    help: "sign, export: sign as this SAIP identity (default: git's saip.handle if it is set, else $SAIP_DIR or ~/.saip)",
  },
  ...TPM,
  handle: HANDLE_SIGNER.handle,
  key: HANDLE_SIGNER.key,
  detached: { help: 'sign: leave the payload out of the envelope' },
  format: {
    value: 'NAME',
    help: "sign: ietf-vac-v2.0 for a record, or a vendor's format such as claude-jsonl (default: as FILE looks)",
  },
  payload: { value: 'FILE', help: 'verify: what a detached envelope signs' },
  signer: { value: 'ID', many: true, help: "verify: it must be signed by this SAIP id or '~handle'" },
  history: {
    choices: ['dns', 'log'],
    help: "verify: check an exported history's requests again, by today's records or by those in it",
  },
  ...HANDLE_RECORDS,
  root: {
    value: 'DIR',
    help: "attribute: the repository's folder where the agent ran (default: its working-dir)",
  },
  log: {
    value: 'FILE',
    many: true,
    help: "export: a collector's files, gzipped or not, in any order, or postgres://…",
  },
  id: { value: 'ID', help: 'export: the device' },
  since: { value: 'DATE', help: 'export: only what was received from this time on' },
  until: { value: 'DATE', help: 'export: only what was received before this time' },
  unsigned: { help: 'export: write the record alone, in JSON' },
  receiver: {
    value: 'KEY',
    many: true,
    help: "export, verify: check receipts by this key or record of the collector's",
  },
  json: { help: 'check, verify: print JSON, as attribute always does' },
} as const

export type TranscriptValues = Values<typeof FLAGS>

export const SIGNER_FLAGS = ['dir', 'tpm', 'handle', 'key'] as const

export const RECORD_FLAGS = Object.keys(HANDLE_RECORDS) as (keyof typeof HANDLE_RECORDS)[]

export const inputOf = (file: string | undefined): TranscriptInput => {
  if (file === undefined)
    return usageError('FILE is missing. Put it right after the step, since some flags take several values')
  if (file !== '-') return { file }
  takeStdin()
  return { file: 0 }
}
