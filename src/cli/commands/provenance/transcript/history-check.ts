// Verifies an exported history again, on no word of whoever exported it.

import { isDeepStrictEqual } from 'node:util'
import type { Entry } from '../../../../collector/entry.js'
import { saipError } from '../../../../core/signing/error.js'
import type { RecordSource } from '../../../../dns/source.js'
import { badTranscript, MAX_LISTED } from '../../../../provenance/transcript/limits.js'
import type { TranscriptFault } from '../../../../provenance/transcript/rules.js'
import type { Item } from '../../../../provenance/transcript/syntax/item.js'
import { openDocument } from '../../../../provenance/transcript/syntax/open.js'
import type { VerifiedTranscript } from '../../../../provenance/transcript/verify.js'
import { isObject } from '../../../../system/json.js'
import {
  callEntry,
  HISTORY_VERSION,
  type HistorySummary,
  lineOf,
  resultEntry,
  toJson,
  VENDOR,
} from './history-format.js'
import { type LineCheck, lineChecker } from './line-check.js'

export interface CheckedHistory extends HistorySummary {
  /** The first 100. */
  faults: TranscriptFault[]
}

interface Step {
  index: number
  entry: Item
  /** The entry after it, if that is a result and this is a call. */
  result?: Item
}

const typeOf = (entry: Item): string | undefined => entry.get('type')?.text()

function* stepsOf(entries: Item): Generator<Step> {
  let held: Step | undefined
  let index = 0
  for (const entry of entries.items()) {
    if (held && !held.result && typeOf(held.entry) === 'tool-call' && typeOf(entry) === 'tool-result')
      held.result = entry
    else {
      if (held) yield held
      held = { index, entry }
    }
    index++
  }
  if (held) yield held
}

const isWrittenAs = (item: Item, expected: object): boolean =>
  isDeepStrictEqual(item.value(), JSON.parse(toJson(expected)))

/** Counts a call and its result in `summary`, or says what is wrong with them. */
const faultInCall = async (
  { entry: call, result }: Step,
  check: LineCheck,
  summary: HistorySummary,
  attempts: Set<string>,
): Promise<string | undefined> => {
  const [input, noted] = [call.get('input')?.value(), call.get('vendor-ext', 'data')?.value()]
  if (call.encoding !== 'json' || !isObject(input) || !isObject(noted))
    return 'It is not a request as `export` writes one'
  const text = lineOf(input, noted, result?.get('output', 'receipt')?.text())
  const line: Entry = JSON.parse(text)
  if (line.id !== summary.device) return "It is another device's"
  const checked = await check(text, line)
  if ('fault' in checked) return checked.fault
  const { nonce, receipt } = checked
  // All that the entries show must follow from what is signed.
  if (!isWrittenAs(call, callEntry(line, nonce))) return 'It says other than its request does'
  if (attempts.has(nonce)) return 'An earlier call has the same request'
  attempts.add(nonce)
  if (result && (line.receipt === undefined || result.get('call-id')?.text() !== nonce))
    return 'The result after it is not its receipt'
  if (
    result &&
    receipt &&
    ![receipt, undefined].some((shown) => isWrittenAs(result, resultEntry(line, nonce, shown)))
  )
    return 'Its result says other than its receipt does'
  summary.requests++
  if (result) summary[receipt ? 'verifiedReceipts' : 'uncheckedReceipts']++
  return undefined
}

const openHistory = ({ payload, summary }: VerifiedTranscript): { device: string; entries: Item } => {
  const root = summary && openDocument(payload, 'The record')
  const entries = root?.get('session', 'entries')
  if (!root || !entries || root.get('metadata', 'vendor')?.text() !== VENDOR)
    return badTranscript(
      'The payload is not a history from `saip transcript export`; leave out --history and --receiver',
    )
  if (root.get('metadata', 'version')?.text() !== HISTORY_VERSION)
    throw saipError(
      'SAIP_NEWER_FORMAT',
      `The history is not in format ${HISTORY_VERSION}, which this release reads. Upgrade saip-agent`,
    )
  return { device: summary?.model as string, entries }
}

export const checkHistory = async (
  transcript: VerifiedTranscript,
  records: RecordSource | undefined,
  receivers: string[],
): Promise<CheckedHistory> => {
  const { device, entries } = openHistory(transcript)
  const check = await lineChecker(records, receivers)
  const counts = { requests: 0, verifiedReceipts: 0, uncheckedReceipts: 0, failedLines: 0, logFaults: 0 }
  const history = {
    device,
    keys: records ? 'dns' : 'log',
    ...counts,
    faults: [] as TranscriptFault[],
  } satisfies CheckedHistory
  const attempts = new Set<string>()
  for (const step of stepsOf(entries)) {
    const event = step.entry.get('event-type')?.text()
    let message: string | undefined
    if (typeOf(step.entry) === 'tool-call') message = await faultInCall(step, check, history, attempts)
    else if (event === 'log-fault') message = 'The export found a fault in the log here'
    else if (event === 'unverified-line') message = 'It is a line that did not verify at the export'
    else message = 'It is neither a request nor the receipt of the one before it'
    if (!message) continue
    history[event === 'log-fault' ? 'logFaults' : 'failedLines']++
    if (history.faults.length < MAX_LISTED)
      history.faults.push({ path: `.session.entries[${step.index}]`, message })
  }
  return history
}
