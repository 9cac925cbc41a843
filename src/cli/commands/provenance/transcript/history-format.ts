// A device's history as an autonomous record, in format 1. docs/transcripts.md describes it.

import { randomUUID } from 'node:crypto'
import type { Entry } from '../../../../collector/entry.js'
import { showDate } from '../../../../system/time.js'
import type { ValidReceipt } from './line-check.js'

export const VENDOR = 'saip-agent'
export const HISTORY_VERSION = '1'

/** What the device signed, and the record that the collector held it against. */
const REQUEST_FIELDS = [
  'id',
  'message',
  'ts',
  'method',
  'path',
  'topic',
  'header',
  'body',
  'encoding',
  'delegated',
  'record',
] as const
/** The collector's word alone. A valid receipt vouches for the time, and for whether there was a violation. */
const NOTED_FIELDS = [
  'received',
  'violation',
  'source',
  'userAgent',
  'contentType',
  'contentEncoding',
] as const

export interface HistorySummary {
  device: string
  /** Whose word it is that the key was the device's: that of DNS at the export, or of each line. */
  keys: 'dns' | 'log'
  since?: number
  until?: number
  requests: number
  verifiedReceipts: number
  uncheckedReceipts: number
  failedLines: number
  /** In the log's chains of receipts, which run through every device's lines. None if they were not audited. */
  logFaults?: number
}

const extension = (data: object): object => ({ vendor: VENDOR, version: HISTORY_VERSION, data })

const fieldsOf = (entry: Entry, names: readonly (keyof Entry)[]): object =>
  Object.fromEntries(
    names.filter((name) => typeof entry[name] !== 'object').map((name) => [name, entry[name]]),
  )

const timeText = (seconds: number): string => showDate(1000 * seconds)

export const callEntry = (entry: Entry, nonce: string): object => ({
  type: 'tool-call',
  timestamp: timeText(entry.ts),
  'call-id': nonce,
  name: `${entry.method} ${entry.path}`,
  input: fieldsOf(entry, REQUEST_FIELDS),
  'vendor-ext': extension(fieldsOf(entry, NOTED_FIELDS)),
})

/** Of a receipt that was not checked it gives the bytes, and nothing that they claim. */
export const resultEntry = (entry: Entry, nonce: string, receipt: ValidReceipt | undefined): object => ({
  type: 'tool-result',
  timestamp: timeText(receipt?.time ?? entry.ts),
  'call-id': nonce,
  status: receipt ? 'success' : 'unchecked',
  output: {
    receipt: entry.receipt,
    ...(receipt && {
      reason: receipt.reason,
      chain: receipt.chain,
      previous: `sha256:${receipt.previous}`,
      hash: `sha256:${receipt.hash}`,
      receiver: receipt.key,
    }),
  },
})

export const faultEntry = (type: 'unverified-line' | 'log-fault', seconds: number, data: object): object => ({
  type: 'system-event',
  timestamp: timeText(seconds),
  'event-type': type,
  data: extension(data),
})

/** The line that a call and its result were made from, as far as it can be verified. */
export const lineOf = (input: object, noted: object, receipt: string | undefined): string =>
  JSON.stringify({ ...fieldsOf(noted as Entry, NOTED_FIELDS), ...input, version: 1, receipt })

/** A record may not hold half of a surrogate pair, and an altered log may. */
export const toJson = (value: unknown): string =>
  JSON.stringify(value, (_, part) => (typeof part === 'string' ? part.replace(/\p{Cs}/gu, '\ufffd') : part))

export const describeHistory = (summary: HistorySummary): string => {
  const { requests, keys, verifiedReceipts, uncheckedReceipts, failedLines, logFaults } = summary
  return [
    `Requests verified against ${keys === 'dns' ? 'DNS' : 'the record in each line'}: ${requests}.`,
    `Receipts verified: ${verifiedReceipts}.`,
    uncheckedReceipts && `Receipts not checked: ${uncheckedReceipts}.`,
    failedLines && `Lines that did not verify: ${failedLines}.`,
    logFaults && `Other faults in the log: ${logFaults}.`,
  ]
    .filter(Boolean)
    .join(' ')
}

const ENTRIES = '"entries":['

/** `entries` are in JSON, each after a comma and a line break. */
export const writeHistory = (
  summary: HistorySummary,
  [start, end]: [number, number],
  entries: Buffer[],
): Buffer => {
  const id = randomUUID()
  const empty = toJson({
    version: '2.0.0-draft',
    id,
    created: showDate(Date.now()),
    'recording-agent': { name: VENDOR },
    metadata: extension(summary),
    session: {
      format: 'autonomous',
      'session-id': id,
      'session-start': timeText(start),
      'session-end': timeText(end),
      'agent-meta': { 'model-id': summary.device, 'model-provider': summary.device.replace(/^[^.]+\./, '') },
      'task-description': `The requests of ${summary.device} that a collector stored`,
      'task-result': describeHistory(summary),
      entries: [],
    },
  })
  const cut = empty.lastIndexOf(ENTRIES) + ENTRIES.length
  const pieces = entries.map((bytes, index) => (index ? bytes : bytes.subarray(1)))
  return Buffer.concat([Buffer.from(empty.slice(0, cut)), ...pieces, Buffer.from(`\n${empty.slice(cut)}\n`)])
}
