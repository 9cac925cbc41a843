import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempDir } from './basics.js'

export const TIME = '2026-03-01T10:00:00Z'

/** The least record that has these entries. */
export const recordWith = (entries = [], session = {}) => ({
  version: '2.0.0-draft',
  id: 'record-1',
  created: TIME,
  session: {
    format: 'interactive',
    'session-id': 'session-1',
    'session-start': TIME,
    'agent-meta': { 'model-id': 'model-a', 'model-provider': 'maker' },
    ...session,
    entries: entries.map((entry) => ({ timestamp: TIME, ...entry })),
  },
})

export const jsonBytes = (value) => Buffer.from(JSON.stringify(value))

/** The path of a new file with this content. */
export const fileOf = (content, name = 'transcript') => {
  const path = join(tempDir(), name)
  writeFileSync(path, content)
  return path
}
