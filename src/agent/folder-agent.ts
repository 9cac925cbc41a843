import { nodePlatform } from '../crypto/node-platform.js'
import { fetcherFor } from '../system/network/fetcher.js'
import type { NetworkOptions } from '../system/network/options.js'
import { Conduct, type ConductOptions } from './conduct.js'
import { prepareFetch } from './fetch.js'
import { type FolderOptions, followFolder } from './folder-signer.js'
import type { Agent } from './types.js'

export interface OpenAgentOptions extends FolderOptions, ConductOptions, NetworkOptions {}

/**
 * An agent for the identity in a folder. It never makes or repairs one. It follows a rotation,
 * takes the time from a receiver that refuses it as stale, and reports its own violations.
 */
export const openAgent = async (options: OpenAgentOptions = {}): Promise<Agent> => {
  const [signer, network] = [followFolder(options), await fetcherFor(options)]
  await signer.openKey()
  const conduct = new Conduct(signer, options)
  return {
    get id() {
      return signer.id
    },
    async sign(request) {
      const attempt = await conduct.sign(request)
      conduct.settle(attempt)
      return attempt.headers
    },
    async fetch(input, init = {}) {
      const { request, initWith } = await prepareFetch(input, init)
      request.message ??= nodePlatform.base64url(nodePlatform.random(12))
      for (let mayRetry = init.time === undefined; ; mayRetry = false) {
        const attempt = await conduct.sign(request)
        const response = await network.fetch(request.url, initWith(attempt.headers))
        if (!conduct.observe(attempt, response.headers) || !mayRetry) return response
        await response.body?.cancel()
      }
    },
    close() {
      network.close()
      return signer.close()
    },
  }
}
