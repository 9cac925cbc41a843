import { nodePlatform } from '../crypto/node-platform.js'
import { fetcherFor } from '../system/network/fetcher.js'
import type { NetworkOptions } from '../system/network/options.js'
import type { Fetcher } from '../system/network/routed-fetch.js'
import { Conduct, type ConductOptions } from './conduct.js'
import { prepareFetch } from './fetch.js'
import { type FolderOptions, followFolder } from './folder-signer.js'
import type { ReceiverOptions } from './receipted-agent.js'
import type { Agent } from './types.js'

export interface OpenAgentOptions extends FolderOptions, ConductOptions, NetworkOptions, ReceiverOptions {}

/** Believes any reply, and tries once more if that corrects the clock. */
const trustingFetch =
  (conduct: Conduct, network: Fetcher): Agent['fetch'] =>
  async (input, init = {}) => {
    const { request, initWith } = await prepareFetch(input, init)
    request.message ??= nodePlatform.base64url(nodePlatform.random(12))
    for (let mayRetry = init.time === undefined; ; mayRetry = false) {
      const attempt = await conduct.sign(request)
      const response = await network.fetch(request.url, initWith(attempt.headers))
      if (!conduct.observe(attempt, response.headers) || !mayRetry) return response
      await response.body?.cancel()
    }
  }

const checkingFetch = async (
  conduct: Conduct,
  network: Fetcher,
  options: OpenAgentOptions,
): Promise<Agent['fetch']> => {
  const { checkFor, receiptedFetch } = await import('./node-receipts.js')
  return receiptedFetch({
    check: await checkFor(options),
    send: network.fetch,
    async sign(request) {
      const attempt = await conduct.sign(request)
      return {
        headers: attempt.headers,
        hear: (answer, reply) => conduct.observeReceipt(attempt, answer, reply),
      }
    },
  })
}

/**
 * An agent for the identity in a folder. It never makes or repairs one. It follows a rotation,
 * takes the time from a receiver that refuses it as stale, and reports its own violations.
 */
export const openAgent = async (options: OpenAgentOptions = {}): Promise<Agent> => {
  const [signer, network] = [followFolder(options), await fetcherFor(options)]
  const needsReceipts = options.receivers !== undefined
  const conduct = new Conduct(signer, options, needsReceipts)
  const fetch = needsReceipts
    ? await checkingFetch(conduct, network, options)
    : trustingFetch(conduct, network)
  await signer.openKey()
  return {
    get id() {
      return signer.id
    },
    async sign(request) {
      const attempt = await conduct.sign(request)
      conduct.settle(attempt)
      return attempt.headers
    },
    fetch,
    close() {
      network.close()
      return signer.close()
    },
  }
}
