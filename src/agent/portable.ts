import { nobleSigning } from '../crypto/noble.js'
import { keyAgent } from './key-agent.js'
import { makeSigner } from './signer.js'
import type { Agent, AgentOptions } from './types.js'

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
