import { type FileHandle, open, readdir, readFile, rm, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { syncFolder } from '../../system/durable.js'
import { type Frame, readFrames, writeFrame } from './frames.js'

/** A file of messages, named after the number of its first. */
interface Segment {
  first: number
  /** Only what has been synced, so that no reader sees a message before it is safe. */
  size: number
}

const fileName = (first: number): string => `${`${first}`.padStart(15, '0')}.log`

/** Whoever reads without the lock may find that a file has just been delivered. */
const asEmptyIfGone = (error: NodeJS.ErrnoException): Buffer => {
  if (error.code === 'ENOENT') return Buffer.alloc(0)
  throw error
}

const listSegments = async (dir: string): Promise<Segment[]> => {
  const list: Segment[] = []
  for (const name of (await readdir(dir)).filter((file) => /^\d{15}\.log$/.test(file)).sort()) {
    const size = await stat(join(dir, name)).then(
      (stats) => stats.size,
      (error) => asEmptyIfGone(error).length,
    )
    list.push({ first: parseInt(name, 10), size })
  }
  return list
}

const sizeOf = (list: Segment[]): number => list.reduce((sum, { size }) => sum + size, 0)

export const bytesOfSegments = async (dir: string): Promise<number> => sizeOf(await listSegments(dir))

/** The messages on disk, numbered in order. A file is only appended to, and is deleted whole. */
export class Segments {
  /** The number that the next message gets. */
  next: number
  /** Bytes at the end of the last file that were no message when it was opened. */
  readonly tornBytes: number
  readonly #dir: string
  readonly #list: Segment[]
  readonly #segmentSize: number
  #writing: FileHandle | undefined
  /** Whether the last file ends in a whole message, so that more may follow it. */
  #appendable: boolean
  /** The one file that is in memory. */
  #loaded: { segment: Segment; size: number; frames: Frame[] } | undefined
  #reading: Promise<unknown> = Promise.resolve()

  private constructor(
    dir: string,
    list: Segment[],
    segmentSize: number,
    tail: Frame | undefined,
    known: number,
  ) {
    const last = list.at(-1)
    const following = tail ? tail.number + 1 : (last?.first ?? 0)
    this.#dir = dir
    this.#list = list
    this.#segmentSize = segmentSize
    this.tornBytes = (last?.size ?? 0) - (tail?.end ?? 0)
    this.next = Math.max(following, known)
    this.#appendable = this.next === following && (!this.tornBytes || !tail)
  }

  /** `known` is the least that `next` can be. Numbers that are skipped show as lost when they are read. */
  static async open(dir: string, segmentSize: number, known: number): Promise<Segments> {
    const list = await listSegments(dir)
    const last = list.at(-1)
    const tail =
      last && [...readFrames(await readFile(join(dir, fileName(last.first))).catch(asEmptyIfGone))].at(-1)
    return new Segments(dir, list, segmentSize, tail, known)
  }

  get bytes(): number {
    return sizeOf(this.#list)
  }

  get first(): number {
    return this.#list[0]?.first ?? this.next
  }

  get pathOfOldest(): string {
    return join(this.#dir, fileName(this.first))
  }

  /** The number after the last in the oldest file. */
  get endOfOldest(): number {
    return this.#list[1]?.first ?? this.next
  }

  /** How many more bytes belong in the file that is being written. */
  get room(): number {
    const size = (this.#appendable && this.#list.at(-1)?.size) || 0
    return size < this.#segmentSize ? this.#segmentSize - size : this.#segmentSize
  }

  /** Writes the messages with one sync. If that fails, none of them stays. */
  async append(messages: Uint8Array[]): Promise<void> {
    const bytes = Buffer.concat(messages.map((data, i) => writeFrame(this.next + i, data)))
    const [segment, file] = await this.#tail()
    try {
      await file.appendFile(bytes)
      await file.datasync()
    } catch (error) {
      await file.truncate(segment.size).catch(() => {
        // Whatever did reach the file must not share its number with a later message.
        this.#appendable = false
        this.next += messages.length
      })
      throw error
    }
    segment.size += bytes.length
    this.next += messages.length
  }

  /** The intact messages from a number on, as far as one file has them. */
  async read(from: number): Promise<Frame[]> {
    const start = Math.max(
      0,
      this.#list.findLastIndex(({ first }) => first <= from),
    )
    for (const segment of this.#list.slice(start)) {
      const frames = await this.#framesOf(segment)
      const guess = from - segment.first
      const at = frames[guess]?.number === from ? guess : frames.findIndex(({ number }) => number >= from)
      if (at >= 0) return frames.slice(at, at + 1000)
    }
    return []
  }

  /** Deletes the files that hold nothing from `number` on. The last one goes only if `all` is set. */
  async dropBefore(number: number, all = false): Promise<void> {
    while (this.#list.length > (all ? 0 : 1) && this.endOfOldest <= number) {
      const { first } = this.#list.shift() as Segment
      if (!this.#list.length) await this.close()
      await rm(join(this.#dir, fileName(first)), { force: true })
    }
  }

  async close(): Promise<void> {
    const file = this.#writing
    this.#writing = undefined
    await file?.close()
  }

  async #tail(): Promise<[Segment, FileHandle]> {
    let last = this.#list.at(-1)
    if (!last || !this.#appendable || (last.size >= this.#segmentSize && last.first < this.next)) {
      await this.close()
      last = { first: this.next, size: 0 }
    }
    if (!this.#writing) {
      const file = await open(join(this.#dir, fileName(last.first)), 'a', 0o600)
      await syncFolder(this.#dir).catch((error) => file.close().then(() => Promise.reject(error)))
      if (last !== this.#list.at(-1)) this.#list.push(last)
      this.#writing = file
      this.#appendable = true
    }
    return [last, this.#writing]
  }

  /** One read at a time, since each adds to what is in memory. */
  #framesOf(segment: Segment): Promise<Frame[]> {
    const frames = this.#reading.then(() => this.#load(segment))
    this.#reading = frames.catch(() => {})
    return frames
  }

  async #load(segment: Segment): Promise<Frame[]> {
    const loaded = this.#loaded?.segment === segment ? this.#loaded : { segment, size: 0, frames: [] }
    const bytes = Buffer.allocUnsafe(segment.size - loaded.size)
    if (bytes.length) {
      // A file that has gone reads as empty, and its messages as lost.
      const file = await open(join(this.#dir, fileName(segment.first))).catch((error) =>
        error.code === 'ENOENT' ? undefined : Promise.reject(error),
      )
      const { bytesRead = 0 } =
        (await file?.read(bytes, 0, bytes.length, loaded.size).finally(() => file.close())) ?? {}
      for (const frame of readFrames(bytes.subarray(0, bytesRead))) loaded.frames.push(frame)
      loaded.size += bytes.length
    }
    this.#loaded = loaded
    return loaded.frames
  }
}
