import { type FileHandle, open, stat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { syncFolder } from '../../system/durable.js'
import { fileError } from '../../system/errors.js'

interface OpenFile {
  handle: FileHandle
  /** Only a regular file has one. A pipe or a terminal can be neither synced nor rotated. */
  inode?: number
  /** The file may end in half a line, left by a crash or a failed write. */
  torn: boolean
}

const statOrNothing = (path: string) => stat(path).catch(() => undefined)

const openForAppending = async (path: string): Promise<OpenFile> => {
  // Opened for reading too, a pipe would never report that its reader has gone.
  if ((await statOrNothing(path))?.isFile() === false) return { handle: await open(path, 'a'), torn: false }
  const handle = await open(path, 'a+', 0o640)
  try {
    const { ino, size } = await handle.stat()
    // What a crashed run wrote may not be on disk yet, and it is about to count as stored.
    await handle.datasync()
    await syncFolder(dirname(path))
    const last = Buffer.from('\n')
    if (size) await handle.read(last, 0, 1, size - 1)
    return { handle, inode: ino, torn: last[0] !== 10 }
  } catch (error) {
    await handle.close()
    throw error
  }
}

/** For lines that depend on those before them, and so are made only when their turn has come. */
export interface WriteWatcher {
  begin(): void
  /** After `undone` none of the lines since `begin` is in the file. After `unknown` some may be. */
  end(outcome: 'written' | 'undone' | 'unknown'): void
}

/** One write to a regular file, once it is synced. */
export interface Written {
  start: number
  bytes: Buffer
  lines: number
}

type Line = string | (() => Promise<string>)

interface Waiting {
  line: Line
  onDurable?(): void
}

/** An append-only file of lines. Lines that arrive during one write share the next write and sync. */
export class LineLog {
  readonly #path: string
  #file: OpenFile
  #next: { lines: Waiting[]; written: Promise<void> } | undefined
  #idle: Promise<unknown> = Promise.resolve()
  watcher: WriteWatcher | undefined
  /** Called after `onDurable` of each of the lines, and before the next write. */
  onWritten: ((written: Written) => void) | undefined

  private constructor(path: string, file: OpenFile) {
    this.#path = path
    this.#file = file
  }

  static async open(path: string): Promise<LineLog> {
    try {
      return new LineLog(path, await openForAppending(path))
    } catch (error) {
      throw fileError(error, `open ${path} for appending`)
    }
  }

  get isRegularFile(): boolean {
    return this.#file.inode !== undefined
  }

  /** Resolves once the line is on disk. */
  append(line: Line, onDurable?: () => void): Promise<void> {
    if (!this.#next) {
      const lines: Waiting[] = []
      const written = this.#idle.then(() => this.#write(lines))
      this.#next = { lines, written }
      this.#idle = written.catch(() => {})
    }
    this.#next.lines.push({ line, onDurable })
    return this.#next.written
  }

  async close(): Promise<void> {
    await this.#idle
    await this.#file.handle.close()
  }

  /** Log rotation moves or deletes the file, and what is written to a deleted one is lost. Returns the size. */
  async #followRotation(): Promise<number | undefined> {
    const old = this.#file
    if (old.inode === undefined) return undefined
    const stats = await statOrNothing(this.#path)
    if (old.inode === stats?.ino) return stats.size
    if (this.watcher && stats?.isFile() === false)
      throw new Error('it is no longer a regular file, which receipts need; move it out of the way')
    this.#file = await openForAppending(this.#path)
    await old.handle.close()
    return (await this.#file.handle.stat()).size
  }

  async #write(waiting: Waiting[]): Promise<void> {
    this.#next = undefined
    const written = await this.#writeOrUndo(waiting)
    for (const { onDurable } of waiting) onDurable?.()
    if (written) this.onWritten?.(written)
  }

  async #writeOrUndo(waiting: Waiting[]): Promise<Written | undefined> {
    let size: number | undefined
    let hasBegun = false
    try {
      this.watcher?.begin()
      const lines: string[] = []
      for (const { line } of waiting) lines.push(typeof line === 'string' ? line : await line())
      size = await this.#followRotation()
      const file = this.#file
      hasBegun = true
      // Half a line that was there before is ended rather than cut off: nothing is taken from the user's file.
      const bytes = Buffer.from(`${file.torn && size !== 0 ? '\n' : ''}${lines.join('\n')}\n`)
      await file.handle.appendFile(bytes)
      if (file.inode !== undefined) await file.handle.datasync()
      file.torn = false
      this.watcher?.end('written')
      return size === undefined ? undefined : { start: size, bytes, lines: lines.length }
    } catch (error) {
      // These lines will be sent again, so any of them that did fit must go.
      const undone =
        size !== undefined &&
        (await this.#file.handle
          .truncate(size)
          .then(() => this.#file.handle.datasync())
          .then(
            () => true,
            () => false,
          ))
      this.#file.torn ||= !undone
      this.watcher?.end(undone || !hasBegun ? 'undone' : 'unknown')
      throw fileError(error, `write to ${this.#path}`)
    }
  }
}
