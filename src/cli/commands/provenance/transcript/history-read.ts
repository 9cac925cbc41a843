// Gathers one device's history from a collector's log.

import { auditLogs } from '../../../../collector/audit/audit.js'
import { openSource, type SourceLine } from '../../../../collector/audit/sources.js'
import { type Entry, parseEntry } from '../../../../collector/entry.js'
import { showOut } from '../../../../collector/stores/open.js'
import { saipError } from '../../../../core/signing/error.js'
import { printable } from '../../../../core/text.js'
import type { RecordSource } from '../../../../dns/source.js'
import { MAX_LISTED, MAX_TRANSCRIPT } from '../../../../provenance/transcript/limits.js'
import {
  callEntry,
  faultEntry,
  type HistorySummary,
  resultEntry,
  toJson,
  writeHistory,
} from './history-format.js'
import { type LineCheck, lineChecker } from './line-check.js'

export interface HistoryOptions {
  files: string[]
  device: string
  /** Without it, each line is verified against the record in it. */
  records?: RecordSource
  receivers: string[]
  since?: number
  until?: number
  /** Hears of the first 100. */
  onFault(text: string): void
}

/** Leaves room for the record around the entries. */
const MAX_ENTRY_BYTES = MAX_TRANSCRIPT - 65536

const now = (): number => Math.floor(Date.now() / 1000)

const isTime = (value: unknown): value is number =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) < 2 ** 32

/** Only to choose and to sort. In a line that fails, it may be anything. */
const timeOf = (entry: Entry): number | undefined => [entry.received, entry.ts].find(isTime)

class History {
  readonly #options: HistoryOptions
  readonly #check: LineCheck
  readonly #groups: { time: number; json: Buffer }[] = []
  readonly #attempts = new Set<string>()
  readonly #failedPlaces = new Set<string>()
  readonly summary: HistorySummary
  #bytes = 0
  #reported = 0

  constructor(options: HistoryOptions, check: LineCheck) {
    const { device, records, since, until } = options
    this.#options = options
    this.#check = check
    const counts = { requests: 0, verifiedReceipts: 0, uncheckedReceipts: 0, failedLines: 0 }
    this.summary = { device, keys: records ? 'dns' : 'log', since, until, ...counts }
  }

  async take(file: number, line: SourceLine): Promise<void> {
    const { device, since = 0, until = Infinity } = this.#options
    const entry = parseEntry(line.text)
    if (entry?.id !== device) return
    const time = timeOf(entry)
    if (time !== undefined && (time < since || time >= until)) return

    const checked = line.fault ? { fault: line.fault } : await this.#check(line.text, entry)
    if ('fault' in checked) return this.#fail(file, line, time, checked.fault)
    const { nonce, receipt } = checked
    if (this.#attempts.has(nonce)) return this.#fail(file, line, time, 'An earlier line has the same request')
    // A copy, so that the line which it is a slice of can go.
    this.#attempts.add(Buffer.from(nonce).toString())
    const hasReceipt = typeof entry.receipt === 'string'
    this.summary.requests++
    if (hasReceipt) this.summary[receipt ? 'verifiedReceipts' : 'uncheckedReceipts']++
    this.#add(time, callEntry(entry, nonce), ...(hasReceipt ? [resultEntry(entry, nonce, receipt)] : []))
  }

  /** A line that was removed may have been this device's, and only the whole log's chains show the gap. */
  async auditChains(): Promise<void> {
    const { files, receivers } = this.#options
    let faults = 0
    await auditLogs({
      files,
      receivers,
      onFault: ({ file, line, kind = 'changed', text }) => {
        if (this.#failedPlaces.has(`${file} ${line}`)) return
        this.#report(file, line, `${kind}: ${text}`)
        // Its words are left out of the record, since they may quote another device's line.
        if (faults++ < MAX_LISTED)
          this.#add(undefined, faultEntry('log-fault', now(), { file: file + 1, line, kind }))
      },
    })
    this.summary.logFaults = faults
  }

  write(): Buffer {
    const groups = this.#groups.sort((a, b) => a.time - b.time || 0)
    const times = groups.map(({ time }) => time).filter(Number.isFinite)
    return writeHistory(
      this.summary,
      [times[0] ?? now(), times.at(-1) ?? now()],
      groups.map(({ json }) => json),
    )
  }

  #report(file: number, line: number, fault: string): void {
    if (this.#reported++ < MAX_LISTED)
      this.#options.onFault(
        printable(`${showOut(this.#options.files[file] as string)}, line ${line}: ${fault}`),
      )
  }

  #fail(file: number, { number, text }: SourceLine, time: number | undefined, fault: string): void {
    this.summary.failedLines++
    this.#failedPlaces.add(`${file} ${number}`)
    this.#report(file, number, fault)
    this.#add(
      time,
      faultEntry('unverified-line', time ?? now(), { file: file + 1, line: number, fault, text }),
    )
  }

  /** Entries with no time come last. */
  #add(time: number | undefined, ...entries: object[]): void {
    const json = Buffer.from(entries.map((entry) => `,\n${toJson(entry)}`).join(''))
    this.#bytes += json.length
    if (this.#bytes > MAX_ENTRY_BYTES) {
      const why = `The history is over the limit of ${MAX_TRANSCRIPT} bytes; export it in parts, with --since and --until`
      throw saipError('SAIP_TOO_LARGE', why)
    }
    this.#groups.push({ time: time ?? Infinity, json })
  }
}

export const readHistory = async (
  options: HistoryOptions,
): Promise<{ record: Buffer; summary: HistorySummary }> => {
  const { files, device, records, receivers, since, until } = options
  const history = new History(options, await lineChecker(records, receivers))
  for (const [file, path] of files.entries()) {
    const source = await openSource(path)
    try {
      for await (const line of source.lines(() => {})) await history.take(file, line)
    } finally {
      source.close?.()
    }
  }
  const { summary } = history
  if (!summary.requests && !summary.failedLines) {
    const [when, flags] = (since ?? until) === undefined ? ['', '--log'] : [' in that time', 'the times']
    throw saipError('SAIP_NO_RECORD', `The log has no line of ${device}${when}. Check --id and ${flags}`)
  }
  if (receivers.length) await history.auditChains()
  return { record: history.write(), summary }
}
