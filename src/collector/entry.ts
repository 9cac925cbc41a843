import { isUtf8 } from 'node:buffer'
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

/** JSON leaves these as they are, but some terminals obey them and some tools end a line at them. */
const UNSAFE = /[\u007f-\u009f\u2028\u2029]/g

const toLine = (entry: object): string =>
  JSON.stringify(entry).replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)

const bodyFields = (body: Buffer) => {
  const encoding = isUtf8(body) ? 'utf8' : 'base64'
  return { body: body.toString(encoding), encoding }
}

/** A line for a message that was refused. It has no `id`, since none was proven. */
export const writeRefusedEntry = (
  { claimedId, reason, detail }: Verdict,
  { body, ...request }: Received,
): string =>
  toLine({
    version: 1,
    claimedId,
    reason,
    detail,
    received: Math.floor(Date.now() / 1000),
    ...request,
    ...bodyFields(body),
  })

/** One line of the collector's file, in format 1. docs/receiving.md describes it. */
export const writeEntry = (verdict: Accepted, { body, ...request }: Received): string => {
  const { id, message, ts, violation, delegated, dnssec, record } = verdict
  return toLine({
    version: 1,
    id,
    message,
    ...bodyFields(body),
    class: verdict.class,
    violation,
    ts,
    received: Math.floor(Date.now() / 1000),
    delegated,
    dnssec,
    ...request,
    record,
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
