import { readHeader } from '../../core/header-read.js'
import { readNonce } from '../../core/nonce.js'
import type { Subject } from '../../core/receipt.js'
import { topicPath } from '../../core/topic.js'
import type { RecordSource } from '../../dns/source.js'
import type { VerifyRequest } from '../../verify/request.js'
import type { State, Store } from '../../verify/state/state.js'
import { judgedOf } from '../../verify/subject.js'
import type { Verdict } from '../../verify/verdict.js'
import { createVerifier, type Verifier } from '../../verify/verifier.js'
import type { Entry } from '../entry.js'
import { bodyIn, faultInForm } from './line-form.js'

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

/** Only to choose a verifier, which says what is wrong with a header that names none. */
const audienceIn = (header: string): string => {
  try {
    return readNonce(readHeader(header).nonce)?.audience ?? 'unknown'
  } catch {
    return 'unknown'
  }
}

const hasSignedTopic = ({ method, path, topic }: Entry): boolean =>
  method === 'PUBLISH' ? typeof topic === 'string' && topicPath(topic) === path : topic === undefined

const faultIn = (entry: Entry, verdict: Verdict): string | undefined => {
  const { id, message, ts, delegated } = entry
  if (verdict.class < 2) return `${verdict.reason}: ${verdict.detail}`
  if (verdict.id !== id || verdict.message !== message || verdict.ts !== ts)
    return 'Its id, message or ts is not the signed one'
  if (verdict.delegated !== delegated) return 'It and its header disagree about a delegation'
  return hasSignedTopic(entry) ? undefined : 'Its topic is not the signed one'
}

export interface CheckedRequest {
  /** What a receipt for it would be about, if it is well formed. */
  subject?: Subject
  fault?: string
}

/** Verifies the request in a line again, against the record in the line unless `records` is given. One at a time. */
export const requestChecker = (
  records?: RecordSource,
): ((text: string, entry: Entry) => Promise<CheckedRequest>) => {
  const verifiers = new Map<string, Verifier>()
  let current: Entry
  let latest: Verifier | undefined
  const own: RecordSource = () => ({ records: [current.record], dnssec: false })

  const verifierFor = (audience: string): Verifier => {
    if (!verifiers.has(audience) && verifiers.size >= MAX_AUDIENCES) verifiers.clear()
    const verifier =
      verifiers.get(audience) ??
      createVerifier({ audience, records: records ?? own, state: NO_MEMORY, now: () => 1000 * current.ts })
    verifiers.set(audience, verifier)
    return verifier
  }

  /** Most lines are for the same audience as the one before, and then the header is read only once. */
  const verify = async (request: VerifyRequest, header: string): Promise<Verdict> => {
    const verdict = await latest?.verify(request)
    if (verdict && judgedOf(verdict)?.subject) return verdict
    latest = verifierFor(audienceIn(header))
    return latest.verify(request)
  }

  return async (text, entry) => {
    current = entry
    const { method, path, header } = entry
    const body = bodyIn(entry)
    const verdict = await verify({ method, path, headers: { saip: header }, body }, header)
    const fault = body
      ? (faultInForm(text, entry) ?? faultIn(entry, verdict))
      : 'Its body or encoding is not as a collector writes it'
    return { subject: judgedOf(verdict)?.subject, fault }
  }
}
