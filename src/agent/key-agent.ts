import { prepareFetch } from './fetch.js'
import type { Signer } from './signer.js'
import type { Agent } from './types.js'

/** The agent for a key that the caller holds: a signer, and `fetch`. It remembers nothing. */
export const keyAgent = ({ id, sign, close }: Signer): Agent => ({
  id,
  sign,
  close,
  async fetch(input, init = {}) {
    const { request, initWith } = await prepareFetch(input, init)
    return fetch(request.url, initWith(await sign(request)))
  },
})
