// Label 100, the draft's `trace-metadata`. It is not signed: it helps to file an envelope, and proves nothing.

import { quote } from '../../core/text.js'
import { hash } from '../../crypto/hash.js'
import { LABEL } from './envelope.js'
import { RECORD_FORMAT } from './record.js'
import type { Item } from './syntax/item.js'

const MAX_VALUE = 1024

const short = (item: Item | undefined): unknown =>
  item && item.size() <= MAX_VALUE ? item.scalar() : undefined

export const recordMetadata = (root: Item, sha256: string): object => {
  const session = root.get('session')
  const end = short(session?.get('session-end'))
  return {
    'session-id': short(session?.get('session-id') ?? root.get('id')) ?? sha256,
    'agent-vendor': short(session?.get('agent-meta', 'model-provider')) ?? 'unknown',
    'trace-format': RECORD_FORMAT,
    'timestamp-start': short(session?.get('session-start') ?? root.get('created')) ?? new Date().toJSON(),
    ...(end !== undefined && { 'timestamp-end': end }),
    'content-hash': sha256,
    'content-hash-alg': 'sha-256',
  }
}

/** The draft's four formats, and a key that each has near its start. */
const VENDORS = [
  { format: 'claude-jsonl', vendor: 'anthropic', mark: /"parentUuid" *:|"type" *: *"queue-operation"/ },
  { format: 'gemini-json', vendor: 'google', mark: /"projectHash" *:/ },
  { format: 'codex-jsonl', vendor: 'openai', mark: /"type" *: *"session_meta"/ },
  { format: 'opencode-json', vendor: 'opencode', mark: /"sessionID" *: *"ses_|"worktree" *:/ },
]

export const startOf = (payload: Uint8Array): string => Buffer.from(payload.subarray(0, 65536)).toString()

export const guessFormat = (payload: Uint8Array): string => {
  const start = startOf(payload)
  return VENDORS.find(({ mark }) => mark.test(start))?.format ?? 'unknown'
}

export const vendorMetadata = (payload: Uint8Array, format: string, sha256: string): object => {
  const start = startOf(payload)
  const sessionId = /"(?:session_?id|payload" *: *\{ *"id)" *: *"([\w-]{1,128})"/i.exec(start)?.[1]
  const [, time, ms] =
    /"(?:timestamp|startTime|created)" *: *(?:"([\dTZ:.+-]{20,40})"|(\d{13})\b)/.exec(start) ?? []
  return {
    'session-id': sessionId ?? sha256,
    'agent-vendor': VENDORS.find((known) => known.format === format)?.vendor ?? 'unknown',
    'trace-format': format,
    'timestamp-start': time ?? (ms ? +ms : new Date().toJSON()),
    'content-hash': sha256,
    'content-hash-alg': 'sha-256',
  }
}

/** Why the `content-hash` is not this payload's, if there is one and it is not. */
export const faultInContentHash = (unprotected: Item, payload: Uint8Array): string | undefined => {
  const claimed = unprotected.get(LABEL.metadata, 'content-hash')
  if (!claimed) return undefined
  const algorithm = unprotected.get(LABEL.metadata, 'content-hash-alg')?.text() ?? 'sha-256'
  const bits = /^sha-?(256|384|512)$/i.exec(algorithm)?.[1]
  if (!bits) return `is by ${quote(algorithm)}, and only sha-256, sha-384 and sha-512 can be checked`
  const actual = hash(`sha${bits}`, payload, 'hex')
  return claimed.text()?.toLowerCase() === actual
    ? undefined
    : `is not that of the payload, which is ${actual}`
}
