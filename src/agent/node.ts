import { readRecord } from '../core/record-read.js'
import { type BackendChoice, chooseBackend } from '../crypto/choose.js'
import { nodePlatform } from '../crypto/node-platform.js'
import { keyAgent } from './key-agent.js'
import type { ReceiverOptions } from './receipted-agent.js'
import { makeSigner } from './signer.js'
import type { Agent, AgentOptions, SignRequest } from './types.js'

export interface NodeAgentOptions extends AgentOptions, ReceiverOptions {
  /** The default is `SAIP_BACKEND`, or else `auto`. */
  backend?: BackendChoice
}

/** An agent for a key that the caller holds, with no identity folder. */
export const createAgent = async (options: NodeAgentOptions): Promise<Agent> => {
  readRecord(options.record)
  const agent = keyAgent(makeSigner(await chooseBackend(options.backend), options))
  if (options.receivers === undefined) return agent
  const { checkFor, receiptedAgent } = await import('./node-receipts.js')
  return receiptedAgent(agent, await checkFor(options), options.now)
}

/** Signs one request as a frame. The method is `POST` unless it is given. */
export const signFrame = async (agent: Pick<Agent, 'sign'>, request: SignRequest): Promise<Uint8Array> =>
  (await import('./frame.js')).frameBy(agent, request, nodePlatform)
