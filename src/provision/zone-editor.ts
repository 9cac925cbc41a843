// What publishing and revoking share: read each name, send the changes in batches, and read them back.

import { randomBytes } from 'node:crypto'
import { splitParams } from '../core/params.js'
import { txtStrings } from '../core/record-write.js'
import { saipError } from '../core/signing/error.js'
import { type Held, Primary } from '../dns/primary.js'
import { readTsigKey } from '../dns/tsig.js'
import { CLASS, resourceRecord, shortStrings, TYPE } from '../dns/wire.js'
import { readEndpoint } from '../system/endpoint.js'
import { countOption } from '../system/errors.js'
import { inParallel } from '../system/parallel.js'

export interface UpdateOptions {
  /** The zone's primary server, as `IP` or `IP:PORT`. */
  server: string
  /** The text of a BIND key file, or `hmac-sha256:name:secret`. */
  tsig: string
  /** Read the zone and count what would change, but change nothing. */
  dryRun?: boolean
  /** How many names one update may change. The default is 500. */
  batchSize?: number
  onProgress?(done: number, total: number, phase: 'reading' | 'updating'): void
}

/** One name's change: what it holds now, what of that goes, and what comes. */
export interface Edit {
  name: string
  held: Held
  remove: Held['records']
  add?: { txt: string; ttl: number }
}

const READS_AT_ONCE = 100
/** A message over TCP has at most 65,535 bytes, and one more edit of the usual size must fit. */
const BATCH_BYTES = 60_000

/** Whether a record is meant as ours, even if it is damaged. */
export const isSaip = (text: string): boolean => /v\s*=\s*saip1/i.test(text)

export const keyIn = (text: string): string | undefined =>
  splitParams(text)
    .find(([name]) => name === 'pk')?.[1]
    ?.replace(/\+/g, '-')
    .replace(/\//g, '_')
    .replace(/=/g, '')

/** The update holds only if the name is still as it was read, so two factories cannot overwrite each other. */
const conditionsOf = ({ name, held }: Edit): Buffer[] =>
  held.records.length
    ? held.records.map(({ data }) => resourceRecord(name, TYPE.TXT, CLASS.IN, 0, data))
    : [resourceRecord(name, TYPE.TXT, CLASS.NONE)]

const changesOf = ({ name, held, remove, add }: Edit): Buffer[] => [
  ...(held.cname ? [resourceRecord(name, TYPE.CNAME, CLASS.ANY)] : []),
  ...remove.map(({ data }) => resourceRecord(name, TYPE.TXT, CLASS.NONE, 0, data)),
  ...(add ? [resourceRecord(name, TYPE.TXT, CLASS.IN, add.ttl, shortStrings(txtStrings(add.txt)))] : []),
]

const describe = ({ records, cname }: Held): string =>
  JSON.stringify([cname, records.map(({ text }) => text).sort()])

/** Where the devices of one domain live: `_saip.<domain>`. */
const parentOf = (name: string): string => name.slice(name.lastIndexOf('_saip.'))

export class ZoneEditor {
  readonly #primary: Primary
  readonly #options: UpdateOptions
  readonly #batchSize: number
  readonly #parents = new Map<string, Promise<{ zone: string; wildcard: Held }>>()

  private constructor(options: UpdateOptions) {
    this.#options = options
    this.#batchSize = countOption('batchSize', options.batchSize, 500)
    this.#primary = new Primary(readEndpoint(options.server, 53), readTsigKey(options.tsig))
  }

  static async use<T>(options: UpdateOptions, action: (editor: ZoneEditor) => Promise<T>): Promise<T> {
    const editor = new ZoneEditor(options)
    return action(editor).finally(() => editor.#primary.close())
  }

  /** What a wildcard answers for the names beside this one. */
  async wildcardOver(name: string): Promise<Held> {
    return (await this.#parent(name)).wildcard
  }

  /** What the name itself holds. */
  async read(name: string): Promise<Held> {
    const wildcard = await this.wildcardOver(name)
    const held = await this.#primary.read(name)
    return describe(held) === describe(wildcard) ? { records: [], ttl: 0, answers: [] } : held
  }

  /** Reads every item's name, and gathers the edits that `plan` asks for. */
  async plan<T extends { name: string }>(
    items: readonly T[],
    plan: (item: T, held: Held) => Edit | undefined,
  ): Promise<Edit[]> {
    const edits: Edit[] = []
    let done = 0
    await inParallel(items, READS_AT_ONCE, async (item) => {
      const edit = plan(item, await this.read(item.name))
      if (edit) edits.push(edit)
      this.#options.onProgress?.(++done, items.length, 'reading')
    })
    return edits
  }

  async apply(edits: Edit[]): Promise<void> {
    if (this.#options.dryRun) {
      // An update of nothing still shows whether the server takes the key.
      for (const parent of this.#parents.values()) await this.#primary.update((await parent).zone, [], [])
      return
    }
    for (let done = 0; done < edits.length; ) {
      const batch = await this.#nextBatch(edits, done)
      await this.#primary.update(batch.zone, batch.conditions, batch.changes)
      // Which wildcard answers depends on which names exist.
      this.#parents.clear()
      await inParallel(edits.slice(done, done + batch.count), READS_AT_ONCE, (edit) => this.#readBack(edit))
      done += batch.count
      this.#options.onProgress?.(done, edits.length, 'updating')
    }
  }

  async #nextBatch(edits: Edit[], from: number) {
    const { zone } = await this.#parent((edits[from] as Edit).name)
    const batch = { zone, conditions: [] as Buffer[], changes: [] as Buffer[], count: 0 }
    let size = 0
    for (const edit of edits.slice(from, from + this.#batchSize)) {
      const [conditions, changes] = [conditionsOf(edit), changesOf(edit)]
      size += [...conditions, ...changes].reduce((sum, bytes) => sum + bytes.length, 0)
      if (batch.count && (size > BATCH_BYTES || (await this.#parent(edit.name)).zone !== zone)) break
      if (size > BATCH_BYTES)
        throw saipError('SAIP_TOO_LARGE', `${edit.name} holds too much for one update. Clear it by hand`)
      batch.conditions.push(...conditions)
      batch.changes.push(...changes)
      batch.count++
    }
    return batch
  }

  /** A server may answer NOERROR and yet pass over a change, as it does one that its policy forbids. */
  async #readBack({ name, remove, add }: Edit): Promise<void> {
    const { records, cname } = add ? await this.#primary.read(name) : await this.read(name)
    const texts = records.map(({ text }) => text)
    if (
      !cname &&
      (!add || texts.includes(add.txt)) &&
      remove.every(({ text }) => text === add?.txt || !texts.includes(text))
    )
      return
    throw saipError(
      'SAIP_UPDATE_REFUSED',
      `The server took the update of ${name}, but does not serve it. Check that it is the primary, and see its log`,
    )
  }

  #parent(name: string): Promise<{ zone: string; wildcard: Held }> {
    const parent = parentOf(name)
    const look = async () => ({
      zone: await this.#primary.zoneOf(parent),
      wildcard: await this.#primary.read(`probe-${randomBytes(8).toString('hex')}.${parent}`),
    })
    if (!this.#parents.has(parent)) this.#parents.set(parent, look())
    return this.#parents.get(parent) as ReturnType<typeof look>
  }
}
