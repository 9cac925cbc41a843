import { isUtf8 } from 'node:buffer'
import type { Accepted } from '../verdict.js'

export interface Received {
  method: string
  path: string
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

/** One line of the collector's file, in format 1. docs/receiving.md describes it. */
export const writeEntry = (verdict: Accepted, { body, ...request }: Received): string => {
  const encoding = isUtf8(body) ? 'utf8' : 'base64'
  const { id, message, ts, violation, delegated, dnssec, record } = verdict
  return JSON.stringify({
    version: 1,
    id,
    message,
    body: body.toString(encoding),
    encoding,
    class: verdict.class,
    violation,
    ts,
    received: Math.floor(Date.now() / 1000),
    delegated,
    dnssec,
    ...request,
    record,
  }).replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}
