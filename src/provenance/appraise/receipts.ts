// The second axis: a file of actions, one on each line. Its keys and its `context` are never believed.

import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { hash } from '../../crypto/hash.js'
import { isObject } from '../../system/json.js'
import { decodeText } from '../../system/read-file.js'
import { readJson } from '../json.js'
import { exists, plainFile, readWhole } from './files.js'
import { counted, type Report } from './findings.js'
import type { ReceiptMode, ReceiptPolicy } from './policy.js'
import {
  type Claim,
  claimOf,
  digestOf,
  type Expected,
  fieldsOf,
  judgeReceipt,
  missingReceipt,
  type ReceiptResult,
  receiptKey,
} from './receipt.js'
import type { Release } from './release.js'

const MAX_FILE_BYTES = 64 * 2 ** 20
const MAX_LINES = 50_000
const LINE_LIMITS = { code: 'SAIP_BAD_EVIDENCE', maxBytes: 65536, maxDepth: 16 } as const
/** How far an issuer's clock may be ahead of ours. */
const SKEW_MS = 300_000
const DAY_MS = 86_400_000

interface Action {
  place: string
  record: Record<string, unknown>
  claim: Claim | undefined
  /** Of its receipt, as the next one names it. */
  hash: string | undefined
}

type Judged = Action & ReceiptResult

const readActions = (file: string, bytes: Buffer): Action[] => {
  const lines = decodeText(bytes)
    .trimEnd()
    .split('\n', MAX_LINES + 1)
  if (lines.length > MAX_LINES)
    throw saipError(
      'SAIP_TOO_LARGE',
      `${quote(file)} is over the limit of ${MAX_LINES} lines. Use a shorter log`,
    )
  return lines.flatMap((line, i) => {
    if (!line.trim()) return []
    const place = `${quote(file)} line ${i + 1}`
    const record = readJson(line, { what: place, ...LINE_LIMITS })
    if (isObject(record) && isObject(record.action))
      return { place, record, claim: claimOf(record), hash: digestOf(record.receipt) }
    throw saipError(
      'SAIP_BAD_EVIDENCE',
      `${place} has no action. Make the file with \`saip verify --log --trace\``,
    )
  })
}

/** The line's own key only tells a broken signature of ours from someone else's. Both fail a required receipt. */
const signatureChecker = (keys: Uint8Array[]) => {
  const checks = keys.map(receiptKey)
  const texts: unknown[] = keys.map((key) => Buffer.from(key).toString('base64url'))
  return ({ record }: Action, { receipt }: Claim): Expected['signature'] => {
    if (checks.some((check) => check(receipt))) return 'good'
    const claimed = Object.values(fieldsOf(record.trusted_issuer_keys)).map((jwk) => fieldsOf(jwk).x)
    const inId = typeof receipt.issuer_key_id === 'string' && receipt.issuer_key_id.split('#').at(-1)
    return [inId, ...claimed].some((key) => texts.includes(key)) ? 'bad' : 'unknown-key'
  }
}

const judgeActions = (actions: Action[], policy: ReceiptPolicy, nowMs: number): Judged[] => {
  const signatureOf = signatureChecker(policy.keys)
  return actions.map((action) => {
    const { claim } = action
    if (!claim) return { ...action, ...missingReceipt(policy.mode === 'required') }
    const result = judgeReceipt(claim, {
      callId: claim.receipt.linked_call_id,
      sessionId: claim.receipt.session_id,
      // The chain is checked afterwards, from the signed receipts themselves.
      previous: claim.receipt.previous_receipt_hash,
      nowMs: nowMs + SKEW_MS,
      maxAgeMs: (policy.maxAgeDays ?? Number.POSITIVE_INFINITY) * DAY_MS + SKEW_MS,
      signature: signatureOf(action, claim),
    })
    return { ...action, ...result }
  })
}

type Valid = Judged & { claim: Claim }

const isValid = (action: Judged): action is Valid => action.status.startsWith('receipt_valid')

/** In a session, each receipt but one names another of the file, and no two name the same. The order of lines is free. */
const breaksIn = (valid: Valid[], inFile: Set<unknown>): Valid[] => {
  const isLinked = ({ claim }: Valid): boolean => typeof claim.receipt.previous_receipt_hash === 'string'
  const begun = new Set(valid.filter((it) => !isLinked(it)).map(({ claim }) => claim.receipt.session_id))
  const followed = new Set<unknown>()
  return valid.filter(isLinked).filter(({ claim: { receipt } }) => {
    const { session_id: session, previous_receipt_hash: previous } = receipt
    const [seen, mark] = inFile.has(previous) ? [followed, previous] : [begun, session]
    const isBreak = seen.has(mark)
    seen.add(mark)
    return isBreak
  })
}

/** A SAIP receiver signs its refusal of a forged request too, under whatever id that request claimed. */
const showsWhoActed = ({ status, claim }: Valid): boolean =>
  status === 'receipt_valid_accepted' || !`${claim.receipt.issuer}`.startsWith('saip:')

const namesRelease = ({ claim }: Valid, { sha256, commit }: Release): boolean => {
  const scope = `${claim.action.action_scope}`.toLowerCase()
  return scope.includes(sha256) || (!!commit && scope.includes(commit))
}

/** Gives the level that was verified, which is never above the policy's. */
export const checkReceipts = async (
  policy: ReceiptPolicy,
  release: Release,
  nowMs: number,
  report: Report,
): Promise<ReceiptMode> => {
  const { file, mode } = policy
  const lacks = mode === 'required' ? report.missing : report.missingButAllowed
  if (!exists(file)) {
    lacks('receipt_missing_required', `${quote(file)} does not exist`)
    return 'none'
  }
  const bytes = readWhole(plainFile(file), MAX_FILE_BYTES)
  const actions = judgeActions(readActions(file, bytes), policy, nowMs)
  for (const { place, status, failures, claim } of actions) {
    if (!claim) lacks('receipt_missing_required', `${place} is an action with no receipt`)
    else if (status === 'receipt_unverified')
      lacks(status, `${place} is signed by no key that the policy lists`)
    else if (status === 'receipt_invalid')
      report.contradicted(status, `${place} fails: ${failures.join(', ')}`)
  }

  const valid = [...new Map(actions.filter(isValid).map((it) => [it.hash, it])).values()]
  const allAreValid = actions.every(isValid)
  const breaks = breaksIn(valid, new Set(actions.map((it) => it.hash)))
  for (const { place } of breaks)
    report.contradicted(
      'receipt_chain_gap',
      `${place} does not follow on in its chain, so a receipt was left out`,
    )

  // A collector gives a receipt to any device with a domain, and did so before this release too.
  const listed = valid.filter(
    (it) => showsWhoActed(it) && policy.agents.includes(`${it.claim.action.agent_id}`),
  )
  const needsNoName =
    policy.anyRelease ||
    (listed.length > 0 && (await release.isBuiltWith(file, hash('sha256', bytes, 'hex'))))
  const counting = listed.filter((action) => needsNoName || namesRelease(action, release))
  if (!listed.length)
    lacks(
      'no_action',
      `${quote(file)} has no valid receipt that shows an action of an agent that the policy lists`,
    )
  else if (!counting.length) {
    const remedy = "Put the artifact's SHA-256 in an action's path, or have the builder sign for the file"
    lacks('receipts_untied', `nothing ties ${quote(file)} to this release. ${remedy}`)
  }
  if (!counting.length) return 'none'

  const others = valid.length - counting.length
  const text = `${quote(file)} has ${counted(counting.length, 'valid receipt')} for listed agents' actions`
  report.checked('receipts_valid', others ? `${text}, and ${others} that do not count` : text)
  for (const { place, status, warnings } of counting) {
    if (status === 'receipt_valid_rejected')
      report.notes(status, `${place} is a valid receipt for a rejection`)
    if (warnings.includes('issuer_not_independent'))
      report.notes('issuer_not_independent', `${place} is its gateway's report on itself`)
  }
  if (breaks.length || actions.some(({ status }) => status === 'receipt_invalid')) return 'none'
  return allAreValid ? mode : 'optional'
}
