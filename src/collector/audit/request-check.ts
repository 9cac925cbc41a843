import { readNonce } from '../../core/nonce.js'
import type { Header } from '../../core/signing/header.js'
import { topicPath } from '../../core/topic.js'
import type { RecordSource } from '../../dns/source.js'
import type { State, Store } from '../../verify/state/state.js'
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

/** Verifies the request in a line again, against the record in the line unless `records` is given. One at a time. */
export const requestChecker = (
  records?: RecordSource,
): ((entry: Entry, header: Header) => Promise<string | undefined>) => {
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

  return async (entry, { ts, nonce }) => {
    current = entry
    const { method, path, header, topic } = entry
    const request = { method, path, headers: { saip: header }, body: Buffer.from(entry.body, entry.encoding) }
    const verdict = await verifierFor(readNonce(nonce)?.audience ?? '').verify(request)
    if (verdict.class < 2) return `${verdict.reason}: ${verdict.detail}`
    if (verdict.id !== entry.id || verdict.message !== entry.message || ts !== entry.ts)
      return 'Its id, message or ts is not the signed one'
    return topic !== undefined && topicPath(topic) !== path ? 'Its topic is not the signed one' : undefined
  }
}
