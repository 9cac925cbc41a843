// A file under review. It may be of any size, so it is never read whole.

import { createHash, type Hash } from 'node:crypto'
import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from 'node:fs'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { fileError } from '../../system/errors.js'
import type { Algorithm } from './block.js'
import { TAIL_BYTES } from './tail.js'

const CHUNK_BYTES = 2 ** 20

/** Opening a pipe must not wait for its other end. */
export const openPlainFile = (path: string, flags: number): { fd: number; stats: Stats } => {
  const fd = openSync(path, flags | constants.O_NONBLOCK)
  const stats = fstatSync(fd)
  if (stats.isFile()) return { fd, stats }
  closeSync(fd)
  throw saipError('SAIP_FILE', `${quote(path)} is not a plain file; name one`)
}

export const changedMeanwhile = (path: string): Error =>
  saipError('SAIP_FILE', `${quote(path)} changed while it was being read; try again`)

export class ReviewedFile {
  readonly path: string
  readonly stats: Stats
  /** Its last `TAIL_BYTES`, and where they start. */
  readonly tail: Buffer
  readonly tailStart: number

  readonly #fd: number
  readonly #beforeTail = new Map<string, Hash>()
  readonly #digests = new Map<string, string>()

  private constructor(path: string, fd: number, stats: Stats) {
    this.path = path
    this.#fd = fd
    this.stats = stats
    this.tailStart = Math.max(0, stats.size - TAIL_BYTES)
    this.tail = this.#read(this.tailStart, stats.size)
  }

  /** Keeps the file open for as long as `action` runs. */
  static async use<T>(path: string, action: (file: ReviewedFile) => Promise<T>): Promise<T> {
    let opened: ReturnType<typeof openPlainFile>
    try {
      opened = openPlainFile(path, constants.O_RDONLY)
    } catch (error) {
      throw fileError(error, `read ${quote(path)}`)
    }
    try {
      return await action(new ReviewedFile(path, opened.fd, opened.stats))
    } finally {
      closeSync(opened.fd)
    }
  }

  #read(start: number, end: number): Buffer {
    const bytes = Buffer.alloc(end - start)
    try {
      for (let at = 0; at < bytes.length; ) {
        const length = readSync(this.#fd, bytes, at, bytes.length - at, start + at)
        if (!length) throw changedMeanwhile(this.path)
        at += length
      }
    } catch (error) {
      throw fileError(error, `read ${quote(this.path)}`)
    }
    return bytes
  }

  *chunks(end = this.stats.size): Generator<Buffer> {
    for (let at = 0; at < end; at += CHUNK_BYTES) yield this.#read(at, Math.min(end, at + CHUNK_BYTES))
  }

  /** Of its first `length` bytes, which reach into the tail. A `git-` digest is that of a blob, and takes a pass for each length. */
  digest(algorithm: Algorithm, length = this.stats.size): string {
    const header = algorithm.startsWith('git-') ? `blob ${length}\0` : ''
    const [pass, result] = [`${algorithm} ${header}`, `${algorithm} ${length}`]
    if (!this.#beforeTail.has(pass)) {
      const hash = createHash(algorithm.replace('git-', '')).update(header)
      for (const chunk of this.chunks(this.tailStart)) hash.update(chunk)
      this.#beforeTail.set(pass, hash)
    }
    if (!this.#digests.has(result)) {
      const hash = (this.#beforeTail.get(pass) as Hash).copy()
      this.#digests.set(result, hash.update(this.tail.subarray(0, length - this.tailStart)).digest('hex'))
    }
    return this.#digests.get(result) as string
  }

  /** Whether its first `length` bytes are what git hashes to name an object. */
  isGitObject(length = this.stats.size): boolean {
    const start = this.#read(0, Math.min(length, 32)).toString('latin1')
    const [header, size] = /^(?:blob|tree|commit|tag) (\d+)\0/.exec(start) ?? []
    return !!header && header.length + Number(size) === length
  }
}
