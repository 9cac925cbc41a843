import type { ReceiptCheck, ReceiverKey } from '../crypto/receiver-keys.js'
import { receiptedFetch } from './receipted-fetch.js'
import { ReceiverClock } from './receiver-clock.js'
import { targetOf } from './request.js'
import type { Agent, SignRequest } from './types.js'

export interface ReceiverOptions {
  /** Up to four keys of the receiver. With them only its signed receipts are believed, about delivery and about the time. */
  receivers?: ReceiverKey | readonly ReceiverKey[]
}

const MAX_CLOCKS = 256

/** Gives the agent for a key a `fetch` that needs receipts, and a clock for each receiver. */
export const receiptedAgent = (agent: Agent, check: ReceiptCheck, now = (): number => Date.now()): Agent => {
  const clocks = new Map<string, ReceiverClock>()
  const signTimed = async (request: SignRequest) => {
    const { audience } = targetOf(request)
    const clock = clocks.get(audience) ?? new ReceiverClock(now)
    clocks.set(audience, clock)
    if (clocks.size > MAX_CLOCKS) clocks.delete(clocks.keys().next().value as string)
    const headers = await agent.sign({ ...request, time: request.time ?? clock.guardedTime() })
    return { headers, hear: clock.hear.bind(clock) }
  }
  return {
    id: agent.id,
    sign: async (request) => (await signTimed(request)).headers,
    fetch: receiptedFetch({ check, sign: signTimed, send: (url, init) => fetch(url, init) }),
    close: agent.close,
  }
}
