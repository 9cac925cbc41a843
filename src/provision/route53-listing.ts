// What a hosted zone holds, from the output of `aws route53 list-resource-record-sets`.

import { saipError } from '../core/signing/error.js'
import { printable } from '../core/text.js'
import { isWithin } from '../dns/authority.js'
import { type Held, NOTHING } from '../dns/held.js'
import { parentOf, plainName } from '../dns/source.js'
import type { Place } from './plan.js'

export interface RecordSet {
  Name: string
  Type: string
  TTL?: number
  ResourceRecords?: { Value: string }[]
  SetIdentifier?: string
}

const LIST_AGAIN =
  'Save all that `aws route53 list-resource-record-sets --hosted-zone-id ID --output json` prints'

const badListing = (why: string): never => {
  throw saipError('SAIP_BAD_ZONE', `The listing of the hosted zone ${why}`)
}

/** Route 53 writes an unusual character as three octal digits: `*` is `\052`. */
const unescaped = (text: string): string =>
  text.replace(/\\([0-3][0-7]{2}|.)/gs, (_, what: string) =>
    what.length === 3 ? String.fromCharCode(Number.parseInt(what, 8)) : what,
  )

const textOf = (value: string): string =>
  [...value.matchAll(/"((?:[^"\\]|\\.)*)"/gs)].map(([, part = '']) => unescaped(part)).join('')

const isRecordSet = (set: Partial<RecordSet> | null): set is RecordSet => {
  const records = set?.ResourceRecords ?? []
  return (
    typeof set?.Name === 'string' &&
    typeof set.Type === 'string' &&
    Number.isInteger(set.TTL ?? 0) &&
    Array.isArray(records) &&
    records.every((record) => typeof record?.Value === 'string')
  )
}

const readSets = (text: string): RecordSet[] => {
  let listing: { ResourceRecordSets?: unknown; IsTruncated?: unknown; NextToken?: unknown } | null
  try {
    listing = JSON.parse(text.replace(/^\uFEFF/, ''))
  } catch {
    return badListing(`is not JSON. ${LIST_AGAIN}`)
  }
  const sets = listing?.ResourceRecordSets
  if (!Array.isArray(sets) || !sets.every(isRecordSet))
    return badListing(`has no list of ResourceRecordSets. ${LIST_AGAIN}`)
  if (listing?.IsTruncated || listing?.NextToken) badListing(`is only one page of it. ${LIST_AGAIN}`)
  return sets
}

export class Listing {
  /** How many record sets the zone has. */
  readonly size: number
  readonly #zone: string
  readonly #sets = new Map<string, RecordSet[]>()

  constructor(text: string) {
    const sets = readSets(text)
    // Every zone has one, so a listing without it has been filtered, and may lack our records too.
    const soa = sets.find(({ Type }) => Type === 'SOA') ?? badListing(`has no SOA record. ${LIST_AGAIN}`)
    this.size = sets.length
    this.#zone = printable(plainName(soa.Name))
    for (const set of sets) {
      const name = plainName(unescaped(set.Name))
      const atName = this.#sets.get(name) ?? []
      atName.push(set)
      this.#sets.set(name, atName)
    }
  }

  /** The TXT records or the alias at a name, as they were listed. */
  setAt(name: string): RecordSet | undefined {
    return this.#sets.get(name)?.find(({ Type }) => Type === 'TXT' || Type === 'CNAME')
  }

  placeOf(name: string): Place {
    if (!isWithin(name, this.#zone))
      badListing(`is of ${this.#zone}, and ${name} is not in that. List its zone`)
    for (let above = name; above !== this.#zone; above = parentOf(above)) {
      if (this.#sets.get(above)?.some(({ Type }) => Type === 'NS'))
        badListing(`delegates ${above}, so ${name} lives in that zone. List that one`)
    }
    const set = this.setAt(name)
    if (set && (set.SetIdentifier !== undefined || !set.ResourceRecords?.length))
      badListing(`has a routing policy or an alias target at ${name}. Change that name in the console`)
    return { name, zone: this.#zone, held: this.#heldAt(name) }
  }

  /** What the nearest wildcard above a name holds, behind any aliases within the zone. */
  wildcardOver(name: string): Held {
    for (let above = parentOf(name); isWithin(above, this.#zone); above = parentOf(above)) {
      if (!this.#sets.has(`*.${above}`)) continue
      let held = this.#heldAt(`*.${above}`)
      for (
        const seen = new Set<string>();
        held.cname && !seen.has(held.cname);
        held = this.#heldAt(held.cname)
      )
        seen.add(held.cname)
      return held
    }
    return NOTHING
  }

  #heldAt(name: string): Held {
    const { Type, TTL: ttl = 0, ResourceRecords: records = [] } = this.setAt(name) ?? {}
    if (Type === 'CNAME') return { records: [], ttl, cname: printable(plainName(records[0]?.Value ?? '')) }
    return { records: records.map(({ Value }) => ({ text: textOf(Value), data: Buffer.from(Value) })), ttl }
  }
}
