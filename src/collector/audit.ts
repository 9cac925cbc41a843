import { readHeader } from '../core/header-read.js'
import { readNonce } from '../core/nonce.js'
import { saipError } from '../core/signing/error.js'
import type { RecordSource } from '../dns/source.js'
import { fileError, messageOf } from '../system/errors.js'
import type { State, Store } from '../verify/state/state.js'
import { createVerifier, type Verifier } from '../verify/verifier.js'
import { type Entry, parseEntry } from './entry.js'
import { linesIn, MAX_IDS } from './stores/file.js'
import { StoredIds } from './stores/stored-ids.js'

/** Lines are judged one by one, with no nonce, rate or sanction carried from one to the next. */
const NO_MEMORY: Store & State = {
  admit: () => ({ fresh: true, count: 0, standing: undefined }),
  swap: (_, expected) => expected,
  standings: () => [],
  clear: () => false,
  ping() {},
  async close() {},
}

/** Verifies each line of a collector's file again, against the record in the line unless `records` is given. */
export async function* auditLog(
  path: string,
  records?: RecordSource,
): AsyncGenerator<{ line: number; fault?: string }> {
  const seen = new StoredIds(MAX_IDS)
  let entry: Entry
  let current: { audience: string; verifier: Verifier } | undefined

  const faultIn = async (): Promise<string | undefined> => {
    const { ts, nonce } = readHeader(entry.header)
    const audience = readNonce(nonce)?.audience ?? ''
    if (current?.audience !== audience) {
      const own: RecordSource = () => ({ records: [entry.record], dnssec: false })
      current = {
        audience,
        verifier: createVerifier({
          audience,
          records: records ?? own,
          state: NO_MEMORY,
          now: () => 1000 * entry.ts,
        }),
      }
    }
    const body = Buffer.from(entry.body, entry.encoding)
    const verdict = await current.verifier.verify({
      method: entry.method,
      path: entry.path,
      headers: { saip: entry.header },
      body,
    })
    if (verdict.class < 2) return `${verdict.reason}: ${verdict.detail}`
    if (verdict.id !== entry.id || verdict.message !== entry.message || ts !== entry.ts)
      return 'Its id, message or ts is not the signed one'
    if (seen.has(entry.id, entry.message)) return 'An earlier line has the same message'
    seen.add(entry.id, entry.message)
    return undefined
  }

  let line = 0
  try {
    for await (const text of linesIn(path)) {
      line++
      if (line === 1 && text.includes('{\0"\0'))
        throw saipError('SAIP_BAD_INPUT', `${path} is UTF-16. Convert it first: iconv -f utf-16 -t utf-8`)
      if (!text.trim()) continue
      const parsed = parseEntry(text.replace(/^\ufeff/, ''))
      if (parsed) entry = parsed
      yield {
        line,
        fault: parsed
          ? await faultIn().catch(messageOf)
          : 'It is not a stored message. A crash can leave half a line, for which no 200 was sent',
      }
    }
  } catch (error) {
    throw fileError(error, `read ${path}`)
  }
}
