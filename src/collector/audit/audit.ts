import { UNCHAINED } from '../../core/receipt.js'
import { chooseBackend } from '../../crypto/choose.js'
import { hashText } from '../../crypto/hash.js'
import { type ReceiptCheck, type ReceiverKey, receiptChecker } from '../../crypto/receiver-keys.js'
import type { RecordSource } from '../../dns/source.js'
import { messageOf } from '../../system/errors.js'
import { type Entry, parseEntry, receiptIn } from '../entry.js'
import { StoredIds } from '../stores/stored-ids.js'
import { type ChainEnds, Chains, type Fault, type Place } from './chains.js'
import { NotedEnds } from './noted-ends.js'
import { type CheckedRequest, requestChecker } from './request-check.js'
import { openSource, type Source, type SourceLine } from './sources.js'
import { traceRecord } from './trace.js'

export interface AuditOptions {
  /** Paths, and postgres:// URLs. */
  files: string[]
  /** Without it, each line is verified against the record in it. */
  records?: RecordSource
  /** Without these, receipts are not looked at. */
  receivers?: ReceiverKey[]
  /** Every line must have a receipt. */
  required?: boolean
  /** Hashes of receipts that must be there, in hex. */
  heads?: string[]
  /** Hears of a line's own faults at once, and of those in the chains at the end. `kind` is known only with receipts. */
  onFault(fault: Place & Partial<Fault> & { text: string }): void
  /** Gets each valid receipt in TRACE's JSON. */
  onTrace?(record: object): void
  onProgress?(bytesRead: number, bytes: number): void
}

export interface AuditResult {
  verified: number
  failed: number
  /** Lines with no receipt, and lines with one that was not looked at. */
  withoutReceipt: number
  unchecked: number
  chains: ChainEnds[]
  missingHeads: string[]
  firstFault?: Place & Partial<Fault>
}

type LineFault = Partial<Fault> & { text: string }

/** Keys change seldom, but a log is kept for years. */
const MAX_KEYS = 64
const MAX_IDS = 4_000_000
/** A chain shows a copied line by itself, so among lines with receipts only near repeats of a message are looked for. */
const RECENT_IDS = 20_000
const NOT_A_LINE = 'It is not a stored message. A crash can leave half a line, for which no 200 was sent'

const nothingSeen = (plainIds: number) => ({
  plain: new StoredIds(plainIds),
  chained: new StoredIds(RECENT_IDS),
})

class Audit {
  readonly #options: AuditOptions
  readonly #checkRequest: ReturnType<typeof requestChecker>
  readonly #checkReceipt: ReceiptCheck | undefined
  readonly #chains = new Chains()
  readonly #seenInFiles = nothingSeen(MAX_IDS)
  #seen = this.#seenInFiles
  #ends = new NotedEnds()
  readonly #missingHeads: Set<string>
  /** The last file in which a line had a receipt, and the lines that failed although theirs is valid. */
  #fileWithReceipts = -1
  readonly #failedInChain = new Set<string>()
  readonly #result: AuditResult = {
    verified: 0,
    failed: 0,
    withoutReceipt: 0,
    unchecked: 0,
    chains: [],
    missingHeads: [],
  }

  constructor(options: AuditOptions, checkReceipt: ReceiptCheck | undefined) {
    this.#options = options
    this.#checkRequest = requestChecker(options.records)
    this.#checkReceipt = checkReceipt
    this.#missingHeads = new Set(options.heads)
  }

  async read(file: number, source: Source, onRead: (bytes: number) => void): Promise<void> {
    // A table's key keeps out repeats. It may well have a retry of a message that a file has from before a move.
    this.#seen = source.isTable ? nothingSeen(RECENT_IDS) : this.#seenInFiles
    this.#ends = new NotedEnds(this.#checkReceipt && source.notedEnds)
    for await (const line of source.lines(onRead))
      await this.#take({ file, line: line.number, name: line.name }, line)
    for (const { seq, chain, end } of this.#ends.lost())
      this.#report({
        file,
        line: seq,
        kind: 'gone',
        text: `it was the ${end} of chain ${chain}, and older rows remain`,
      })
  }

  finish(): AuditResult {
    const { ends, faults } = this.#chains.finish()
    for (const fault of faults.sort((a, b) => a.file - b.file || a.line - b.line)) {
      if (this.#failedInChain.has(`${fault.file} ${fault.line}`)) continue
      this.#result.verified--
      this.#report(fault)
    }
    return { ...this.#result, chains: ends, missingHeads: [...this.#missingHeads] }
  }

  async #take(place: Place, { text, fault: outside }: SourceLine): Promise<void> {
    let fault = await this.#faultIn(place, text).catch((error) => this.#changed(messageOf(error)))
    if (!fault && outside) fault = this.#noteFailed(place, { kind: 'changed', text: outside })
    if (fault) this.#report({ ...place, ...fault })
    else this.#result.verified++
  }

  /** So that it is not counted again for a fault in its chain. */
  #noteFailed({ file, line }: Place, fault: LineFault): LineFault {
    if (this.#failedInChain.size < RECENT_IDS) this.#failedInChain.add(`${file} ${line}`)
    return fault
  }

  #report(fault: Place & LineFault): void {
    const { firstFault: first } = this.#result
    if (!first || (fault.file - first.file || fault.line - first.line) < 0) this.#result.firstFault = fault
    this.#result.failed++
    this.#options.onFault(fault)
  }

  #changed(text: string): LineFault {
    return { text, kind: this.#checkReceipt && 'changed' }
  }

  async #faultIn(place: Place, text: string): Promise<LineFault | undefined> {
    const entry = parseEntry(text)
    if (!entry) return this.#changed(NOT_A_LINE)
    const request = await this.#checkRequest(text, entry)
    if (this.#checkReceipt && entry.receipt !== undefined) return this.#faultInChained(place, entry, request)

    this.#result[entry.receipt === undefined ? 'withoutReceipt' : 'unchecked']++
    if (this.#checkReceipt && this.#fileWithReceipts === place.file) {
      return {
        kind: 'added',
        text: 'it has no receipt, and follows lines that have. Or the collector ran for a while without --receipt-dir',
      }
    }
    if (request.fault) return { text: request.fault }
    if (this.#options.required) return { kind: 'missing', text: 'it has no receipt' }
    if (this.#seen.plain.has(entry.id, entry.message)) return { text: 'An earlier line has the same message' }
    this.#seen.plain.add(entry.id, entry.message)
    this.#chains.addPlain(place)
    return undefined
  }

  #faultInChained(
    place: Place,
    entry: Entry,
    { subject, fault: unsigned }: CheckedRequest,
  ): LineFault | undefined {
    this.#fileWithReceipts = place.file
    const receipt = receiptIn(entry)
    const signed = subject && receipt && this.#checkReceipt?.(subject, receipt)
    if (!subject || !receipt || !signed) {
      this.#chains.passOver()
      this.#ends.passOver(place.line)
      return this.#changed('its receipt is not for this request, or is by none of these receivers')
    }
    // Whoever can send a request again can have a duplicate's receipt, which is signed and in no chain.
    if (receipt.chain === UNCHAINED.chain || !receipt.reason.startsWith('stored')) {
      this.#chains.passOver()
      this.#ends.passOver(place.line)
      return { kind: 'added', text: 'its receipt is not one for storing it' }
    }
    const [earlier, mark] = [this.#seen.chained.noteOf(entry.id, entry.message), signed.hash.slice(0, 16)]
    if (earlier === mark) return { kind: 'added', text: 'it is a copy of an earlier line' }
    this.#seen.chained.add(entry.id, entry.message, mark)
    this.#chains.add(place, receipt, signed.hash)
    this.#ends.see(receipt, signed.hash)
    this.#missingHeads.delete(signed.hash)
    this.#options.onTrace?.(traceRecord(subject, receipt, signed.key))

    let fault: LineFault | undefined
    if (unsigned) fault = { kind: this.#options.records ? undefined : 'changed', text: unsigned }
    else if (entry.received !== receipt.time)
      fault = { kind: 'changed', text: 'its time of receipt is not the signed one' }
    else if (!entry.violation !== (receipt.reason === 'stored'))
      fault = { kind: 'changed', text: 'it and its receipt disagree about a violation' }
    else if (earlier) fault = { text: 'An earlier line has the same message' }
    return fault && this.#noteFailed(place, fault)
  }
}

/** Verifies each line of a collector's files or database again, and with `receivers`, their receipts and the chains of those. */
export const auditLogs = async (options: AuditOptions): Promise<AuditResult> => {
  const { files, receivers, onProgress } = options
  const audit = new Audit(
    options,
    receivers && receiptChecker(receivers, await chooseBackend(), hashText, MAX_KEYS),
  )
  const sources: Source[] = []
  try {
    for (const path of files) sources.push(await openSource(path))
    const total = sources.reduce((sum, { size }) => sum + size, 0)
    let read = 0
    const onRead = (bytes: number): void => {
      read += bytes
      if (read < total) onProgress?.(read, total)
    }
    // Databases come first, so that their snapshots do not stay open while files are read.
    const inOrder = [...sources.entries()].sort(([, a], [, b]) => +b.isTable - +a.isTable)
    for (const [file, source] of inOrder) await audit.read(file, source, onRead)
    onProgress?.(total, total)
  } finally {
    for (const source of sources) source.close?.()
  }
  return audit.finish()
}
