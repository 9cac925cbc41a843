import { isUtf8 } from 'node:buffer'
import { createReadStream } from 'node:fs'
import { open, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { replaceFile, syncFolder } from '../../system/durable.js'
import { linesOf } from '../../system/lines.js'
import { type Route, type StoredMessage, timeIfSet } from './message.js'
import { withSpare } from './spare.js'

/** A message that the receiver refused while it took others. */
export interface SetAsideMessage extends Route {
  /** Its id. */
  message: string
  reason: string
  body: Buffer
  /** When it was queued and when it was set aside, in Unix seconds, where that is known. */
  queued?: number
  setAside?: number
}

/** Oldest first. Nothing adds to the first any more. */
const FILES = ['set-aside.old.jsonl', 'set-aside.jsonl']
/** JSON may take six bytes for each of a message's. */
const MAX_LINE = 8 * 2 ** 20

export const setAsidePath = (dir: string): string => join(dir, 'set-aside.jsonl')

const sizeOf = async (path: string): Promise<number> => (await stat(path).catch(() => undefined))?.size ?? 0

const parseLine = (line: Buffer): SetAsideMessage | undefined => {
  try {
    const { version: _, encoding, body, ...rest } = JSON.parse(line.toString())
    const isWhole = /^[\w-]{16}$/.test(rest.message) && typeof rest.to === 'string'
    return isWhole ? { ...rest, body: Buffer.from(body, encoding) } : undefined
  } catch {
    return undefined
  }
}

const appendLine = async (path: string, line: string): Promise<void> => {
  const file = await open(path, 'a+', 0o600)
  const { size } = await file.stat()
  try {
    const { buffer } = await file.read(Buffer.from('\n'), 0, 1, Math.max(0, size - 1))
    await file.appendFile(`${buffer[0] === 10 ? '' : '\n'}${line}\n`)
    await file.datasync()
  } catch (error) {
    await file.truncate(size).catch(() => {})
    throw error
  } finally {
    await file.close()
  }
}

/** The messages that an outbox has set aside, as lines of JSON. Reading needs no lock. */
export class SetAside {
  /** On disk. They count toward the outbox's limit. */
  bytes = 0
  readonly #dir: string
  #idle: Promise<unknown> = Promise.resolve()

  private constructor(dir: string) {
    this.#dir = dir
  }

  static async open(dir: string): Promise<SetAside> {
    const opened = new SetAside(dir)
    await opened.#measure()
    return opened
  }

  /** Half a line, as a power cut leaves, is passed over: its message is still in the queue. */
  async *read(): AsyncGenerator<SetAsideMessage> {
    for (const path of await this.#paths()) {
      for await (const { bytes } of linesOf(createReadStream(path), MAX_LINE)) {
        const message = parseLine(bytes)
        if (message) yield message
      }
    }
  }

  add({ id, route, body, at }: StoredMessage, reason: string): Promise<void> {
    const about = { version: 1, message: id, reason, ...JSON.parse(route), queued: at, setAside: timeIfSet() }
    const lineIn = (encoding: 'utf8' | 'base64'): string =>
      JSON.stringify({ ...about, body: body.toString(encoding), encoding })
    const plain = lineIn(isUtf8(body) ? 'utf8' : 'base64')
    const shortest = (): string => {
      const coded = lineIn('base64')
      return Buffer.byteLength(coded) < Buffer.byteLength(plain) ? coded : plain
    }
    return this.#change(() =>
      withSpare(this.#dir, (isTight) => appendLine(setAsidePath(this.#dir), isTight ? shortest() : plain)),
    )
  }

  /** Takes out the messages that `goes` picks, and returns how many. It hears of each line's size too. */
  remove(goes: (message: SetAsideMessage | undefined, bytes: number) => boolean): Promise<number> {
    return this.#change(async () => {
      let removed = 0
      for (const path of await this.#paths()) {
        // The picking comes first, so that emptying a file needs no room on the disk.
        const kept = new Set<number>()
        for await (const { bytes, number } of linesOf(createReadStream(path), MAX_LINE)) {
          const message = parseLine(bytes)
          if (!goes(message, bytes.length + 1)) kept.add(number)
          else if (message) removed++
        }
        await (kept.size ? replaceFile(path, keptLines(path, kept)) : rm(path))
      }
      return removed
    })
  }

  #change<T>(action: () => Promise<T>): Promise<T> {
    const changed = this.#idle.then(async () => {
      const result = await action()
      await syncFolder(this.#dir)
      await this.#measure()
      return result
    })
    this.#idle = changed.catch(() => {})
    return changed
  }

  async #measure(): Promise<void> {
    const sizes = await Promise.all(FILES.map((name) => sizeOf(join(this.#dir, name))))
    this.bytes = sizes.reduce((sum, size) => sum + size)
  }

  async #paths(): Promise<string[]> {
    const paths: string[] = []
    for (const name of FILES) if (await sizeOf(join(this.#dir, name))) paths.push(join(this.#dir, name))
    return paths
  }
}

async function* keptLines(path: string, kept: Set<number>): AsyncGenerator<Buffer> {
  for await (const { bytes, number } of linesOf(createReadStream(path), MAX_LINE))
    if (kept.has(number)) yield Buffer.concat([bytes, Buffer.from('\n')])
}
