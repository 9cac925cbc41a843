import { readRecord } from '../core/record-read.js'
import { type BackendChoice, chooseBackend } from '../crypto/choose.js'
import { keyAgent } from './key-agent.js'
import { makeSigner } from './signer.js'
import type { Agent, AgentOptions } from './types.js'

export interface NodeAgentOptions extends AgentOptions {
  /** The default is `SAIP_BACKEND`, or else `auto`. */
  backend?: BackendChoice
}

/** An agent for a key that the caller holds, with no identity folder. */
export const createAgent = async (options: NodeAgentOptions): Promise<Agent> => {
  readRecord(options.record)
  return keyAgent(makeSigner(await chooseBackend(options.backend), options))
}
