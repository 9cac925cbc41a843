import { statSync } from 'node:fs'
import { messageOf } from '../system/errors.js'
import { stampOf } from '../system/file-stamp.js'

const LOOK_MS = 1000
/** A read can fail for a cause that is not in the file, such as a lack of descriptors. */
const RETRY_MS = 600_000

/** Stdin or a pipe gives its content only once. */
export const canReadAgain = (path: string): boolean => {
  try {
    return path !== '-' && statSync(path).isFile()
  } catch {
    // Whoever reads it says what is wrong.
    return true
  }
}

/**
 * Files that are read together, and again when they change. Make it before the first read, so that no change is missed.
 * It looks rather than listens, since the system's events do not follow a link or cross a network.
 */
export class FileWatch {
  readonly #what: string
  readonly #paths: string[]
  readonly #log: (text: string) => void
  #read: (() => string | undefined) | undefined
  #timer: NodeJS.Timeout | undefined
  #seen: string
  #tried: string
  #retryAt = Infinity

  constructor(what: string, paths: string[], log: (text: string) => void) {
    this.#what = what
    this.#paths = paths
    this.#log = log
    this.#seen = this.#tried = this.#stamp()
  }

  /** `read` puts the files to use, or throws and changes nothing. It may return a remark for the log. */
  start(read: () => string | undefined): void {
    this.#read = read
    if (this.#paths.every(canReadAgain)) this.#timer = setInterval(() => this.#look(), LOOK_MS).unref()
  }

  /** Whether or not they have changed. */
  readAgain(): void {
    this.#tried = this.#stamp()
    this.#retryAt = Infinity
    try {
      if (!this.#paths.every(canReadAgain)) throw new Error('Only a regular file can be read again')
      const remark = this.#read?.()
      this.#log(`Read the ${this.#what} again${remark ? `: ${remark}` : ''}`)
    } catch (error) {
      this.#retryAt = performance.now() + RETRY_MS
      this.#log(`Keeping the old ${this.#what}. ${messageOf(error)}`)
    }
  }

  stop(): void {
    clearInterval(this.#timer)
  }

  #stamp(): string {
    return this.#paths.map(stampOf).join()
  }

  /** It waits until they have stood still between two looks: one may be half written, or the other yet to change. */
  #look(): void {
    const before = this.#seen
    this.#seen = this.#stamp()
    if (this.#seen !== before) return
    if (this.#seen !== this.#tried || performance.now() > this.#retryAt) this.readAgain()
  }
}
