// The module `saip.receipts` for Espruino.

import type { Body } from './memory.js'
import { type Agent, ATTEMPT_BYTES, type Attempt, type Receipt, type Signer } from './shared.js'

const RECEIPT = 8 + 256 * 48
/** A receipt as a line, with room for noise before it. */
const MAX_REPLY = 300
const WORKING_VARIABLES = 100
const TIMELY_MS = 30000
/** A receipt's time is cut to whole seconds, and clocks that agree this well are left alone. */
const SLACK_SECONDS = 2

const check = (signer: Signer, attempt: Attempt, reply: Body): Receipt | undefined => {
  if (!attempt || !reply || reply.length > MAX_REPLY) return undefined
  const tookMs = Math.floor(Date.now()) - attempt.signedAt
  const words = new Uint32Array([0, 0, 0, 0, 0, 0, 0, 0, ATTEMPT_BYTES, attempt.texts.length])
  const result = signer.call(
    RECEIPT,
    [words.buffer, attempt.bytes, attempt.texts, signer.toBytes(reply, WORKING_VARIABLES)],
    signer.state,
  )
  const parts = (result.substr(0, 48).split('\0')[0] as string).split(',')
  if (!parts[2]) return undefined
  const receipt = { accepted: parts[0] === '1', reason: parts[2], time: +(parts[1] as string) }
  // It was made at some moment of the wait. The earliest is taken, so that no delay can put us ahead.
  const isOff =
    receipt.time < attempt.ts - SLACK_SECONDS || receipt.time > attempt.ts + tookMs / 1000 + SLACK_SECONDS
  if (isOff && tookMs >= 0 && tookMs <= TIMELY_MS) signer.learnTime(attempt.audience, receipt.time)
  if (receipt.reason === 'stale') signer.refund(attempt)
  return receipt
}

/** Checks a reply against the request that the agent signed last. */
export const read = (agent: Agent, reply: Body): Receipt | undefined =>
  check(agent._, agent._.latest as Attempt, reply)

export const _ = check
