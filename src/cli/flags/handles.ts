// Flags for finding handles' keys, and for signing as a handle.

import { spawnSync } from 'node:child_process'
import { homedir } from 'node:os'
import { handleOption } from '../../provenance/handles/handle.js'
import { type HandleOptions, handleResolver } from '../../provenance/handles/resolver.js'
import {
  type HandleSigner,
  type HandleSignerOptions,
  openSignerFor,
  whyNotPublished,
} from '../../provenance/handles/signer.js'
import { usageError, type Values } from '../args.js'
import { warn } from '../output.js'
import { RECORD_SOURCE, readRecordSource } from './record-source.js'

export const HANDLE_RECORDS = {
  ...RECORD_SOURCE,
  'handle-zone': { value: 'ZONE', help: 'the zone of handles that have no dot, such as ~ana' },
} as const

export const HANDLE_SIGNER = {
  handle: { value: 'HANDLE', help: "who signs, such as '~ana.example' (default: git's saip.handle)" },
  key: {
    value: 'FILE',
    help: "a .pub file, to sign through ssh-agent, or a private key file (default: git's saip.key, or the agent's only key)",
  },
  'key-id': { value: 'ID', help: "the key's id (default: git's saip.keyId, or one made from the key)" },
} as const

/** The names in git's configuration that stand in for the flags of `HANDLE_SIGNER`. */
export const SIGNER_CONFIG = { handle: 'saip.handle', key: 'saip.key', keyId: 'saip.keyId' } as const

export const readHandleOptions = (values: Values<typeof HANDLE_RECORDS>): HandleOptions => ({
  records: readRecordSource(values),
  handleZone: values['handle-zone'],
  requireDnssec: values['require-dnssec'],
})

export const namesRecords = (values: Partial<Values<typeof HANDLE_RECORDS>>): boolean =>
  values.zone !== undefined || !!values.resolver?.length

/** Empty where there is no git, since a file can be signed without it. */
const configuredSigner = (repo: string | undefined): Partial<HandleSignerOptions> => {
  const { stdout } = spawnSync('git', ['config', '-z', '--get-regexp', '^saip\\.'], {
    cwd: repo,
    encoding: 'utf8',
  })
  const entries = (stdout ?? '').split('\0').map((entry) => entry.split('\n'))
  const last = (name: string): string | undefined =>
    entries.filter(([key]) => key === name.toLowerCase()).at(-1)?.[1] || undefined
  return {
    handle: last(SIGNER_CONFIG.handle),
    key: last(SIGNER_CONFIG.key)?.replace(/^~(?=\/)/, homedir),
    keyId: last(SIGNER_CONFIG.keyId),
  }
}

/** The flags, then git's configuration. Another handle does not inherit the configured key, nor another key its id. */
export const readSignerOptions = (
  values: Values<typeof HANDLE_SIGNER>,
  repo?: string,
): HandleSignerOptions => {
  const configured = configuredSigner(repo)
  const handle = handleOption(
    values.handle ??
      configured.handle ??
      usageError(
        `--handle is missing. Give it, or run \`git config ${SIGNER_CONFIG.handle} '~ana.example'\``,
      ),
  )
  // A pseudonym signed with its owner's usual key would give the owner away.
  const isUsual = !configured.handle || handleOption(configured.handle).toLowerCase() === handle.toLowerCase()
  const usual = isUsual ? configured : {}
  const key = values.key ?? usual.key
  return {
    handle,
    key,
    keyId: values['key-id'] ?? (!usual.key || key === usual.key ? usual.keyId : undefined),
  }
}

/**
 * Signing needs no network. Given `--zone` or `--resolver`, the key is held against the handle's records:
 * one that they contradict is an error, and a handle with none is a warning.
 */
export const readHandleSigner = async (
  values: Values<typeof HANDLE_SIGNER> & Partial<Values<typeof HANDLE_RECORDS>>,
  repo?: string,
): Promise<HandleSigner> => {
  const options = readSignerOptions(values, repo)
  if (!namesRecords(values)) return openSignerFor(options)
  const lookUp = readHandleOptions(values as Values<typeof HANDLE_RECORDS>)
  const resolved = await handleResolver(lookUp).resolve(options.handle)
  const signer = await openSignerFor(options, resolved)
  const why = whyNotPublished(signer, resolved)
  if (why) warn(`nobody can verify this signature yet: ${why}`)
  return signer
}
