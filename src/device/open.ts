import { makeAgent } from '../agent/agent.js'
import type { Agent, AgentOptions, SigningOptions } from '../agent/types.js'
import { readRecord } from '../core/record-read.js'
import { type BackendChoice, chooseBackend } from '../crypto/choose.js'
import { identityFolder, readIdentityFile } from './identity.js'
import { readSeed } from './software-key.js'

export interface NodeAgentOptions extends AgentOptions {
  /** The default is `SAIP_BACKEND`, or else `auto`. */
  backend?: BackendChoice
}

export interface OpenAgentOptions extends SigningOptions, Pick<NodeAgentOptions, 'backend'> {
  /** The identity folder. The default is `SAIP_DIR`, or else `.saip` in the home folder. */
  dir?: string
}

/** An agent for a key that the caller holds, with no identity folder. */
export const createAgent = async (options: NodeAgentOptions): Promise<Agent> => {
  readRecord(options.record)
  return makeAgent(await chooseBackend(options.backend), options)
}

/** An agent for the identity in a folder. It never makes or repairs one. */
export const openAgent = async (options: OpenAgentOptions = {}): Promise<Agent> => {
  const dir = identityFolder(options.dir)
  const { id, record, key: ref } = readIdentityFile(dir)
  const backend = await chooseBackend(options.backend)
  const seed = readSeed(dir, ref, record)
  try {
    return makeAgent(backend, { id, record, key: seed, mode: options.mode, now: options.now })
  } finally {
    seed.fill(0)
  }
}
