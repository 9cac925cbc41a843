// What publishing and revoking share: read each name, send the changes in batches, and read them back.
//
// The answer to a query may come from a wildcard, from another view, or from a secondary that lags. The conditions
// of an update are judged by the primary itself, in the key's view. So those have the last word on what a name holds.

import { saipError } from '../core/signing/error.js'
import { follow, locate, type Served, zoneOf } from '../dns/authority.js'
import { type Held, NOTHING } from '../dns/held.js'
import { Primary } from '../dns/primary.js'
import { parentOf } from '../dns/source.js'
import { countOption } from '../system/errors.js'
import { inParallel } from '../system/parallel.js'
import type { Edit, Place } from './plan.js'
import type { UpdateOptions } from './update-options.js'
import { changesOf, inBatches, outcomeOf, rehearsalOf } from './update-parts.js'

export const READS_AT_ONCE = 100
const BATCH_SIZE = 500

const describe = ({ records, cname }: Held): string =>
  JSON.stringify([cname, records.map(({ text }) => text).sort()])

const isEmpty = ({ records, cname }: Held): boolean => !records.length && !cname

const remembered = <T>(known: Map<string, T>, key: string, find: () => T): T => {
  if (!known.has(key)) known.set(key, find())
  return known.get(key) as T
}

export class ZoneEditor {
  readonly #primary: Primary
  readonly #options: UpdateOptions
  readonly #batchSize: number
  // These have an entry for each domain of one run.
  readonly #zones = new Map<string, Promise<string>>()
  readonly #wildcards = new Map<string, Promise<string>>()
  #toldOfDname = false

  private constructor(options: UpdateOptions) {
    this.#options = options
    this.#batchSize = countOption('batchSize', options.batchSize, BATCH_SIZE)
    this.#primary = new Primary(options)
  }

  static async use<T>(options: UpdateOptions, action: (editor: ZoneEditor) => Promise<T>): Promise<T> {
    const editor = new ZoneEditor(options)
    return action(editor).finally(() => editor.#primary.close())
  }

  /** Whether some answer had to be taken without a signature. */
  get readUnsigned(): boolean {
    return this.#primary.readUnsigned
  }

  /** What a verifier in the key's view finds for a name. */
  served(name: string): Promise<Served> {
    return follow((asked, type) => this.#primary.ask(asked, type), name)
  }

  /** What one finds that asks from this machine without the key. */
  servedUnsigned(name: string): Promise<Served> {
    return follow((asked, type) => this.#primary.askUnsigned(asked, type), name)
  }

  /** For each name in turn, where its records live and what the primary has there. */
  async read(names: readonly string[]): Promise<Place[]> {
    const places = new Array<Place>(names.length)
    const likeWildcard = new Map<Place, Held>()
    let done = 0
    await inParallel([...names.entries()], READS_AT_ONCE, async ([i, asked]) => {
      const { name, held, isApex } = await locate(this.#primary, asked)
      const place = { name, zone: isApex ? name : await this.#zoneOf(name), held }
      if (await this.#isLikeWildcard(place)) {
        likeWildcard.set(place, held)
        place.held = NOTHING
      }
      places[i] = place
      this.#options.onProgress?.(++done, names.length, 'reading')
    })
    for await (const place of this.#deniedByPrimary(places)) {
      // A name may have a record of its own that is the same as the wildcard's.
      const own = likeWildcard.get(place)
      if (own) place.held = own
      if (!own || (await this.#firstDenied([place]))) throw this.#outOfDate(place.name)
    }
    const moved = places.findIndex(({ name }, i) => name !== names[i])
    if (moved >= 0 && !this.#toldOfDname) {
      this.#toldOfDname = true
      this.#options.onWarning?.(
        `A DNAME puts records under other names: that of ${names[moved]} lives at ${places[moved]?.name}`,
      )
    }
    return places
  }

  /** Makes the edits. A dry run that has none tries the key on all the `places` that were read. */
  async apply(edits: Edit[], places: Place[]): Promise<void> {
    if (this.#options.dryRun) {
      const tried = edits.length ? edits : places.map((place) => ({ ...place, remove: [] }))
      for (const { zone, changes } of inBatches(tried, this.#batchSize, rehearsalOf))
        await this.#primary.update(zone, [], changes)
      return
    }
    let done = 0
    let lagging: Place | undefined
    for (const { zone, items, conditions, changes } of inBatches(edits, this.#batchSize, changesOf)) {
      if (!(await this.#primary.update(zone, conditions, changes))) {
        throw saipError(
          'SAIP_UPDATE_REFUSED',
          `Someone else changed a record in ${zone} meanwhile, after ${done} of ${edits.length} names were updated. Run this again`,
        )
      }
      // Which wildcard answers depends on which names exist.
      this.#wildcards.clear()
      const unserved = await this.#readBack(items.map(outcomeOf))
      lagging ??= unserved
      done += items.length
      this.#options.onProgress?.(done, edits.length, 'updating')
    }
    if (lagging)
      this.#options.onWarning?.(
        `${this.#primary.shown} does not serve the change to ${lagging.name} yet, though the zone's primary confirms it. A secondary lags like that, and so does inline signing: check that it catches up`,
      )
  }

  /**
   * A server may answer NOERROR and yet pass over a change, as BIND does one beyond its policy's count.
   * Resolves with a place that the primary has changed, but that this server does not serve so yet.
   */
  async #readBack(expected: Place[]): Promise<Place | undefined> {
    const unserved: Place[] = []
    await inParallel(expected, READS_AT_ONCE, async (place) => {
      const { held } = await locate(this.#primary, place.name)
      if (describe(held) === describe(place.held)) return
      if (!isEmpty(place.held) || !(await this.#isLikeWildcard({ ...place, held }))) unserved.push(place)
    })
    // What looks like a wildcard's answer may be a record that stayed, so a deletion is always confirmed.
    const sure = !unserved.length && !this.#primary.readUnsigned
    const denied = await this.#firstDenied(sure ? expected.filter(({ held }) => isEmpty(held)) : expected)
    if (!denied) return unserved[0]
    throw saipError(
      'SAIP_UPDATE_REFUSED',
      `The server took the update of ${denied.name}, but the zone does not hold what was sent. See its log, and any count in its update-policy`,
    )
  }

  /** The places that do not hold what they say on the primary. A batch that fails is halved until they are found. */
  async *#deniedByPrimary(places: Place[]): AsyncGenerator<Place> {
    for (const { zone, items, conditions } of inBatches(places, BATCH_SIZE)) {
      if (await this.#primary.update(zone, conditions, [])) continue
      if (items.length === 1) yield* items
      else {
        const half = items.length >> 1
        yield* this.#deniedByPrimary(items.slice(0, half))
        yield* this.#deniedByPrimary(items.slice(half))
      }
    }
  }

  async #firstDenied(places: Place[]): Promise<Place | undefined> {
    return (await this.#deniedByPrimary(places).next()).value
  }

  #outOfDate(name: string): Error {
    return saipError(
      'SAIP_UPDATE_REFUSED',
      `${this.#primary.shown} serves something else for ${name} than the zone's primary holds, so nothing was changed. It is a secondary that lags or has another view, or someone changed the record meanwhile. Name the primary, or run this again`,
    )
  }

  /** The devices of one domain share a zone. Its vendor record, at `_saip.<domain>`, may be that zone's apex. */
  #zoneOf(name: string): Promise<string> {
    const asked = name.startsWith('_saip.') ? name : parentOf(name)
    return remembered(this.#zones, asked, () => zoneOf(this.#primary, asked))
  }

  /** Whether a name that does not exist gets the same answer. `*` is such a name, or else the wildcard itself. */
  async #isLikeWildcard({ name, zone, held }: Place): Promise<boolean> {
    if (isEmpty(held) || name === zone) return false
    const star = `*.${parentOf(name)}`
    const look = async () => describe((await locate(this.#primary, star)).held)
    return describe(held) === (await remembered(this.#wildcards, star, look))
  }
}
