// What has to change at each name, given what it holds. There is no I/O here.

import { splitParams } from '../core/params.js'
import { saipError } from '../core/signing/error.js'
import type { Held } from '../dns/held.js'
import { MAX_RECORDS } from '../dns/source.js'
import { DEFAULT_TTL, ttlOption } from '../dns/zone-write.js'
import { badOption } from '../system/errors.js'
import type { Entry } from './manifest.js'

export interface PlanOptions {
  /** The default is what the name has already, or else 300. */
  ttl?: number
  /** Remove every other SAIP record at each name, whatever its key. */
  replace?: boolean
  /** Keep the other records, and their TTL: the first step of a rotation. */
  beside?: boolean
  /** Refuse a name that holds no record, so that a revoked device is not brought back. */
  onlyExisting?: boolean
}

/** Where a record lives, and what is there. */
export interface Place {
  name: string
  zone: string
  held: Held
}

/** One name's change: what goes of what it holds, and what comes. An alias always goes. */
export interface Edit extends Place {
  remove: Held['records']
  add?: { txt: string; ttl: number }
}

/** Whether a record is meant as ours, even if it is damaged: one of its parts starts with our version. */
export const isSaip = (text: string): boolean => /(?:^|;)[^a-z;]*v\s*=\s*saip1(?!\d)/i.test(text)

const keyIn = (text: string): string | undefined =>
  splitParams(text)
    .find(([name]) => name === 'pk')?.[1]
    ?.replace(/\+/g, '-')
    .replace(/\//g, '_')
    .replace(/=/g, '')

export const givesKey = (text: string): boolean => isSaip(text) && !!keyIn(text)

/** The records that an edit leaves alone. */
export const keptBy = ({ held, remove }: Edit): Held['records'] =>
  held.records.filter((record) => !remove.includes(record))

export const checkPlanOptions = (options: PlanOptions): void => {
  if (options.replace && options.beside)
    badOption('A record can replace the others or stand beside them, not both')
  ttlOption(options.ttl)
}

/** An edit, or what is in the way, or nothing if the record is there. */
const planEntry = ({ id, txt }: Entry, place: Place, options: PlanOptions): Edit | string | undefined => {
  const { replace, beside, onlyExisting } = options
  const { name, held } = place
  const ours = held.records.filter(({ text }) => isSaip(text))
  const present = ours.some(({ text }) => text === txt)
  const ttl =
    (beside && held.records.length ? held.ttl : options.ttl) ?? (held.records.length ? held.ttl : DEFAULT_TTL)
  const sameKey = ours.filter(({ text }) => keyIn(text) === keyIn(txt))
  const others = (replace ? ours : beside || present ? [] : sameKey).filter(({ text }) => text !== txt)

  // Other names may be aliases for the same target, so it is not ours to write to.
  if (held.cname && (!replace || onlyExisting))
    return `${name} is an alias for ${held.cname}, so its record lives there: change it in that name's zone`
  if (onlyExisting && !ours.length) return `${name} has no record, so the device may have been revoked`
  if (present && !others.length && ttl === held.ttl) return undefined
  // Vendor records add up, so one with a key of its own is no obstacle.
  const hasOtherKey = ours.some(({ text }) => keyIn(text) && keyIn(text) !== keyIn(txt))
  if (id && !replace && !beside && !present && hasOtherKey) return `${name} holds another key`
  if (!present && ours.length - others.length >= MAX_RECORDS)
    return `${name} already holds ${MAX_RECORDS} records`
  return { ...place, remove: [...others, ...ours.filter(({ text }) => text === txt)], add: { txt, ttl } }
}

const remedyFor = (blocked: Place[], { onlyExisting }: PlanOptions): string => {
  if (onlyExisting) return ''
  const sentences = [
    blocked.some(({ held }) => held.cname) &&
      '. To delete an alias and put the record in its place, use --replace',
    blocked.some(({ held }) => !held.cname) &&
      '. If the devices that are there should lose their identity, use --replace',
  ]
  return sentences.filter(Boolean).join('')
}

/** The edits that publish each entry at the place with its index. Throws if anything is in the way of any. */
export const planPublishing = (entries: readonly Entry[], places: Place[], options: PlanOptions): Edit[] => {
  const edits: Edit[] = []
  const conflicts: string[] = []
  const blocked: Place[] = []
  const askedAs = new Map<string, string>()
  for (const [i, entry] of entries.entries()) {
    const place = places[i] as Place
    const twin = askedAs.get(place.name) ?? entry.name
    askedAs.set(place.name, twin)
    if (twin !== entry.name) {
      conflicts.push(`${twin} and ${entry.name} both lead to ${place.name}: leave one out`)
      continue
    }
    const planned = planEntry(entry, place, options)
    if (typeof planned === 'string') {
      conflicts.push(planned)
      blocked.push(place)
    } else if (planned) edits.push(planned)
  }
  if (!conflicts.length) return edits
  throw saipError(
    'SAIP_NAME_TAKEN',
    `${conflicts.sort().join('\n')}\nNothing was published${remedyFor(blocked, options)}`,
  )
}

/** The edit that deletes every SAIP record at a place, or its alias, if it has any. */
export const planRemoval = (place: Place): Edit | undefined => {
  const remove = place.held.records.filter(({ text }) => isSaip(text))
  return remove.length || place.held.cname ? { ...place, remove } : undefined
}
