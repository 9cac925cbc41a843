import { LRUCache } from 'lru-cache'
import { aloiHash, pathRules, type Rate, readRate } from '../core/intent.js'
import { macPrefix, vmac } from '../core/mac.js'
import { readRecord, type SaipRecord } from '../core/record-read.js'
import type { PathRules } from '../core/signing/match.js'
import type { Backend, SignatureCheck } from '../crypto/backend.js'
import { p256Checker } from '../crypto/p256.js'
import { strictChecker } from '../crypto/strict.js'
import { cacheBytes, type FleetSize } from '../dns/cache-size.js'
import { MAX_RECORDS } from '../dns/source.js'
import { messageOf } from '../system/errors.js'
import type { Failure } from './verdict.js'

/** A good record, with all that can be worked out before a request comes. */
export interface Published extends SaipRecord {
  text: string
  check: SignatureCheck
  vmac: string
  macPrefix?: Uint8Array
  aloiHash?: string
  rules: PathRules
  rate?: Rate
}

const CACHE_BYTES = 256 * 2 ** 20

/** Checks signatures under a key of either type. */
export const checkerFor = (backend: Backend, key: Uint8Array): SignatureCheck =>
  key.length === 33 ? p256Checker(key) : strictChecker(backend, key)

const FOREIGN = { foreign: true }

/**
 * Reads the TXT records at a name, in an order that does not depend on theirs. Its cache is keyed
 * by a record's text, so it can never keep a deleted record alive.
 */
export const recordReader = (
  backend: Backend,
  fleet: FleetSize,
): ((texts: readonly string[]) => (Published | Failure)[]) => {
  const cache = new LRUCache<string, Published | Failure | typeof FOREIGN>({
    maxSize: cacheBytes(fleet, CACHE_BYTES),
    // An estimate. The worst case is a scope of one-letter patterns, each of which becomes an array.
    sizeCalculation: (_, text) => 1500 + 2 * text.length + 128 * text.split(/[,*]/).length,
    memoMethod(text) {
      try {
        const record = readRecord(text)
        if (!record) return FOREIGN
        return {
          ...record,
          text,
          check: checkerFor(backend, record.pk),
          vmac: vmac(record.pk, backend.sha256),
          macPrefix: record.mac && record.macType ? macPrefix(record.macType, record.mac) : undefined,
          aloiHash: aloiHash(text, backend.sha256),
          rate: readRate(record.intent?.rate ?? ''),
          rules: pathRules(record.intent ?? {}),
        }
      } catch (error) {
        return { reason: 'bad-record', detail: messageOf(error) }
      }
    },
  })

  return (texts) => {
    const ours: (Published | Failure)[] = []
    for (const text of texts.length > 1 ? [...new Set(texts)].sort() : texts) {
      const record = cache.memo(text)
      if ('foreign' in record) continue
      if (ours.push(record) > MAX_RECORDS) {
        return [{ reason: 'bad-record', detail: `The name holds more than ${MAX_RECORDS} SAIP records` }]
      }
    }
    return ours
  }
}
