import { checkId, recordName } from '../core/id.js'
import { saipError } from '../core/signing/error.js'
import type { Held } from '../dns/primary.js'
import { MAX_RECORDS } from '../dns/source.js'
import { DEFAULT_TTL, ttlOption } from '../dns/zone-write.js'
import { badOption } from '../system/errors.js'
import type { Entry } from './manifest.js'
import { type Edit, isSaip, keyIn, type UpdateOptions, ZoneEditor } from './zone-editor.js'

export interface PublishOptions extends UpdateOptions {
  /** The default is what the name has already, or else 300. */
  ttl?: number
  /** Remove every other SAIP record at each name, whatever its key. */
  replace?: boolean
  /** Keep the other records, and their TTL: the first step of a rotation. */
  beside?: boolean
  /** Refuse a name that holds no record, so that a revoked device is not brought back. */
  onlyExisting?: boolean
}

export interface PublishSummary {
  added: number
  /** Names that held another record, or another TTL. */
  changed: number
  unchanged: number
}

export interface RevokeSummary {
  revoked: number
  /** Ids that had no record. */
  absent: string[]
  /** For how many more seconds a cache may still hold a deleted record. */
  ttl: number
}

const planEntry = (
  { id, name, txt }: Entry,
  held: Held,
  options: PublishOptions,
): Edit | string | undefined => {
  const { replace, beside } = options
  const ours = held.records.filter(({ text }) => isSaip(text))
  const present = ours.some(({ text }) => text === txt)
  const ttl =
    (beside && held.records.length ? held.ttl : options.ttl) ?? (held.records.length ? held.ttl : DEFAULT_TTL)
  const sameKey = ours.filter(({ text }) => keyIn(text) === keyIn(txt))
  const others = (replace ? ours : beside || present ? [] : sameKey).filter(({ text }) => text !== txt)

  if (options.onlyExisting && !ours.length)
    return `${name} has no record, so the device may have been revoked`
  if (held.cname && !replace) return `${name} is an alias for ${held.cname}`
  if (present && !others.length && ttl === held.ttl) return undefined
  // Vendor records add up, so one with a key of its own is no obstacle.
  if (
    id &&
    !replace &&
    !beside &&
    !present &&
    ours.some(({ text }) => keyIn(text) && keyIn(text) !== keyIn(txt))
  ) {
    return `${name} holds another key`
  }
  if (!present && ours.length - others.length >= MAX_RECORDS)
    return `${name} already holds ${MAX_RECORDS} records`
  return { name, held, remove: [...others, ...ours.filter(({ text }) => text === txt)], add: { txt, ttl } }
}

/**
 * Publishes records by dynamic update, and reads each one back. It changes nothing if any name holds
 * another key. Running it again changes nothing, and running it after a crash finishes the job.
 */
export const publish = async (
  entries: readonly Entry[],
  options: PublishOptions,
): Promise<PublishSummary> => {
  if (options.replace && options.beside)
    badOption('A record can replace the others or stand beside them, not both')
  ttlOption(options.ttl)
  return ZoneEditor.use(options, async (editor) => {
    const conflicts: string[] = []
    const edits = await editor.plan(entries, (entry, held) => {
      const planned = planEntry(entry, held, options)
      return typeof planned === 'string' ? void conflicts.push(planned) : planned
    })
    if (conflicts.length) {
      throw saipError(
        'SAIP_NAME_TAKEN',
        `${conflicts.sort().join('\n')}\nNothing was published. If the devices that are there should lose their identity, use --replace`,
      )
    }
    await editor.apply(edits)
    const changed = edits.filter(({ remove, held }) => remove.length || held.cname).length
    return { added: edits.length - changed, changed, unchanged: entries.length - edits.length }
  })
}

/** Deletes every SAIP record, or the alias, at each id's name. */
export const revoke = async (ids: readonly string[], options: UpdateOptions): Promise<RevokeSummary> => {
  const items = [...new Set(ids)].map((id) => ({ id: checkId(id), name: recordName(id) }))
  return ZoneEditor.use(options, async (editor) => {
    const absent: string[] = []
    const edits = await editor.plan(items, ({ id, name }, held) => {
      const remove = held.records.filter(({ text }) => isSaip(text))
      return remove.length || held.cname ? { name, held, remove } : void absent.push(id)
    })
    await editor.apply(edits)
    for (const { id, name } of items) {
      if (!(await editor.wildcardOver(name)).answers.some((text) => isSaip(text) && keyIn(text))) continue
      throw saipError(
        'SAIP_NAME_TAKEN',
        `A wildcard record still gives ${id} a key. Delete the wildcard to revoke it`,
      )
    }
    return {
      revoked: edits.length,
      absent: absent.sort(),
      ttl: edits.reduce((most, { held }) => Math.max(most, held.ttl), 0),
    }
  })
}
