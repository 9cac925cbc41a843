// What makes a document a record of schema 2.0.

import { quote } from '../../core/text.js'
import { badTranscript } from './limits.js'
import { type Findings, findingsOf } from './rules.js'
import { agentRecord } from './schema.js'
import type { Item } from './syntax/item.js'

export const RECORD_FORMAT = 'ietf-vac-v2.0'

type Timestamp = string | number

interface Extensible {
  'vendor-ext'?: VendorExtension
}

interface VendorExtension {
  vendor: string
  version?: string
  /** A `Map` if CBOR gave it an integer key. */
  data?: Record<string, unknown> | Map<unknown, unknown>
}

interface VcsContext extends Extensible {
  type?: string
  revision?: string
  branch?: string
  repository?: string
}

export interface Contributor {
  type: 'human' | 'ai' | 'mixed' | 'unknown'
  model_id?: string
}

export interface LineRange {
  start_line: number
  end_line: number
  content_hash?: string
  content_hash_alg?: string
  contributor?: Contributor
}

export interface FileAttribution {
  files: {
    path: string
    conversations: {
      url?: string
      contributor?: Contributor
      ranges: LineRange[]
      related?: { type: string; url: string }[]
    }[]
  }[]
}

/** The draft's `verifiable-agent-record`. */
export interface AgentRecord {
  version: string
  id: string
  created: Timestamp
  session?: Extensible & {
    format: 'interactive' | 'autonomous'
    'session-id': string
    'session-start': Timestamp
    'session-end'?: Timestamp
    'agent-meta': Extensible & {
      'model-id': string
      'model-provider': string
      'cli-name'?: string
      'cli-version'?: string
    }
    environment?: Extensible & { 'working-dir'?: string; vcs?: VcsContext; sandboxes?: string[] }
    /** The other keys depend on `type`. */
    entries: { type: string; timestamp: Timestamp; [key: string]: unknown }[]
    'task-description'?: string
    'task-result'?: string
  }
  'file-attribution'?: FileAttribution
  vcs?: VcsContext
  'recording-agent'?: { name?: string; version?: string }
  metadata?: VendorExtension
}

const refuseAsLater = (what: string, sign: string): never =>
  badTranscript(
    `${what} is of the later revision of draft-birkholz-verifiable-agent-conversations, schema 3.0 or after (${sign}), ` +
      "which is incompatible with the 2.0 that this release reads. Write it as 2.0, or sign it as it is with --format as a vendor's file",
  )

export const refuseLaterRecord = (root: Item, what: string): void => {
  const version = root.get('version')?.text() ?? ''
  if (Number(/^v?(\d{1,2})(\.|$)/.exec(version)?.[1]) >= 3)
    refuseAsLater(what, `its version is ${quote(version)}`)
}

export const refuseLaterFormat = (format: string | undefined, what: string): void => {
  if (Number(/^ietf-vac-v(\d+)/.exec(format ?? '')?.[1]) >= 3)
    refuseAsLater(what, `its trace-format is ${quote(format)}`)
}

export const checkRecord = (root: Item, what: string): Findings => {
  refuseLaterRecord(root, what)
  return findingsOf(agentRecord, root)
}

const SHOWN_FAULTS = 10

/** Throws, with the first faults, unless it is a valid record. */
export const requireRecord = (root: Item, what: string, remedy = 'Mend it'): Item => {
  const { faults, faultCount } = checkRecord(root, what)
  if (!faultCount) return root
  const lines = faults.slice(0, SHOWN_FAULTS).map(({ path, message }) => `  ${path} ${message}\n`)
  const more = faultCount > SHOWN_FAULTS ? `  and ${faultCount - SHOWN_FAULTS} more\n` : ''
  return badTranscript(`${what} is not a valid record:\n${lines.join('')}${more}${remedy}`)
}

/** What a valid record says of itself, without its entries. */
export interface RecordSummary {
  id: string
  sessionId?: string
  model?: string
  provider?: string
  /** From the record's `vcs`, or else its session's. */
  revision?: string
}

export const summarize = (root: Item): RecordSummary => {
  const session = root.get('session')
  return {
    id: root.get('id')?.text() as string,
    sessionId: session?.get('session-id')?.text(),
    model: session?.get('agent-meta', 'model-id')?.text(),
    provider: session?.get('agent-meta', 'model-provider')?.text(),
    revision: (root.get('vcs', 'revision') ?? session?.get('environment', 'vcs', 'revision'))?.text(),
  }
}
