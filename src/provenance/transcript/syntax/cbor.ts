// RFC 8949, read in place. `cborg` copies each string that it passes, and refuses those of indefinite length.

import { isUtf8 } from 'node:buffer'
import { Item, type Kind, Scanner, type Syntax } from './item.js'

const MAJOR = { unsigned: 0, negative: 1, bytes: 2, text: 3, array: 4, map: 5, tag: 6, simple: 7 }
const KINDS: Kind[] = ['integer', 'integer', 'bytes', 'text', 'array', 'map', 'tag']
const SIMPLE_KINDS: Record<number, Kind> = {
  20: 'bool',
  21: 'bool',
  22: 'null',
  25: 'float',
  26: 'float',
  27: 'float',
}
const SIMPLE_VALUES: Record<number, unknown> = { 20: false, 21: true, 22: null }
const INDEFINITE = 31
const BREAK = 0xff

interface Head {
  major: number
  /** A value, a length or a tag's number. It is infinite for an indefinite length, and rounded above 2^53. */
  argument: number
  end: number
}

const isString = ({ major }: Head): boolean => major === MAJOR.bytes || major === MAJOR.text

const childCount = ({ major, argument }: Head): number => {
  if (major === MAJOR.map) return 2 * argument
  if (major === MAJOR.tag) return 1
  return major === MAJOR.array || argument === Infinity ? argument : 0
}

/** IEEE 754 in 16 bits: a sign, 5 of exponent and 10 of fraction. */
const halfFloat = (bits: number): number => {
  const [sign, exponent, fraction] = [bits >> 15 ? -1 : 1, (bits >> 10) & 31, (bits & 1023) / 1024]
  if (exponent === 31) return fraction ? NaN : sign * Infinity
  return sign * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14)
}

class CborSyntax extends Scanner implements Syntax {
  readonly encoding = 'cbor'

  /** Checks the whole document, and gives its one value. */
  open(): Item {
    const end = this.#check(0, 0)
    if (end < this.bytes.length) this.fail(end, 'more follows its one value')
    return new Item(this, 0)
  }

  kindAt(at: number): Kind {
    const first = this.bytes[at] as number
    return KINDS[first >> 5] ?? SIMPLE_KINDS[first & 31] ?? 'simple'
  }

  scalarAt(at: number): unknown {
    const head = this.#headAt(at)
    if (head.major === MAJOR.bytes) return this.#stringAt(at, head)
    if (head.major === MAJOR.text) return this.#stringAt(at, head).toString()
    if (head.major === MAJOR.tag) return head.argument
    if (head.major !== MAJOR.simple) return this.#integerAt(at, head)
    const length = head.end - at - 1
    if (length === 8) return this.bytes.readDoubleBE(at + 1)
    if (length === 4) return this.bytes.readFloatBE(at + 1)
    return length === 2 ? halfFloat(head.argument) : SIMPLE_VALUES[head.argument]
  }

  *childrenAt(start: number): Generator<number> {
    const head = this.#headAt(start)
    let at = head.end
    for (let left = childCount(head); left && this.bytes[at] !== BREAK; ) {
      yield at
      if (--left) at = this.endOf(at)
    }
  }

  endOf(start: number): number {
    const head = this.#headAt(start)
    if (isString(head) && head.argument < Infinity) return head.end + head.argument
    let at = head.end
    for (let left = childCount(head); left; left--) {
      if (this.bytes[at] === BREAK) return at + 1
      at = this.endOf(at)
    }
    return at
  }

  /** A `bigint` where a number would be rounded. */
  #integerAt(at: number, { major, argument }: Head): number | bigint {
    const isNegative = major === MAJOR.negative
    const value = isNegative ? -1 - argument : argument
    if (Number.isSafeInteger(value)) return value
    const exact = this.bytes.readBigUInt64BE(at + 1)
    return isNegative ? -1n - exact : exact
  }

  #stringAt(start: number, { argument, end }: Head): Buffer {
    if (argument < Infinity) return this.bytes.subarray(end, end + argument)
    const joined = Buffer.alloc(this.endOf(start) - end)
    let length = 0
    for (const at of this.childrenAt(start)) {
      const chunk = this.#headAt(at)
      length += this.bytes.copy(joined, length, chunk.end, chunk.end + chunk.argument)
    }
    return joined.subarray(0, length)
  }

  #headAt(at: number): Head {
    const first = this.bytes[at] ?? this.fail(at, 'a value must start')
    const major = first >> 5
    const info = first & 31
    if (info < 24) return { major, argument: info, end: at + 1 }
    if (info === INDEFINITE && major >= MAJOR.bytes && major <= MAJOR.map)
      return { major, argument: Infinity, end: at + 1 }
    if (info > 27) this.fail(at, 'no value starts with this byte')
    const end = at + 1 + 2 ** (info - 24)
    if (end > this.bytes.length) this.fail(end, 'a value must go on')
    let argument = 0
    for (let next = at + 1; next < end; next++) argument = 256 * argument + (this.bytes[next] as number)
    if (major === MAJOR.simple && info === 24 && argument < 32) this.fail(at, 'a simple value is reserved')
    return { major, argument, end }
  }

  /** Each check gives the place just after what it checked. */
  #check(start: number, depth: number): number {
    const head = this.#headAt(start)
    if (isString(head) && head.argument < Infinity) return this.#checkString(start, head)
    const count = childCount(head)
    if (count) this.checkDepth(start, depth)
    const keys = head.major === MAJOR.map ? new Set() : undefined
    let at = head.end
    for (let index = 0; index < count; index++) {
      const isKey = keys && index % 2 === 0
      if (count === Infinity && this.bytes[at] === BREAK && (isKey || !keys)) return at + 1
      if (isString(head)) this.#checkChunk(at, head)
      const end = this.#check(at, depth + 1)
      if (isKey) this.addKey(at, end, keys)
      at = end
    }
    return at
  }

  #checkString(start: number, head: Head): number {
    const end = head.end + head.argument
    if (end > this.bytes.length) this.fail(end, 'a string must go on')
    if (head.major === MAJOR.text && !isUtf8(this.bytes.subarray(head.end, end)))
      this.fail(start, 'text is not UTF-8')
    return end
  }

  #checkChunk(at: number, whole: Head): void {
    const { major, argument } = this.#headAt(at)
    if (major !== whole.major || argument === Infinity) this.fail(at, 'a string has a piece of another kind')
  }

  /** No text has a lone surrogate, so one marks a key of another kind. */
  protected keyAt(at: number, end: number): unknown {
    const kind = this.kindAt(at)
    if (kind === 'text' || kind === 'integer') return this.scalarAt(at)
    return `\ud800${this.bytes.toString('latin1', at, end)}`
  }
}

export const openCbor = (bytes: Uint8Array, what: string): Item => new CborSyntax(bytes, what).open()
