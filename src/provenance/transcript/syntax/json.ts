// RFC 8259, read in place.

import { isUtf8 } from 'node:buffer'
import { badTranscript } from '../limits.js'
import { Item, type Kind, Scanner, type Syntax } from './item.js'

const byteOf = (char: string): number => char.charCodeAt(0)

const QUOTE = byteOf('"')
const BACKSLASH = byteOf('\\')
const COMMA = byteOf(',')
const COLON = byteOf(':')
const OPEN_MAP = byteOf('{')
const CLOSE_MAP = byteOf('}')
const OPEN_ARRAY = byteOf('[')
const CLOSE_ARRAY = byteOf(']')
const NEWLINE = byteOf('\n')
const UNICODE_ESCAPE = byteOf('u')

const tableOf = (chars: string): Uint8Array =>
  Uint8Array.from({ length: 256 }, (_, byte) => +chars.includes(String.fromCharCode(byte)))

const IS_SPACE = tableOf(' \t\r\n')
const IS_ESCAPE = tableOf('"\\/bfnrt')
const IS_IN_WORD = tableOf('0123456789+-.Eaeflnrstu')
const WORD = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/
const MAX_WORD = 1000

class JsonSyntax extends Scanner implements Syntax {
  readonly encoding = 'json'

  /** Checks the whole document, and gives its one value. */
  open(start: number): Item {
    const at = this.#afterSpace(start)
    const end = this.#afterSpace(this.#check(at, 0))
    if (end < this.bytes.length) this.fail(end, "more follows its one value, as in an agent's own log")
    return new Item(this, at)
  }

  kindAt(at: number): Kind {
    const first = this.bytes[at]
    if (first === QUOTE) return 'text'
    if (first === OPEN_MAP) return 'map'
    if (first === OPEN_ARRAY) return 'array'
    const value = this.scalarAt(at)
    // RFC 8610, appendix E: JSON has one kind of number, so 1.0 and 1e3 are integers.
    if (typeof value === 'number') return Number.isInteger(value) ? 'integer' : 'float'
    return value === null ? 'null' : 'bool'
  }

  scalarAt(at: number): unknown {
    const end = this.endOf(at)
    if (this.bytes[at] !== QUOTE) return JSON.parse(this.bytes.toString('latin1', at, end))
    const text = this.bytes.toString('utf8', at + 1, end - 1)
    return text.includes('\\') ? JSON.parse(`"${text}"`) : text
  }

  *childrenAt(start: number): Generator<number> {
    const { bytes } = this
    let at = this.#afterSpace(start + 1)
    while (bytes[at] !== CLOSE_MAP && bytes[at] !== CLOSE_ARRAY) {
      yield at
      at = this.#afterSpace(this.endOf(at))
      if (bytes[at] === COMMA || bytes[at] === COLON) at = this.#afterSpace(at + 1)
    }
  }

  endOf(start: number): number {
    const { bytes } = this
    if (IS_IN_WORD[bytes[start] as number]) return this.#afterWord(start)
    let [at, depth] = [start, 0]
    do {
      const byte = bytes[at++]
      if (byte === QUOTE) {
        while (bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1
        at++
      } else if (byte === OPEN_MAP || byte === OPEN_ARRAY) depth++
      else if (byte === CLOSE_MAP || byte === CLOSE_ARRAY) depth--
    } while (depth)
    return at
  }

  protected keyAt(at: number): unknown {
    return this.scalarAt(at)
  }

  protected override placeOf(at: number): string {
    let line = 1
    for (let before = 0; before < at; before++) if (this.bytes[before] === NEWLINE) line++
    return `line ${line} (byte ${at})`
  }

  #afterSpace(start: number): number {
    let at = start
    while (at < this.bytes.length && IS_SPACE[this.bytes[at] as number]) at++
    return at
  }

  #afterWord(start: number): number {
    let at = start
    while (at < this.bytes.length && IS_IN_WORD[this.bytes[at] as number]) at++
    return at
  }

  /** Each check gives the place just after what it checked. */
  #check(at: number, depth: number): number {
    const first = this.bytes[at]
    if (first === QUOTE) return this.#checkText(at)
    if (first === OPEN_MAP || first === OPEN_ARRAY) return this.#checkChildren(at, depth)
    const end = this.#afterWord(at)
    if (end - at > MAX_WORD) this.fail(at, `a number has more than ${MAX_WORD} characters`)
    return WORD.test(this.bytes.toString('latin1', at, end)) ? end : this.fail(at, 'a value must start')
  }

  #checkChildren(start: number, depth: number): number {
    this.checkDepth(start, depth)
    const keys = this.bytes[start] === OPEN_MAP ? new Set() : undefined
    const close = keys ? CLOSE_MAP : CLOSE_ARRAY
    let at = this.#afterSpace(start + 1)
    if (this.bytes[at] === close) return at + 1
    for (;;) {
      if (keys) at = this.#checkKey(at, keys)
      at = this.#afterSpace(this.#check(at, depth + 1))
      if (this.bytes[at] === close) return at + 1
      if (this.bytes[at] !== COMMA) this.fail(at, `"," or "${String.fromCharCode(close)}" must come`)
      at = this.#afterSpace(at + 1)
    }
  }

  #checkKey(at: number, keys: Set<unknown>): number {
    if (this.bytes[at] !== QUOTE) this.fail(at, 'a key in double quotes must come')
    const end = this.#checkText(at)
    this.addKey(at, end, keys)
    const colon = this.#afterSpace(end)
    if (this.bytes[colon] !== COLON) this.fail(colon, '":" must come')
    return this.#afterSpace(colon + 1)
  }

  #checkText(start: number): number {
    const { bytes } = this
    for (let at = start + 1; at < bytes.length; ) {
      const byte = bytes[at] as number
      if (byte === QUOTE) return at + 1
      if (byte < 0x20) this.fail(at, 'text has a control character that is not escaped')
      at = byte === BACKSLASH ? this.#checkEscape(at) : at + 1
    }
    return this.fail(bytes.length, 'text has no end')
  }

  #checkEscape(at: number): number {
    if (IS_ESCAPE[this.bytes[at + 1] as number]) return at + 2
    const digits = this.bytes.toString('latin1', at + 2, at + 12)
    if (this.bytes[at + 1] !== UNICODE_ESCAPE || !/^[\da-f]{4}/i.test(digits))
      this.fail(at, 'text has an escape that JSON does not')
    if (!/^d[89a-f]/i.test(digits)) return at + 6
    return /^[dD][89abAB]..\\u[dD][c-fC-F][\da-fA-F]{2}/.test(digits)
      ? at + 12
      : this.fail(at, 'text has half of a surrogate pair')
  }
}

export const openJson = (bytes: Uint8Array, what: string): Item => {
  const [first, second, third] = bytes
  if (
    first === 0 ||
    second === 0 ||
    (first === 0xff && second === 0xfe) ||
    (first === 0xfe && second === 0xff)
  )
    badTranscript(`${what} seems to be UTF-16. Convert it first: iconv -f utf-16 -t utf-8`)
  if (!isUtf8(bytes)) badTranscript(`${what} is neither JSON in UTF-8 nor a map or an array in CBOR`)
  const hasMark = first === 0xef && second === 0xbb && third === 0xbf
  return new JsonSyntax(bytes, what).open(hasMark ? 3 : 0)
}
