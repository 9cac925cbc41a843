import { TIERS } from '../../../../provenance/handles/handle.js'
import { HANDLE_RECORDS, HANDLE_SIGNER } from '../../../flags/handles.js'

export const FLAGS = {
  ...HANDLE_SIGNER,
  repo: { value: 'DIR', help: 'record, install, check: the repository (default: this one)' },
  type: { choices: TIERS, help: "record: the handle's tier (default: sovereign, or what its ending says)" },
  threshold: { value: 'N/M', help: "record: how many of a mode's members must sign" },
  members: { value: 'HANDLES', help: "record: a mode's members, joined by commas" },
  compromised: { help: 'record: withdraw the key, so that its signatures are unverified' },
  ttl: { value: 'SECONDS', help: "record: the record's time to live (default: 300)" },
  'drafted-with': { value: 'HANDLE', many: true, help: 'sign: the AI tools that took part' },
  'executed-by': { value: 'HANDLE', help: 'sign: the bot that made the commit' },
  mode: { value: 'HANDLE', help: 'sign: the mode that the commit is made for' },
  ...HANDLE_RECORDS,
  json: { help: 'check: print JSON instead of a table' },
  'fail-below': {
    choices: ['verified', 'claimed', 'anonymous'],
    help: 'check: exit with 1 if a commit is below this state, or the history is cut',
  },
  'allow-shallow': { help: 'check: let --fail-below pass a history that is cut' },
} as const

export const SIGNER_FLAGS = Object.keys(HANDLE_SIGNER) as (keyof typeof HANDLE_SIGNER)[]

export const RECORD_FLAGS = Object.keys(HANDLE_RECORDS) as (keyof typeof HANDLE_RECORDS)[]
