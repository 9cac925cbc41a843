// A message as a row of saip_messages.

import { nodePlatform } from '../../../crypto/node-platform.js'
import type { Accepted } from '../../../verify/verdict.js'
import type { Received } from '../../entry.js'
import { fitsJsonb } from './json-body.js'

/** The columns of text, each with its field in a log's line. */
export const TEXT_COLUMNS = {
  id: 'id',
  message: 'message',
  violation: 'violation',
  method: 'method',
  path: 'path',
  topic: 'topic',
  header: 'header',
  record: 'record',
  receipt: 'receipt',
  source: 'source',
  user_agent: 'userAgent',
  content_type: 'contentType',
  content_encoding: 'contentEncoding',
} as const

type Texts = Record<keyof typeof TEXT_COLUMNS, string | undefined>

export interface Row extends Texts {
  class: number
  delegated: boolean
  dnssec: boolean
  ts: number
  received: number
  /** JSON with the exact value of each column that text cannot hold. */
  escaped: string | undefined
  is_json: boolean
  /** The body's place among those of its batch, from 1. */
  body_at: number
  body_length: number
}

/** PostgreSQL's text has no NUL, and UTF-8 has no half of a surrogate pair. */
export const asText = (value: string): string => value.replace(/[\0\p{Surrogate}]/gu, '\ufffd')

const withEscapes = (row: Row): Row => {
  const exact = Object.entries(row).filter(
    ([, value]) => typeof value === 'string' && asText(value) !== value,
  )
  if (!exact.length) return row
  const replaced = Object.fromEntries(exact.map(([column, value]) => [column, asText(value)]))
  return { ...row, ...replaced, escaped: JSON.stringify(Object.fromEntries(exact)) }
}

export interface Message {
  verdict: Accepted
  received: Received
  receipt?: { bytes: Uint8Array; time: number }
}

const rowOf = ({ verdict, received, receipt }: Message, bodyAt: number): Row => ({
  id: verdict.id,
  message: verdict.message ?? '',
  class: verdict.class,
  violation: verdict.violation,
  delegated: verdict.delegated,
  dnssec: verdict.dnssec,
  ts: verdict.ts,
  received: receipt?.time ?? Math.floor(Date.now() / 1000),
  method: received.method,
  path: received.path,
  topic: received.topic,
  header: received.header,
  record: verdict.record,
  receipt: receipt && nodePlatform.base64url(receipt.bytes),
  source: received.source,
  user_agent: received.userAgent,
  content_type: received.contentType,
  content_encoding: received.contentEncoding,
  escaped: undefined,
  is_json: fitsJsonb(received.body),
  body_at: bodyAt,
  body_length: received.body.length,
})

/** A batch as two values for a statement: its rows in JSON, and its bodies end to end. */
export const packRows = (messages: Message[]): [rows: string, bodies: Buffer] => {
  let end = 1
  const rows = messages.map((message) => {
    const row = rowOf(message, end)
    end += row.body_length
    return row
  })
  const json = JSON.stringify(rows)
  return [
    json.includes('\\u') ? JSON.stringify(rows.map(withEscapes)) : json,
    Buffer.concat(messages.map(({ received }) => received.body)),
  ]
}
