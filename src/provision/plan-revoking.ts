// Which records someone means by the ids that they typed or pasted. There is no I/O here.

import { checkId, isId, recordName } from '../core/id.js'
import { saipError } from '../core/signing/error.js'
import { idOfRecordName, typedName } from '../system/typed-id.js'
import { type Edit, type Place, planRemoval } from './plan.js'

export interface RevokeSummary {
  revoked: number
  /** Ids that had no record. */
  absent: string[]
  /** For how many more seconds a cache may still hold a deleted record. */
  ttl: number
}

export interface Target {
  id: string
  /** The name of its record. */
  name: string
  /** Whether it was given as that name. */
  pasted: boolean
}

type PlaceOf = (name: string) => Place

const targetOf = (text: string): Target => {
  const typed = typedName(`${text}`)
  const id = checkId(idOfRecordName(typed))
  return { id, name: recordName(id), pasted: id !== typed }
}

export const targetsOf = (ids: readonly string[]): Target[] => [...new Set(ids)].map(targetOf)

/**
 * A record's name is also an id. Where `x1._saip.acme.example` was provisioned as one, its record is at
 * `x1._saip._saip.acme.example`. This gives that name, if the target may mean it.
 */
export const doubledNames = ({ id, name, pasted }: Target, placeOf: PlaceOf): string[] => {
  const isDoubled = idOfRecordName(id) !== id
  return !isDoubled && isId(name) && (pasted || !planRemoval(placeOf(name))) ? [recordName(name)] : []
}

/** `placeOf` gives the place of each target's name, and of its doubled names. */
export const planRevoking = (
  targets: Target[],
  placeOf: PlaceOf,
): { edits: Edit[]; summary: RevokeSummary } => {
  const byName = new Map<string, Edit>()
  const absent = new Set<string>()
  for (const target of targets) {
    const { id } = target
    const names = [target.name, ...doubledNames(target, placeOf)]
    const [edit, second] = names.flatMap((name) => planRemoval(placeOf(name)) ?? [])
    if (second) {
      throw saipError(
        'SAIP_BAD_ID',
        `Both ${names.join(' and ')} hold a record, so nothing was revoked. Give ${id} for the first, and the whole name for the second`,
      )
    }
    if (edit) byName.set(edit.name, edit)
    else absent.add(id)
  }
  const edits = [...byName.values()]
  const ttl = edits.reduce((most, { held }) => Math.max(most, held.ttl), 0)
  return { edits, summary: { revoked: edits.length, absent: [...absent].sort(), ttl } }
}

export const wildcardGivesKey = (id: string): Error =>
  saipError('SAIP_NAME_TAKEN', `A wildcard record still gives ${id} a key. Delete the wildcard to revoke it`)
