import type { Written } from '../line-log.js'
import type { CaughtUp } from './catch-up.js'
import type { Mark } from './checkpoint-file.js'
import { fingerprintOf } from './read-log.js'

/** Follows the log's end, to say from where the next start must read. */
export class Marker {
  readonly #lag: number
  #mark: Mark
  #size: number
  #first: number
  /** The next mark, and how many lines have followed it. */
  #waiting: { mark: Mark; lines: number } | undefined
  /** Something else has written to the log. The mark stays before that, so that the next start reads it. */
  #isOvertaken = false

  /** The mark stays at least `lag` lines behind. */
  constructor({ line, size }: CaughtUp, lag: number) {
    this.#lag = lag
    this.#mark = { time: Date.now(), line }
    this.#size = size
    this.#first = line?.[2] ?? 0
  }

  get mark(): Mark {
    return this.#mark
  }

  /** For a stop in good order. */
  get lastMark(): Mark {
    return this.#lag || this.#isOvertaken ? this.#mark : { ...this.#mark, time: Date.now(), closed: true }
  }

  pass({ start, bytes, lines }: Written): void {
    this.#isOvertaken ||= start > this.#size
    if (this.#isOvertaken) return
    this.#size = start + bytes.length
    if (!start) this.#first = fingerprintOf(bytes.subarray(0, bytes.indexOf(10)))
    const lastAt = bytes.lastIndexOf(10, -2) + 1
    const last = fingerprintOf(bytes.subarray(lastAt, -1))
    const mark: Mark = { time: Date.now(), line: [start + lastAt, last, this.#first] }
    if (this.#waiting) this.#waiting.lines += lines
    else this.#waiting = { mark, lines: 0 }
    if (this.#waiting.lines < this.#lag) return
    this.#mark = this.#waiting.mark
    this.#waiting = undefined
  }
}
