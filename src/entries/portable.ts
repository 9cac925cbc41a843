import { makeAgent, publicAgent } from '../agent/signer.js'
import type { Agent, AgentOptions } from '../agent/types.js'
import { nobleSigning } from '../crypto/noble.js'

export type * from '../agent/types.js'

/** An agent in plain JavaScript, for any runtime with BigInt, `URL` and `crypto.getRandomValues`. */
export const createAgent = async (options: AgentOptions): Promise<Agent> =>
  publicAgent(makeAgent(nobleSigning(), options))

/** A new Ed25519 master key. Keep `seed` secret and pass it as `key`; put `publicKey` in the record. */
export const generateKey = (): { seed: Uint8Array; publicKey: Uint8Array } => {
  const backend = nobleSigning()
  const seed = crypto.getRandomValues(new Uint8Array(32))
  const pair = backend.keyPair(seed)
  pair.close()
  return { seed, publicKey: pair.publicKey }
}
