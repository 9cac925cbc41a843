import { isUtf8 } from 'node:buffer'
import { type Receipt, readReceipt } from '../core/receipt.js'
import { printableJson } from '../core/text.js'
import { nodePlatform } from '../crypto/node-platform.js'
import type { Accepted, Verdict } from '../verify/verdict.js'

export interface Received {
  method: string
  path: string
  topic?: string
  /** The value of the SAIP header. */
  header: string
  body: Buffer
  source?: string
  userAgent?: string
  contentType?: string
  contentEncoding?: string
}

export const bodyFields = (body: Buffer): Pick<Entry, 'body' | 'encoding'> => {
  const encoding = isUtf8(body) ? 'utf8' : 'base64'
  return { body: body.toString(encoding), encoding }
}

/** A line for a message that was refused. It has no `id`, since none was proven. */
export const writeRefusedEntry = (
  { claimedId, reason, detail }: Pick<Verdict, 'claimedId' | 'detail'> & { reason?: string },
  { body, ...request }: Received,
): string =>
  printableJson({
    version: 1,
    claimedId,
    reason,
    detail,
    received: Math.floor(Date.now() / 1000),
    ...request,
    ...bodyFields(body),
  })

/** One line of the collector's file, in format 1. docs/collector-file.md describes it. */
export const writeEntry = (
  verdict: Accepted,
  { body, ...request }: Received,
  receipt?: { bytes: Uint8Array; time: number },
): string => {
  const { id, message, ts, violation, delegated, dnssec, record } = verdict
  return printableJson({
    version: 1,
    id,
    message,
    ...bodyFields(body),
    class: verdict.class,
    violation,
    ts,
    received: receipt?.time ?? Math.floor(Date.now() / 1000),
    delegated,
    dnssec,
    ...request,
    record,
    receipt: receipt && nodePlatform.base64url(receipt.bytes),
  })
}

export interface Entry extends Omit<Received, 'body'> {
  id: string
  message: string
  body: string
  encoding: 'utf8' | 'base64'
  ts: number
  received: number
  record: string
  delegated: boolean
  violation?: string
  receipt?: string
}

/** Nothing for a line that is not one of ours, such as half a line that a crash left. */
export const parseEntry = (line: string): Entry | undefined => {
  try {
    const entry = JSON.parse(line)
    return entry.version >= 1 && typeof entry.id === 'string' && typeof entry.message === 'string'
      ? entry
      : undefined
  } catch {
    return undefined
  }
}

/** 132 bits of the body's hash, from the nonce in its header: enough that not even its sender can find a second body. */
export const shortDigestIn = (header: string): string =>
  /(?:^|[ \t;])nonce="b1\.[\w-]{16}\.[\w-]{8}\.([\w-]{22})/.exec(header)?.[1] ?? ''

/** A line's receipt, if it has one that can be read. */
export const receiptIn = (entry: Entry): Receipt | undefined => {
  const isText = typeof entry.receipt === 'string' && /^[\w-]+$/.test(entry.receipt)
  return isText ? readReceipt(Buffer.from(entry.receipt as string, 'base64url')) : undefined
}
