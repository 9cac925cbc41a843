import { type FileHandle, open } from 'node:fs/promises'
import { dirname } from 'node:path'
import { syncFolder } from '../../system/durable.js'
import { fileError } from '../../system/errors.js'

/** An append-only file of lines. Lines that arrive during one write share the next write and sync. */
export class LineLog {
  readonly #file: FileHandle
  readonly #path: string
  /** A pipe or a terminal cannot be synced. */
  readonly #durable: boolean
  /** The file may end in half a line, left by a crash or a failed write. */
  #torn: boolean
  #next: { lines: string[]; written: Promise<void> } | undefined
  #idle: Promise<unknown> = Promise.resolve()

  private constructor(file: FileHandle, path: string, durable: boolean, torn: boolean) {
    this.#file = file
    this.#path = path
    this.#durable = durable
    this.#torn = torn
  }

  static async open(path: string): Promise<LineLog> {
    try {
      const file = await open(path, 'a+', 0o640)
      const stats = await file.stat()
      if (!stats.isFile()) return new LineLog(file, path, false, false)
      await syncFolder(dirname(path))
      const last = Buffer.from('\n')
      if (stats.size) await file.read(last, 0, 1, stats.size - 1)
      return new LineLog(file, path, true, last[0] !== 10)
    } catch (error) {
      throw fileError(error, `open ${path} for appending`)
    }
  }

  /** Resolves once the line is on disk. */
  append(line: string): Promise<void> {
    if (!this.#next) {
      const lines: string[] = []
      const written = this.#idle.then(() => this.#write(lines))
      this.#next = { lines, written }
      this.#idle = written.catch(() => {})
    }
    this.#next.lines.push(line)
    return this.#next.written
  }

  async close(): Promise<void> {
    await this.#idle
    await this.#file.close()
  }

  async #write(lines: string[]): Promise<void> {
    this.#next = undefined
    // Half a line is ended rather than cut off: the file is the user's, and nothing is taken from it.
    const text = `${this.#torn ? '\n' : ''}${lines.join('\n')}\n`
    try {
      this.#torn = true
      await this.#file.appendFile(text)
      this.#torn = false
      if (this.#durable) await this.#file.datasync()
    } catch (error) {
      throw fileError(error, `write to ${this.#path}`)
    }
  }
}
