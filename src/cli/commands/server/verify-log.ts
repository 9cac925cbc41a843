// `saip verify --log`.

import { closeSync, openSync, writeFileSync } from 'node:fs'
import { type AuditOptions, type AuditResult, auditLogs } from '../../../collector/audit/audit.js'
import type { ChainEnds, Place } from '../../../collector/audit/chains.js'
import { isDatabaseUrl, showOut } from '../../../collector/stores/open.js'
import { printable, quote } from '../../../core/text.js'
import type { RecordSource } from '../../../dns/source.js'
import { fileError } from '../../../system/errors.js'
import { showDate } from '../../../system/time.js'
import { usageError, type Values } from '../../args.js'
import { count, note, print } from '../../output.js'
import { showProgress } from '../../progress.js'

export const LOG = {
  log: {
    value: 'FILE',
    many: true,
    help: "instead, verify each line of a collector's files, gzipped or not, in any order, or each row at postgres://…: against the record in it, or with --resolver or --zone today's",
  },
  receiver: {
    value: 'KEY',
    many: true,
    help: "with --log: check receipts and their chains, by this key or record of the collector's",
  },
  receipts: {
    choices: ['required', 'optional', 'none'],
    help: 'whether a line from before there were receipts fails (default: optional)',
  },
  head: {
    value: 'HASH',
    many: true,
    help: 'a receipt that must be there, as `saip outbox` or an earlier audit printed it',
  },
  trace: { value: 'FILE', help: "write each valid receipt to this new file, as a line of TRACE's JSON" },
} as const

type Flags = Values<typeof LOG> & { json: boolean }

const KINDS = {
  removed: 'A line before it was removed',
  gone: 'It was removed',
  added: 'It was added',
  moved: 'It was moved',
  changed: 'It was changed',
  missing: 'Receipts are required',
}

const readHead = (text: string): string =>
  /^(?:sha256:)?([\da-f]{64})$/.exec(text.trim().toLowerCase())?.[1] ??
  usageError(`--head is ${quote(text)}, but must be sha256: and 64 hex digits`)

/** It never overwrites, since a slip of the shell could name a log. */
const openTrace = (path: string): { write(record: object): void; close(): void } => {
  const guarded = <T>(action: () => T): T => {
    try {
      return action()
    } catch (error) {
      throw fileError(error, `write ${path}`)
    }
  }
  const fd = guarded(() => openSync(path, 'wx'))
  return {
    write: (record) => guarded(() => writeFileSync(fd, `${JSON.stringify(record)}\n`)),
    close: () => closeSync(fd),
  }
}

/** The audit speaks of lines and files. */
const inWordsFor = (file: string, text: string): string =>
  isDatabaseUrl(file)
    ? text
        .replace(/in none of these files|not in these files/, 'not here')
        .replace(/\bline\b/g, 'row')
        .replace(/\blines\b/g, 'rows')
    : text

const showPlace = (files: string[], { file, line, name }: Place): string => {
  const path = files[file] as string
  const place = `${inWordsFor(path, 'line')} ${line}${name ? ` (${printable(name)})` : ''}`
  return files.length > 1 ? `${printable(showOut(path))}, ${place}` : place
}

const showChain = (files: string[], { chain, receipts, after, first, last }: ChainEnds): string => {
  const end = (name: string, at: ChainEnds['first']): string =>
    `  ${name}  sha256:${at.hash}\n         ${showDate(1000 * at.time)}, ${showPlace(files, at)}`
  return [
    `Chain ${chain} has ${count(receipts, 'receipt')}, ${after ? inWordsFor(files[first.file] as string, 'and its beginning is not in these files') : 'from its beginning'}.`,
    ...(after ? [`  after  sha256:${after}`] : []),
    end('first', first),
    end('last ', last),
  ].join('\n')
}

const printResult = (
  result: AuditResult,
  { log: files, json }: Flags,
  checksReceipts: boolean,
): undefined => {
  const { verified, failed, withoutReceipt, missingHeads, firstFault } = result
  const named = <At extends Place>(at: At) => ({ ...at, file: showOut(files[at.file] as string) })
  const unit = files.every(isDatabaseUrl) ? 'row' : 'line'
  const chains = result.chains.map((ends) => ({ ...ends, first: named(ends.first), last: named(ends.last) }))
  if (json)
    return print(
      JSON.stringify({ verified, failed, ...(checksReceipts && { withoutReceipt, chains, missingHeads }) }),
    )
  for (const ends of result.chains) print(showChain(files, ends))
  for (const hash of missingHeads)
    print(`No chain has the receipt sha256:${hash}, so a log was cut short or is missing.`)
  if (checksReceipts && withoutReceipt) print(`${count(withoutReceipt, unit)} had no receipt.`)
  if (checksReceipts && firstFault && failed > 1)
    print(`The first fault is at ${showPlace(files, firstFault)}.`)
  return print(`${count(verified, unit)} verified, and ${failed} failed.`)
}

export const verifyLog = async (flags: Flags, records: RecordSource | undefined): Promise<number> => {
  const { log: files, receiver, receipts, json } = flags
  const checksReceipts = receiver.length > 0 && receipts !== 'none'
  if (!checksReceipts && (receipts === 'required' || flags.head.length || flags.trace !== undefined))
    usageError('--receipts required, --head and --trace need --receiver, and do not go with --receipts none')
  const heads = flags.head.map(readHead)

  const onFault: AuditOptions['onFault'] = ({ file, line, name, kind, text, since }) => {
    const path = files[file] as string
    const gap = since !== undefined && isDatabaseUrl(path) ? `. Its chain is whole up to row ${since}` : ''
    const fault = inWordsFor(path, kind ? `${KINDS[kind]}: ${text}${gap}` : text)
    const place = showPlace(files, { file, line, name }).replace(/^line/, 'Line').replace(/^row /, 'Row ')
    print(
      json
        ? JSON.stringify({ line, name, fault, kind, ...(files.length > 1 && { file: showOut(path) }) })
        : `${place}: ${printable(fault)}`,
    )
  }
  const trace = flags.trace === undefined ? undefined : openTrace(flags.trace)
  const result = await auditLogs({
    files,
    records,
    receivers: checksReceipts ? receiver : undefined,
    required: receipts === 'required',
    heads,
    onFault,
    onTrace: trace?.write,
    onProgress: (done, total) =>
      showProgress(done, total, files.some(isDatabaseUrl) ? 'bytes, roughly' : 'bytes'),
  }).finally(() => trace?.close())

  printResult(result, flags, checksReceipts)
  if (result.unchecked && receipts !== 'none')
    note("The receipts were not checked. Give the collector's key with --receiver.")
  const hasNone = receipts === 'required' && !result.verified && !result.failed
  if (hasNone)
    note(
      `Receipts are required, and ${files.every(isDatabaseUrl) ? 'the table has no row' : 'these files have no line'}.`,
    )
  return result.failed || result.missingHeads.length || hasNone ? 1 : 0
}
