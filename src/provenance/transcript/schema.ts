// The CDDL of draft-birkholz-verifiable-agent-conversations, schema 2.0, under its own names. Each rule stands above its users.

import {
  all,
  any,
  arrayOf,
  bool,
  findingsOf,
  map,
  matching,
  number,
  ofKind,
  oneOf,
  openMap,
  type Rule,
  text,
  uint,
} from './rules.js'
import type { Item } from './syntax/item.js'

/** What the draft's comments ask for, and its CDDL does not. */
const advice =
  (message: string, isBroken: (item: Item) => boolean): Rule =>
  (item, path, findings) => {
    if (isBroken(item)) findings.warn(path, message)
  }

// Section 1.

const DATE_TIME =
  /^\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])T([01]\d|2[0-3]):[0-5]\d:(60|[0-5]\d)(\.\d+)?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$/

const timestamp = all(
  ofKind('a time: text, or milliseconds as a number', 'text', 'integer', 'float'),
  advice('should be a time in RFC 3339', (item) => item.kind === 'text' && !DATE_TIME.test(`${item.text()}`)),
)

/** `uri-regexp` takes any text but one with a line break in its fragment. */
const uri = matching('a URI', (item) => {
  const value = item.text()
  return value !== undefined && !(value.includes('#') && /[\r\n]/.test(value.slice(value.indexOf('#'))))
})

// Sections 10 and 9.

const vendorExtension = map('vendor-extension', { vendor: text, '?version': text, '?data': openMap })

const extensible = { '?vendor-ext': vendorExtension }

const tokenUsage = map('token-usage', {
  '?input': uint,
  '?output': uint,
  '?cached': uint,
  '?reasoning': uint,
  '?total': uint,
  '?cost': number,
  ...extensible,
})

// Section 8.

const contributor = map('contributor', { type: oneOf('human', 'ai', 'mixed', 'unknown'), '?model_id': text })

const range = all(
  map('range', {
    start_line: uint,
    end_line: uint,
    '?content_hash': text,
    '?content_hash_alg': text,
    '?contributor': contributor,
  }),
  advice('should start at line 1 or later, and not end before it starts', (item) => {
    const [start, end] = [item.get('start_line')?.scalar(), item.get('end_line')?.scalar()]
    return typeof start === 'number' && typeof end === 'number' && (start < 1 || end < start)
  }),
)

const conversation = map('conversation', {
  '?url': uri,
  '?contributor': contributor,
  ranges: arrayOf(range),
  '?related': arrayOf(map('resource', { type: text, url: uri })),
})

const fileAttribution = map('file-attribution-record', {
  files: arrayOf(map('file', { path: text, conversations: arrayOf(conversation) })),
})

// Sections 6 and 7.

const baseEntry = { type: text, timestamp, '?id': text, '?session-id': text }

const ENTRY_FIELDS: Record<string, Record<string, Rule>> = {
  user: { content: text, '?parent-id': text },
  assistant: {
    content: text,
    '?model-id': text,
    '?stop-reason': text,
    '?token-usage': tokenUsage,
    '?parent-id': text,
  },
  'tool-call': { 'call-id': text, name: text, input: any, '?contributor': contributor },
  'tool-result': { 'call-id': text, output: any, '?status': text, '?is-error': bool },
  reasoning: { '?content': text, '?encrypted': text, '?subject': text },
  'system-event': { 'event-type': text, '?data': vendorExtension },
}

const ENTRIES = new Map<unknown, Rule>(
  Object.entries(ENTRY_FIELDS).map(([type, fields]) => [
    type,
    map(`${type}-entry`, { ...baseEntry, ...fields, ...extensible }),
  ]),
)

const vendorEntry = map('vendor-entry, the rule for an unknown type', {
  ...baseEntry,
  'vendor-ext': vendorExtension,
})

/** A vendor's entry may have any type, even one of the draft's. */
const entry: Rule = (item, path, findings) => {
  const named = ENTRIES.get(item.get('type')?.text())
  const isVendors = !named || (item.get('vendor-ext') && !findingsOf(vendorEntry, item).faultCount)
  const rule = isVendors ? vendorEntry : named
  rule(item, path, findings)
}

export const entries = arrayOf(entry)

// Sections 5, 4 and 3.

const vcsContext = map('vcs-context', {
  '?type': text,
  '?revision': text,
  '?branch': text,
  '?repository': text,
  ...extensible,
})

const sessionFields = {
  format: oneOf('interactive', 'autonomous'),
  'session-id': text,
  'session-start': timestamp,
  '?session-end': timestamp,
  'agent-meta': map('agent-meta', {
    'model-id': text,
    'model-provider': text,
    '?cli-name': text,
    '?cli-version': text,
    ...extensible,
  }),
  '?environment': map('environment', {
    '?working-dir': text,
    '?vcs': vcsContext,
    '?sandboxes': arrayOf(text),
    ...extensible,
  }),
  entries,
  ...extensible,
}

const interactiveSession = map('interactive-session', sessionFields)
const autonomousSession = map('autonomous-session', {
  ...sessionFields,
  '?task-description': text,
  '?task-result': text,
})

export const sessionTrace: Rule = (item, path, findings) =>
  (item.get('format')?.text() === 'interactive' ? interactiveSession : autonomousSession)(
    item,
    path,
    findings,
  )

// Section 2.

export const agentRecord = map('verifiable-agent-record', {
  version: all(
    text,
    advice('is not 2.0, by which it was checked', (item) => !/^2\.0(\.|$)/.test(item.text() ?? '2.0')),
  ),
  id: text,
  created: timestamp,
  '?session': sessionTrace,
  '?file-attribution': fileAttribution,
  '?vcs': vcsContext,
  '?recording-agent': map('recording-agent', { '?name': text, '?version': text }),
  '?metadata': vendorExtension,
})

// Section 11. The envelope around it is in check.ts.

export const traceMetadata = map('trace-metadata', {
  'session-id': text,
  'agent-vendor': text,
  'trace-format': text,
  'timestamp-start': timestamp,
  '?timestamp-end': timestamp,
  '?content-hash': text,
  '?content-hash-alg': text,
})
