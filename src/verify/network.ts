import { LRUCache } from 'lru-cache'
import { type Prefix, prefixHolds, readPrefix } from '../core/address.js'
import { vendorRecordName } from '../core/id.js'
import { readVendorRecord } from '../core/record-read.js'
import { quote } from '../core/text.js'
import { cacheBytes, type FleetSize } from '../dns/cache-size.js'
import type { RecordSource } from '../dns/source.js'
import { messageOf } from '../system/errors.js'
import type { Published } from './published.js'
import type { Failure } from './verdict.js'

/** The AS number that announces an address, or nothing if the database has none for it. */
export type AsnLookup = (address: string) => number | undefined | Promise<number | undefined>

export interface NetworkPolicy extends FleetSize {
  records: RecordSource
  requireDnssec: boolean
  lookupAsn?: AsnLookup
}

/** What a device's or a vendor's record allows. A bad or foreign record allows nothing. */
interface Networks {
  prefixes?: Prefix[]
  asn?: number[]
  exp?: number
}

const CACHE_BYTES = 16 * 2 ** 20

const readNetworks = (text: string): Networks => {
  try {
    const { ip, asn, exp } = readVendorRecord(text) ?? {}
    return { prefixes: ip?.map((prefix) => readPrefix(prefix) as Prefix), asn, exp }
  } catch {
    return {}
  }
}

/**
 * Step 13, for a record that has `ip` or `asn`. The reason is `dns-unavailable` when only the
 * vendor record, which could not be had, might have allowed the source.
 */
export const networkCheck = (policy: NetworkPolicy) => {
  const cache = new LRUCache<string, Networks>({
    maxSize: cacheBytes(policy, CACHE_BYTES),
    sizeCalculation: (networks, text) => 256 + text.length + 256 * (networks.prefixes?.length ?? 0),
    memoMethod: readNetworks,
  })

  return async (
    record: Published,
    id: string,
    source: string | undefined,
    now: number,
  ): Promise<Failure | undefined> => {
    const host = typeof source === 'string' ? source.replace(/%.*/s, '') : ''
    const address = host.includes('/') ? undefined : readPrefix(host)
    if (!address)
      return { reason: 'network-mismatch', detail: `The source ${quote(host)} is not an IP address` }
    const shown = address.bytes.length === 4 ? address.bytes.join('.') : host

    let asn: Promise<number | undefined> | undefined
    const allows = async (text: string): Promise<boolean> => {
      const networks = cache.memo(text)
      if (now > (networks.exp ?? now)) return false
      if (networks.prefixes?.some((prefix) => prefixHolds(prefix, address))) return true
      if (!networks.asn) return false
      if (!policy.lookupAsn) return true
      // A database that fails vouches for nobody.
      asn ??= (async () => policy.lookupAsn?.(shown))().catch(() => undefined)
      return networks.asn.includes((await asn) ?? -1)
    }

    if (await allows(record.text)) return undefined
    const declared = [...(record.ip ?? []), ...(record.asn ?? []).map((number) => `AS${number}`)]
    const detail = `The source ${shown} is outside the record's networks ${quote(declared)}`
    const name = vendorRecordName(id)
    try {
      const { records, dnssec } = await policy.records(name)
      if (dnssec || !policy.requireDnssec)
        for (const text of records) if (await allows(text)) return undefined
    } catch (error) {
      return { reason: 'dns-unavailable', detail: `${detail}. ${messageOf(error)}` }
    }
    return { reason: 'network-mismatch', detail: `${detail}, and no record at ${name} allows it` }
  }
}
