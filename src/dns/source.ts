import { joinTxt, type Txt } from '../core/params.js'

export interface RecordAnswer {
  /** Every TXT record at the name, each with its strings joined. Empty if there is none. */
  records: readonly string[]
  /** Whether the resolver validated the answer with DNSSEC. */
  dnssec: boolean
}

/**
 * Finds the TXT records at a DNS name. It must throw when it cannot tell: an empty answer means
 * that the device is revoked.
 */
export type RecordSource = (name: string) => RecordAnswer | Promise<RecordAnswer>

/** Lower case and no trailing dot: the form in which names are compared. */
export const plainName = (name: string): string => name.toLowerCase().replace(/\.$/, '')

/** The name without its first label. The root is empty, and is its own parent. */
export const parentOf = (name: string): string =>
  name.includes('.') ? name.slice(name.indexOf('.') + 1) : ''

/** No look-up follows more aliases than this. */
export const MAX_CNAMES = 8

/** Fixed records, for tests and closed networks: one record or a list of them for each DNS name. */
export const staticRecords = (byName: Record<string, string | readonly Txt[]>): RecordSource => {
  const table = new Map<string, string[]>()
  for (const [name, value] of Object.entries(byName)) {
    const records = typeof value === 'string' ? [value] : value.map(joinTxt)
    table.set(plainName(name), [...(table.get(plainName(name)) ?? []), ...records])
  }
  return (name) => ({ records: table.get(plainName(name)) ?? [], dnssec: false })
}

/** A verifier refuses a name that holds more SAIP records than this. */
export const MAX_RECORDS = 8
