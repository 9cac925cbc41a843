import type { OpenAgentOptions } from '../../agent/folder-agent.js'
import type { Grant } from '../../identity/delegation.js'
import { decodeText } from '../../system/read-file.js'
import { usageError, type Values } from '../args.js'
import { warn } from '../output.js'
import { DIR, readInput, TPM } from './common.js'

export const SIGNING = {
  ...DIR,
  ...TPM,
  audience: { value: 'NAME', help: "the receiver's name (default: the URL's host)" },
  mode: {
    choices: ['rolling', 'direct'],
    help: 'a fresh key for each request (default), or the master key alone',
  },
  backend: {
    choices: ['auto', 'sodium', 'node', 'noble'],
    help: 'the crypto library (default: $SAIP_BACKEND)',
  },
  grant: { value: 'FILE', help: 'speak for the id that wrote this file with `saip delegate`' },
  force: { help: "sign even a path outside the device's own intent" },
} as const

const readGrant = (file: string): Grant => {
  const text = decodeText(readInput(file, 65536))
  try {
    return JSON.parse(text)
  } catch {
    return usageError(`${file} is not a grant. Write one with \`saip delegate --out\``)
  }
}

export const readAgentOptions = ({
  dir,
  tpm,
  mode,
  backend,
  grant,
}: Values<typeof SIGNING>): OpenAgentOptions => ({
  dir,
  tpm,
  mode,
  backend,
  grant: grant === undefined ? undefined : readGrant(grant),
  onWarning: warn,
})
