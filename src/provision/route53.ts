// Change batches for `aws route53 change-resource-record-sets`, one to a line.

import { saipError } from '../core/signing/error.js'
import { DEFAULT_TTL, quotedTxt } from '../dns/zone-write.js'
import { badOption } from '../system/errors.js'
import type { Entry } from './manifest.js'
import { type Edit, givesKey, keptBy, type PlanOptions, planPublishing } from './plan.js'
import { planRevoking, type RevokeSummary, targetsOf, wildcardGivesKey } from './plan-revoking.js'
import { Listing, type RecordSet } from './route53-listing.js'

export interface Route53Options extends Omit<PlanOptions, 'onlyExisting'> {
  /** What `aws route53 list-resource-record-sets` prints for the zone. `beside` needs it. */
  current?: string
  onWarning?(message: string): void
}

interface Change {
  Action: 'CREATE' | 'DELETE' | 'UPSERT'
  ResourceRecordSet: RecordSet
}

/** Route 53's limits: for one value, and for the records and characters of one request, in which an UPSERT counts twice. */
const MOST = { value: 4000, records: 1000, characters: 32000 }
/** The record sets that a hosted zone may have until AWS is asked for more. */
const QUOTA = 10_000
/** The SOA and the NS. */
const SETS_IN_NEW_ZONE = 2

const txtSet = (name: string, TTL: number, values: string[]): RecordSet => ({
  Name: `${name}.`,
  Type: 'TXT',
  TTL,
  ResourceRecords: values.map((Value) => ({ Value })),
})

const costOf = (changes: Change[]): { records: number; characters: number } => {
  const cost = { records: 0, characters: 0 }
  for (const { Action, ResourceRecordSet } of changes) {
    const weight = Action === 'UPSERT' ? 2 : 1
    for (const { Value } of ResourceRecordSet.ResourceRecords ?? []) {
      cost.records += weight
      cost.characters += weight * Value.length
    }
  }
  return cost
}

/** A batch is made whole or not at all, so the changes to one name are never split between two. */
function* batchesOf<T>(items: readonly T[], changesOf: (item: T) => Change[]): Generator<string> {
  let Changes: Change[] = []
  let room = { ...MOST }
  for (const item of items) {
    const changes = changesOf(item)
    const { records, characters } = costOf(changes)
    if (records > MOST.records || characters > MOST.characters) {
      const name = changes[0]?.ResourceRecordSet.Name
      throw saipError('SAIP_TOO_LARGE', `${name} holds too much for one change batch. Clear it by hand`)
    }
    if (records > room.records || characters > room.characters) {
      yield JSON.stringify({ Changes })
      Changes = []
      room = { ...MOST }
    }
    Changes.push(...changes)
    room.records -= records
    room.characters -= characters
  }
  if (Changes.length) yield JSON.stringify({ Changes })
}

/** A DELETE must repeat the set exactly. So unlike an UPSERT, this fails if the name has changed since it was listed. */
const changesFor = (listing: Listing, edit: Edit): Change[] => {
  const { name, held, add } = edit
  const old = listing.setAt(name)
  const values = [...keptBy(edit).map(({ data }) => data.toString()), ...(add ? [quotedTxt(add.txt)] : [])]
  const changes: Change[] = old ? [{ Action: 'DELETE', ResourceRecordSet: old }] : []
  if (values.length)
    changes.push({ Action: 'CREATE', ResourceRecordSet: txtSet(name, add?.ttl ?? held.ttl, values) })
  return changes
}

const checkLengths = (entries: readonly Entry[]): void => {
  const long = entries.find(({ txt }) => txt.length > MOST.value / 3 && quotedTxt(txt).length > MOST.value)
  if (long)
    throw saipError(
      'SAIP_TOO_LARGE',
      `The record at ${long.name} is over Route 53's ${MOST.value} characters. Shorten its intent`,
    )
}

const checkQuota = (sets: number, { onWarning }: Route53Options): void => {
  if (sets >= QUOTA)
    onWarning?.(
      `The hosted zone will have at least ${sets} records, and Route 53's quota is ${QUOTA}. A batch that goes beyond it fails, so have it raised in Service Quotas first`,
    )
}

export const route53Batches = (entries: readonly Entry[], options: Route53Options): Iterable<string> => {
  checkLengths(entries)
  if (options.current === undefined) {
    if (options.beside) badOption('To keep the old records, Route 53 must be told them again: give --current')
    checkQuota(SETS_IN_NEW_ZONE + entries.length, options)
    const [Action, ttl] = [options.replace ? 'UPSERT' : 'CREATE', options.ttl ?? DEFAULT_TTL] as const
    return batchesOf(entries, ({ name, txt }) => [
      { Action, ResourceRecordSet: txtSet(name, ttl, [quotedTxt(txt)]) },
    ])
  }
  const listing = new Listing(options.current)
  const places = entries.map(({ name }) => listing.placeOf(name))
  const edits = planPublishing(entries, places, options)
  checkQuota(listing.size + edits.filter(({ name }) => !listing.setAt(name)).length, options)
  return [...batchesOf(edits, (edit) => changesFor(listing, edit))]
}

/** The batches that revoke these ids, given what `aws route53 list-resource-record-sets` prints for their zone. */
export const route53Revocations = (
  ids: readonly string[],
  current: string,
): RevokeSummary & { batches: string[] } => {
  const [targets, listing] = [targetsOf(ids), new Listing(current)]
  const { edits, summary } = planRevoking(targets, (name) => listing.placeOf(name))
  for (const { id, name } of targets) {
    if (listing.wildcardOver(name).records.some(({ text }) => givesKey(text))) throw wildcardGivesKey(id)
  }
  return { ...summary, batches: [...batchesOf(edits, (edit) => changesFor(listing, edit))] }
}
