import type { Subject } from '../../core/receipt.js'
import { topicPath } from '../../core/topic.js'
import type { RecordSource } from '../../dns/source.js'
import type { State, Store } from '../../verify/state/state.js'
import { judgedOf } from '../../verify/subject.js'
import type { Verdict } from '../../verify/verdict.js'
import { createVerifier, type Verifier } from '../../verify/verifier.js'
import type { Entry } from '../entry.js'

/** Lines are judged one by one, with no nonce, rate or sanction carried from one to the next. */
const NO_MEMORY: Store & State = {
  admit: () => ({ fresh: true, count: 0, standing: undefined }),
  swap: (_, expected) => expected,
  standings: () => [],
  clear: () => false,
  ping() {},
  async close() {},
}

const MAX_AUDIENCES = 16

const faultIn = ({ id, message, ts, topic, path }: Entry, verdict: Verdict): string | undefined => {
  if (verdict.class < 2) return `${verdict.reason}: ${verdict.detail}`
  if (verdict.id !== id || verdict.message !== message || verdict.ts !== ts)
    return 'Its id, message or ts is not the signed one'
  return topic !== undefined && topicPath(topic) !== path ? 'Its topic is not the signed one' : undefined
}

export interface CheckedRequest {
  /** What a receipt for it would be about, if it is well formed. */
  subject?: Subject
  fault?: string
}

/** Verifies the request in a line again, against the record in the line unless `records` is given. One at a time. */
export const requestChecker = (records?: RecordSource): ((entry: Entry) => Promise<CheckedRequest>) => {
  const verifiers = new Map<string, Verifier>()
  let current: Entry
  const own: RecordSource = () => ({ records: [current.record], dnssec: false })

  const verifierFor = (audience: string): Verifier => {
    if (!verifiers.has(audience) && verifiers.size >= MAX_AUDIENCES) verifiers.clear()
    const verifier =
      verifiers.get(audience) ??
      createVerifier({ audience, records: records ?? own, state: NO_MEMORY, now: () => 1000 * current.ts })
    verifiers.set(audience, verifier)
    return verifier
  }

  return async (entry) => {
    current = entry
    const { method, path, header } = entry
    const request = { method, path, headers: { saip: header }, body: Buffer.from(entry.body, entry.encoding) }
    // Only to choose a verifier, which reads the header in earnest.
    const audience = /nonce="b1\.[^.]*\.[^.]*\.[^.]*\.([^"]*)/.exec(header)?.[1] ?? 'unknown'
    const verdict = await verifierFor(audience).verify(request)
    return { subject: judgedOf(verdict)?.subject, fault: faultIn(entry, verdict) }
  }
}
