import { toHex, utf8 } from '../core/bytes.js'
import { nobleBackend, nobleSigning } from '../crypto/noble.js'
import { receiptChecker } from '../crypto/receiver-keys.js'
import { frameBy } from './frame.js'
import { keyAgent } from './key-agent.js'
import { type ReceiverOptions, receiptedAgent } from './receipted-agent.js'
import { makeSigner } from './signer.js'
import type { Agent, AgentOptions, SignRequest } from './types.js'

/** An agent in plain JavaScript, for any runtime with BigInt, `URL` and `crypto.getRandomValues`. */
export const createAgent = async (options: AgentOptions): Promise<Agent> =>
  keyAgent(makeSigner(nobleSigning(), options))

/** A new Ed25519 master key. Keep `seed` secret and pass it as `key`; put `publicKey` in the record. */
export const generateKey = (): { seed: Uint8Array; publicKey: Uint8Array } => {
  const backend = nobleSigning()
  const seed = crypto.getRandomValues(new Uint8Array(32))
  const pair = backend.keyPair(seed)
  pair.close()
  return { seed, publicKey: pair.publicKey }
}

// These two are apart from the agent, so that a bundle which uses neither holds neither.

/** Signs one request as a frame. The method is `POST` unless it is given. */
export const signFrame = (agent: Agent, request: SignRequest): Promise<Uint8Array> =>
  frameBy(agent, request, nobleSigning())

/** The same agent, with a `fetch` that believes only these receivers' receipts, and takes its time from them. */
export const withReceipts = (
  agent: Agent,
  options: Required<ReceiverOptions> & Pick<AgentOptions, 'now'>,
): Agent => {
  const backend = nobleBackend()
  const check = receiptChecker(options.receivers, backend, (text) => toHex(backend.sha256(utf8(text))))
  return receiptedAgent(agent, check, options.now)
}
