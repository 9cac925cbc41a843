import { saipError } from '../core/signing/error.js'
import { parentOf, plainName } from '../dns/source.js'
import { inParallel } from '../system/parallel.js'
import type { Entry } from './manifest.js'
import {
  checkPlanOptions,
  givesKey,
  type Place,
  type PlanOptions,
  planPublishing,
  planRemoval,
} from './plan.js'
import {
  doubledNames,
  planRevoking,
  type RevokeSummary,
  targetsOf,
  wildcardGivesKey,
} from './plan-revoking.js'
import type { UpdateOptions } from './update-options.js'
import { READS_AT_ONCE, ZoneEditor } from './zone-editor.js'

export type { RevokeSummary }

export interface PublishOptions extends UpdateOptions, PlanOptions {}

export interface PublishSummary {
  added: number
  /** Names that held another record, or another TTL. */
  changed: number
  unchanged: number
}

/**
 * Publishes records by dynamic update, and reads each one back. It changes nothing if any name holds
 * another key. Running it again changes nothing, and running it after a crash finishes the job.
 */
export const publish = async (
  entries: readonly Entry[],
  options: PublishOptions,
): Promise<PublishSummary> => {
  checkPlanOptions(options)
  return ZoneEditor.use(options, async (editor) => {
    const places = await editor.read(entries.map(({ name }) => plainName(name)))
    const edits = planPublishing(entries, places, options)
    await editor.apply(edits, places)
    const changed = edits.filter(({ remove, held }) => remove.length || held.cname).length
    return { added: edits.length - changed, changed, unchanged: entries.length - edits.length }
  })
}

/** The TXT records for a name, read as `publish` reads them: with the key, and so in the key's view. */
export const lookUpPublished = (
  name: string,
  options: UpdateOptions,
): Promise<{ records: string[]; ttl: number }> =>
  ZoneEditor.use(options, async (editor) => {
    const { name: end, texts, ttl } = await editor.served(name)
    if (texts) return { records: texts, ttl }
    throw saipError(
      'SAIP_UPDATE_REFUSED',
      `The record of ${name} lives at ${end}, which ${options.server} does not hold. Name that zone's primary, or give --resolver`,
    )
  })

/** A wildcard answers for a name that is gone. `ids` has one id for each parent of such names. */
const checkWildcards = async (editor: ZoneEditor, ids: Map<string, string>, options: UpdateOptions) => {
  for (const [parent, id] of ids) {
    const star = `*.${parent}`
    const { name, texts } = await editor.served(star)
    if (texts?.some(givesKey)) throw wildcardGivesKey(id)
    if (!texts && name !== star)
      options.onWarning?.(
        `A wildcard makes ${id} an alias for ${name}, which this server does not hold. Check that there is no SAIP record at that name`,
      )
  }
}

const firstOf = (names: string[]): string =>
  `${names.sort()[0]}${names.length > 1 ? ` and ${names.length - 1} more` : ''}`

/** The key reaches one view of the zone, and verifiers may be shown another. */
const checkOtherViews = async (editor: ZoneEditor, names: string[], options: UpdateOptions) => {
  const live: string[] = []
  const sentOn: string[] = []
  const unchecked: string[] = []
  const check = async (name: string): Promise<void> => {
    const { name: end, texts, isElsewhere } = await editor.servedUnsigned(name)
    if (texts?.some(givesKey)) live.push(name)
    if (!isElsewhere) return
    // Where the key's view leads the same way, that is a wildcard, which has its own warning.
    const withKey = await editor.served(name)
    if (withKey.texts || withKey.name !== end) sentOn.push(end === name ? name : `${name} (to ${end})`)
  }
  // The records are deleted by now, so a failure here is only a warning.
  await inParallel(names, READS_AT_ONCE, (name) => check(name).catch(() => void unchecked.push(name)))
  const warn = (what: string, found: string[], remedy: string): void => {
    if (found.length) options.onWarning?.(`A query without the TSIG key ${what} ${firstOf(found)}. ${remedy}`)
  }
  warn('still finds a key at', live, 'If the server has views, revoke with the key of each')
  warn('is sent elsewhere for', sentOn, 'Check that there is no SAIP record there')
  warn('failed for', unchecked, 'If the server has views, check each')
}

/** Deletes every SAIP record, or the alias, at each id's name. An id may be in upper case, or be its record's name. */
export const revoke = async (ids: readonly string[], options: UpdateOptions): Promise<RevokeSummary> => {
  const targets = targetsOf(ids)
  return ZoneEditor.use(options, async (editor) => {
    const places = new Map<string, Place>()
    const placeOf = (name: string) => places.get(name) as Place
    const read = async (names: string[]): Promise<Place[]> => {
      const found = await editor.read(names)
      for (const [i, name] of names.entries()) places.set(name, found[i] as Place)
      return found
    }
    const usual = await read(targets.map(({ name }) => name))
    await read(targets.flatMap((target) => doubledNames(target, placeOf)))
    const { edits, summary } = planRevoking(targets, placeOf)
    await editor.apply(edits, usual)
    for (const target of targets.filter(({ pasted }) => !pasted)) {
      for (const name of doubledNames(target, placeOf).filter((each) => planRemoval(placeOf(each))))
        options.onWarning?.(
          `${target.id} has no record at its own name, but one at ${name}, which ${options.dryRun ? 'would be' : 'is'} deleted`,
        )
    }

    const idsByParent = new Map(targets.map(({ id, name }) => [parentOf(placeOf(name).name), id]))
    await checkWildcards(editor, idsByParent, options)
    if (options.dryRun || !options.onWarning) return summary
    for (const { name, held } of edits) {
      if (held.cname)
        options.onWarning(`The alias ${name} is deleted. The record that it led to, at ${held.cname}, stays`)
    }
    if (editor.readUnsigned)
      options.onWarning(
        `${options.server} refuses signed queries, so nothing proves that no wildcard or other zone still gives a key. To be sure, run this again with the primary`,
      )
    await checkOtherViews(editor, [...places.keys()], options)
    return summary
  })
}
