import { resolve } from 'node:path'
import { readRecord } from '../core/record-read.js'
import { type BackendChoice, chooseBackend } from '../crypto/choose.js'
import type { Grant } from '../identity/delegation.js'
import { identityFolder, identityPath, readIdentityFile } from '../identity/folder.js'
import { openMasterKey } from '../identity/master-key.js'
import { badOption } from '../system/errors.js'
import { followingAgent } from './following-signer.js'
import { type InnerAgent, makeAgent, publicAgent } from './signer.js'
import type { Agent, AgentOptions, SigningOptions } from './types.js'

export interface NodeAgentOptions extends AgentOptions {
  /** The default is `SAIP_BACKEND`, or else `auto`. */
  backend?: BackendChoice
}

export interface IdentityAgentOptions extends SigningOptions, Pick<NodeAgentOptions, 'backend'> {
  /** The identity folder. The default is `SAIP_DIR`, or else `.saip` in the home folder. */
  dir?: string
  /** The TPM, as tpm2-tss names one. The default is `TPM2TOOLS_TCTI`, or else the one given to `init`. */
  tpm?: string
  /** Let a key in memory sign, under tokens of this many seconds from the master key. */
  delegate?: number
  /** Speak for another id, which has delegated to this folder's key. */
  grant?: Grant
  /** Hears of trouble that has not yet stopped a request. */
  onWarning?(message: string): void
}

/** An agent for a key that the caller holds, with no identity folder. */
export const createAgent = async (options: NodeAgentOptions): Promise<Agent> => {
  readRecord(options.record)
  return publicAgent(makeAgent(await chooseBackend(options.backend), options))
}

const checkGrant = ({ grant, delegate }: IdentityAgentOptions): void => {
  if (grant === undefined) return
  if (delegate !== undefined) badOption('A grant cannot be delegated further')
  if (grant?.version !== 1 || typeof grant.token !== 'string' || !readRecord(grant.record)) {
    badOption('The grant must be what `saip delegate --out` wrote')
  }
}

/** The identity as it is now. `again` is for an agent that was open before it changed. */
export const openOnce = async (options: IdentityAgentOptions, again = false): Promise<InnerAgent> => {
  checkGrant(options)
  const dir = identityFolder(options.dir)
  const { mode, now, grant, delegate, onWarning } = options
  const file = readIdentityFile(dir)
  const { id, record } = grant ?? file
  // A rotation may shorten tokens or end delegation, and a running agent must follow it all the same.
  const seconds =
    again && delegate ? Math.min(delegate, readRecord(record)?.dlgMax ?? 0) || undefined : delegate
  const backend = await chooseBackend(options.backend)
  const key = await openMasterKey(dir, file, backend, options.tpm)
  try {
    if (seconds === undefined)
      return makeAgent(backend, { id, record, key, delegation: grant?.token, mode, now })
    const { delegatingAgent } = await import('./delegating-signer.js')
    return await delegatingAgent(backend, { id, record, key, mode, now, seconds, onWarning })
  } catch (error) {
    await key.close?.()
    throw error
  }
}

export const openIdentityAgent = async (options: IdentityAgentOptions): Promise<InnerAgent> => {
  const dir = resolve(identityFolder(options.dir))
  return followingAgent(identityPath(dir), (again) => openOnce({ ...options, dir }, again), options.onWarning)
}
