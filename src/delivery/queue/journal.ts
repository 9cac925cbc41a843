import { type FileHandle, open, readFile } from 'node:fs/promises'
import { replaceFile } from '../../system/durable.js'
import { codeOf, isDiskFull } from '../../system/errors.js'
import { readFrames, writeFrame } from './frames.js'

const MAX_SIZE = 65536

/** A small value that changes often. Each save appends the whole of it, and the last intact copy counts. */
export class Journal<State extends object> {
  readonly state: State
  /** Some of the file could not be read, so `state` may be older than what was last saved. */
  readonly damaged: boolean
  readonly #path: string
  readonly #onError: (error: unknown) => void
  #file: FileHandle | undefined
  #size: number
  #next: { sync: boolean; done: Promise<void> } | undefined
  #idle: Promise<void> = Promise.resolve()

  private constructor(
    path: string,
    initial: State,
    found: Buffer | undefined,
    onError: (error: unknown) => void,
  ) {
    const bytes = found ?? Buffer.alloc(0)
    const last = [...readFrames(bytes)].at(-1)
    this.state = { ...initial, ...(last && JSON.parse(last.data.toString())) }
    this.damaged = !!found && last?.end !== bytes.length
    this.#path = path
    this.#onError = onError
    // A damaged or new file is written afresh.
    this.#size = last && !this.damaged ? bytes.length : MAX_SIZE
  }

  static async open<State extends object>(
    path: string,
    initial: State,
    onError: (error: unknown) => void,
  ): Promise<Journal<State>> {
    const bytes = await readFile(path).catch((error) =>
      codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error),
    )
    return new Journal(path, initial, bytes, onError)
  }

  /**
   * Without `sync` it outlasts a crash, but perhaps not a power cut. A failure is reported and not
   * thrown: on a full disk, delivering is what makes room.
   */
  save(sync = false): Promise<void> {
    if (!this.#next) {
      this.#idle = this.#idle.then(() => this.#write()).catch(this.#onError)
      this.#next = { sync, done: this.#idle }
    }
    this.#next.sync ||= sync
    return this.#next.done
  }

  async close(): Promise<void> {
    await this.save(true)
    await this.#file?.close()
  }

  async #write(): Promise<void> {
    const sync = this.#next?.sync
    this.#next = undefined
    const frame = writeFrame(0, Buffer.from(JSON.stringify(this.state)))
    try {
      await this.#add(frame, sync)
    } catch (error) {
      // The file may now end in part of a frame.
      this.#size = MAX_SIZE
      if (!isDiskFull(error)) throw error
      await this.#overwrite(frame).catch(() => Promise.reject(error))
    }
  }

  /** Needs no new block. Until the file is cut, an older copy at its end still counts. */
  async #overwrite(frame: Buffer): Promise<void> {
    const file = await open(this.#path, 'r+')
    try {
      await file.writeFile(frame)
      await file.datasync()
      await file.truncate(frame.length)
      await file.datasync()
      this.#size = frame.length
    } finally {
      await file.close()
    }
  }

  async #add(frame: Buffer, sync: boolean | undefined): Promise<void> {
    if (this.#size >= MAX_SIZE) {
      await this.#file?.close()
      this.#file = undefined
      await replaceFile(this.#path, frame)
      this.#size = frame.length
      return
    }
    this.#size += frame.length
    this.#file ??= await open(this.#path, 'a')
    await this.#file.appendFile(frame)
    if (sync) await this.#file.datasync()
  }
}
