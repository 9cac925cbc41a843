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
  /** Its own record, and any other that may be meant. */
  names: [string, ...string[]]
}

/**
 * `x1._saip.acme.example` is most likely the pasted name of x1's record. But it is also an id, whose record is at
 * `x1._saip._saip.acme.example`, and such records have been published.
 */
const targetOf = (text: string): Target => {
  const typed = typeof text === 'string' ? typedName(text) : text
  const id = checkId(typeof typed === 'string' ? idOfRecordName(typed) : typed)
  const mayBeDoubled = id !== typed && idOfRecordName(id) === id && isId(typed)
  return { id, names: mayBeDoubled ? [recordName(id), recordName(typed)] : [recordName(id)] }
}

export const targetsOf = (ids: readonly string[]): Target[] => [...new Set(ids)].map(targetOf)

export const namesOf = (targets: Target[]): string[] => [...new Set(targets.flatMap(({ names }) => names))]

/** `placeOf` gives the place of each of the targets' names. */
export const planRevoking = (
  targets: Target[],
  placeOf: (name: string) => Place,
): { edits: Edit[]; summary: RevokeSummary } => {
  const byName = new Map<string, Edit>()
  const absent = new Set<string>()
  for (const { id, names } of targets) {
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
