import { createReadStream } from 'node:fs'
import { saipError } from '../../../core/signing/error.js'
import { replaceFile } from '../../../system/durable.js'
import { codeOf, fileError } from '../../../system/errors.js'
import { linesOf } from '../../../system/lines.js'
import { LineLog } from '../line-log.js'
import type { KeptStanding, KeptStandings } from '../store.js'

const VERSION = 1
const MAX_LINE = 2 ** 20
/** The file is written afresh once it has this many lines more than twice those that it began with. */
const SPARE_LINES = 1000

/** JSON writes a revocation's `until`, which is Infinity, as null. */
const lineOf = (id: string, standing: KeptStanding | undefined): string =>
  JSON.stringify({ version: VERSION, id, ...standing })

const parse = (
  bytes: Buffer,
): { version?: number; id?: unknown; text?: unknown; until?: number } | undefined => {
  try {
    return JSON.parse(bytes.toString())
  } catch {
    return undefined
  }
}

/** Sanctions as lines of JSON. An id's last line is the one that holds. */
export class StandingsFile implements KeptStandings {
  readonly #path: string
  readonly #isOurs: boolean
  readonly #warn: (message: string) => void
  #log: LineLog | undefined
  #lines = 0
  #maxLines = SPARE_LINES
  #next: { lines: string[]; written: Promise<void> } | undefined
  #idle: Promise<unknown> = Promise.resolve()
  #isClosed = false

  /** A file that is not ours is only read. */
  constructor(path: string, isOurs: boolean, warn: (message: string) => void) {
    this.#path = path
    this.#isOurs = isOurs
    this.#warn = warn
  }

  async load(): Promise<Map<string, KeptStanding>> {
    const standings = new Map<string, KeptStanding>()
    const now = Date.now() / 1000
    let [lines, damaged] = [0, 0]
    try {
      for await (const { bytes } of linesOf(createReadStream(this.#path), MAX_LINE)) {
        const { version = 0, id, text, until } = parse(bytes) ?? {}
        if (version > VERSION)
          throw saipError('SAIP_NEWER_FORMAT', `${this.#path} was written by a later release. Upgrade`)
        lines++
        if (typeof id !== 'string') damaged++
        else if (typeof text !== 'string' || (until ?? Infinity) < now) standings.delete(id)
        else standings.set(id, { text, until: until ?? Infinity })
      }
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw fileError(error, `read ${this.#path}`)
    }
    if (damaged)
      this.#warn(`${this.#path} has lines that cannot be read: ${damaged}. Check \`saip sanctions\``)
    this.#lines = lines
    this.#maxLines = damaged ? 0 : 2 * standings.size + SPARE_LINES
    return standings
  }

  async save(id: string, standing: KeptStanding | undefined): Promise<void> {
    if (!this.#isOurs || this.#isClosed) throw new Error(`This collector does not hold ${this.#path}`)
    if (!this.#next) {
      const lines: string[] = []
      const written = this.#idle.then(() => this.#write(lines))
      this.#next = { lines, written }
      this.#idle = written.catch(() => {})
    }
    this.#next.lines.push(lineOf(id, standing))
    return this.#next.written
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await this.#idle
    await this.#log?.close()
  }

  async #write(lines: string[]): Promise<void> {
    this.#next = undefined
    this.#log ??= await LineLog.open(this.#path)
    await this.#log.append(lines.join('\n'))
    this.#lines += lines.length
    if (this.#lines > this.#maxLines) await this.#shorten()
  }

  /** The open log follows the new file, as it follows a rotation. */
  async #shorten(): Promise<void> {
    try {
      const standings = [...(await this.load())]
      await replaceFile(this.#path, standings.map(([id, standing]) => `${lineOf(id, standing)}\n`).join(''))
      this.#lines = standings.length
      this.#maxLines = 2 * standings.length + SPARE_LINES
    } catch {
      // The long file says the same.
      this.#maxLines = this.#lines + SPARE_LINES
    }
  }
}
