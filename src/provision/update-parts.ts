// Edits as the conditions and changes of dynamic updates (RFC 2136), in batches that fit a message.

import { randomUUID } from 'node:crypto'
import { txtStrings } from '../core/record-write.js'
import { saipError } from '../core/signing/error.js'
import { CLASS, nameBytes, resourceRecord, shortStrings, TYPE } from '../dns/wire.js'
import { type Edit, keptBy, type Place } from './plan.js'

export interface Batch<T> {
  zone: string
  items: T[]
  conditions: Buffer[]
  changes: Buffer[]
}

/** A message over TCP has at most 65,535 bytes, with its header and its signature. */
const BATCH_BYTES = 60_000

const txtData = (txt: string): Buffer => shortStrings(txtStrings(txt))

/** That the name holds exactly this. A wildcard's records do not count here, as they do in the answer to a query. */
export const conditionsOf = ({ name, held }: Place): Buffer[] => {
  if (held.cname) return [resourceRecord(name, TYPE.CNAME, CLASS.ANY)]
  if (held.records.length)
    return held.records.map(({ data }) => resourceRecord(name, TYPE.TXT, CLASS.IN, 0, data))
  return [TYPE.TXT, TYPE.CNAME].map((type) => resourceRecord(name, type, CLASS.NONE))
}

export const changesOf = ({ name, held, remove, add }: Edit): Buffer[] => [
  ...(held.cname ? [resourceRecord(name, TYPE.CNAME, CLASS.ANY)] : []),
  ...remove.map(({ data }) => resourceRecord(name, TYPE.TXT, CLASS.NONE, 0, data)),
  ...(add ? [resourceRecord(name, TYPE.TXT, CLASS.IN, add.ttl, txtData(add.txt))] : []),
]

/** Deletions of records that are not there. They need the rights that the edit needs, and change nothing. */
export const rehearsalOf = ({ name, held, add }: Edit): Buffer[] => {
  const madeUp = `${randomUUID()}.invalid`
  return [
    ...(held.cname ? [resourceRecord(name, TYPE.CNAME, CLASS.NONE, 0, nameBytes(madeUp))] : []),
    ...(add || !held.cname ? [resourceRecord(name, TYPE.TXT, CLASS.NONE, 0, txtData(madeUp))] : []),
  ]
}

/** The place as the edit leaves it. */
export const outcomeOf = (edit: Edit): Place => {
  const { name, zone, held, add } = edit
  const added = add ? [{ text: add.txt, data: txtData(add.txt) }] : []
  return { name, zone, held: { records: [...keptBy(edit), ...added], ttl: add?.ttl ?? held.ttl } }
}

/** Each batch is for one zone, and holds only if its names are as they were read. */
export function* inBatches<T extends Place>(
  items: readonly T[],
  most: number,
  changesFor: (item: T) => Buffer[] = () => [],
): Generator<Batch<T>> {
  let batch: Batch<T> | undefined
  let room = 0
  for (const item of items) {
    const [conditions, changes] = [conditionsOf(item), changesFor(item)]
    const size = [...conditions, ...changes].reduce((sum, bytes) => sum + bytes.length, 0)
    if (size > BATCH_BYTES)
      throw saipError('SAIP_TOO_LARGE', `${item.name} holds too much for one update. Clear it by hand`)
    if (!batch || batch.zone !== item.zone || batch.items.length === most || size > room) {
      if (batch) yield batch
      batch = { zone: item.zone, items: [], conditions: [], changes: [] }
      room = BATCH_BYTES
    }
    batch.items.push(item)
    batch.conditions.push(...conditions)
    batch.changes.push(...changes)
    room -= size
  }
  if (batch) yield batch
}
