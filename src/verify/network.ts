import { type Prefix, prefixHolds, readPrefix } from '../core/address.js'
import { vendorRecordName } from '../core/id.js'
import { readVendorRecord, type VendorRecord } from '../core/record-read.js'
import { quote } from '../core/text.js'
import type { RecordSource } from '../dns/source.js'
import { messageOf } from '../system/errors.js'
import type { Failure } from './verdict.js'

/** The AS number that announces an address, or nothing if the database has none for it. */
export type AsnLookup = (address: string) => number | undefined | Promise<number | undefined>

export interface NetworkPolicy {
  records: RecordSource
  requireDnssec: boolean
  lookupAsn?: AsnLookup
}

const vendorRecords = async (policy: NetworkPolicy, id: string, now: number): Promise<VendorRecord[]> => {
  const answer = await policy.records(vendorRecordName(id))
  if (policy.requireDnssec && !answer.dnssec) return []
  return answer.records.flatMap((text) => {
    try {
      const record = readVendorRecord(text)
      return record && now <= (record.exp ?? now) ? [record] : []
    } catch {
      return []
    }
  })
}

/**
 * Step 13, for a record that has `ip` or `asn`. The reason is `dns-unavailable` when only the
 * vendor record, which could not be had, might have allowed the source.
 */
export const checkNetwork = async (
  policy: NetworkPolicy,
  record: VendorRecord,
  id: string,
  source: string,
  now: number,
): Promise<Failure | undefined> => {
  const host = typeof source === 'string' ? source.replace(/%.*/s, '') : ''
  const address = host.includes('/') ? undefined : readPrefix(host)
  if (!address)
    return { reason: 'network-mismatch', detail: `The source ${quote(host)} is not an IP address` }
  const shown = address.bytes.length === 4 ? address.bytes.join('.') : host

  let asn: Promise<number | undefined> | undefined
  const fits = async ({ ip, asn: allowed }: VendorRecord): Promise<boolean> => {
    if (ip?.some((prefix) => prefixHolds(readPrefix(prefix) as Prefix, address))) return true
    if (!allowed) return false
    if (!policy.lookupAsn) return true
    // A database that fails vouches for nobody.
    asn ??= (async () => policy.lookupAsn?.(shown))().catch(() => undefined)
    return allowed.includes((await asn) ?? -1)
  }

  if (await fits(record)) return undefined
  const declared = [...(record.ip ?? []), ...(record.asn ?? []).map((number) => `AS${number}`)]
  const detail = `The source ${shown} is outside the record's networks ${quote(declared)}`
  try {
    for (const vendor of await vendorRecords(policy, id, now)) if (await fits(vendor)) return undefined
  } catch (error) {
    return { reason: 'dns-unavailable', detail: `${detail}. ${messageOf(error)}` }
  }
  return {
    reason: 'network-mismatch',
    detail: `${detail}, and no record at ${vendorRecordName(id)} allows it`,
  }
}
