// A transcript is read where it lies. Parsed whole, it would take several times its size in memory.

import { quote } from '../../../core/text.js'
import { badTranscript, MAX_DEPTH, MAX_KEY, MAX_KEYS } from '../limits.js'

export type Kind =
  'map' | 'array' | 'text' | 'bytes' | 'integer' | 'float' | 'bool' | 'null' | 'tag' | 'simple'

export type Encoding = 'json' | 'cbor'

/** Reads bytes that are known to be well formed. `at` is where a value starts. */
export interface Syntax {
  readonly encoding: Encoding
  kindAt(at: number): Kind
  /** For a tag, its number. */
  scalarAt(at: number): unknown
  /** An array's items, a map's keys and values in turn, or a tag's content. */
  childrenAt(at: number): Iterable<number>
  endOf(at: number): number
}

/** One value of a document in JSON or CBOR. */
export class Item {
  readonly #syntax: Syntax
  readonly #at: number
  readonly kind: Kind
  #members: [key: unknown, value: Item][] | undefined

  constructor(syntax: Syntax, at: number) {
    this.#syntax = syntax
    this.#at = at
    this.kind = syntax.kindAt(at)
  }

  get encoding(): Encoding {
    return this.#syntax.encoding
  }

  /** In bytes. */
  size(): number {
    return this.#syntax.endOf(this.#at) - this.#at
  }

  scalar(): unknown {
    return this.kind === 'map' || this.kind === 'array' ? undefined : this.#syntax.scalarAt(this.#at)
  }

  text(): string | undefined {
    return this.kind === 'text' ? (this.scalar() as string) : undefined
  }

  /** What an array or a tag holds. */
  *items(): Generator<Item> {
    if (this.kind !== 'array' && this.kind !== 'tag') return
    for (const at of this.#syntax.childrenAt(this.#at)) yield new Item(this.#syntax, at)
  }

  /** What a map holds. A key that is neither text nor an integer stays an `Item`. */
  members(): [key: unknown, value: Item][] {
    if (this.#members) return this.#members
    this.#members = []
    if (this.kind !== 'map') return this.#members
    let key: Item | undefined
    for (const at of this.#syntax.childrenAt(this.#at)) {
      const child = new Item(this.#syntax, at)
      if (key) this.#members.push([key.kind === 'text' || key.kind === 'integer' ? key.scalar() : key, child])
      key = key ? undefined : child
    }
    return this.#members
  }

  /** The value down these keys, if there is one. */
  get(...keys: (string | number)[]): Item | undefined {
    let item: Item | undefined = this
    for (const key of keys) item = item?.members().find(([name]) => name === key)?.[1]
    return item
  }

  /** All of it, parsed. A map with any key that is not text is a `Map`, and a tag is `{ tag, value }`. */
  value(): unknown {
    if (this.kind === 'array') return Array.from(this.items(), (item) => item.value())
    if (this.kind === 'tag') return { tag: this.scalar(), value: [...this.items()][0]?.value() }
    if (this.kind !== 'map') return this.scalar()
    const pairs = this.members().map(
      ([key, item]) => [key instanceof Item ? key.value() : key, item.value()] as [string, unknown],
    )
    return pairs.every(([key]) => typeof key === 'string') ? Object.fromEntries(pairs) : new Map(pairs)
  }
}

/** The checks that both syntaxes make as they first go through a document. */
export abstract class Scanner {
  protected readonly bytes: Buffer
  readonly #what: string

  constructor(bytes: Uint8Array, what: string) {
    this.bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
    this.#what = what
  }

  abstract readonly encoding: Encoding

  /** Equal for equal keys. */
  protected abstract keyAt(at: number, end: number): unknown

  protected placeOf(at: number): string {
    return `byte ${at}`
  }

  protected fail(at: number, why: string): never {
    const reason = at < this.bytes.length ? `at ${this.placeOf(at)}, ${why}` : 'it is cut short'
    return badTranscript(`${this.#what} cannot be read as ${this.encoding.toUpperCase()}: ${reason}`)
  }

  protected checkDepth(at: number, depth: number): void {
    if (depth >= MAX_DEPTH) this.fail(at, `it is nested more than ${MAX_DEPTH} deep`)
  }

  /** Readers differ on which of two equal keys counts, so one signed record could say two things. */
  protected addKey(at: number, end: number, keys: Set<unknown>): void {
    if (end - at > MAX_KEY) this.fail(at, `a key has more than ${MAX_KEY} bytes`)
    const key = this.keyAt(at, end)
    if (keys.has(key)) this.fail(at, `the key ${quote(key)} is there twice`)
    if (keys.add(key).size > MAX_KEYS) this.fail(at, `a map has more than ${MAX_KEYS} keys`)
  }
}
