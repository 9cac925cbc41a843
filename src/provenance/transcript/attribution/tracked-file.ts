import { hash } from '../../../crypto/hash.js'
import type { Contributor, FileAttribution, LineRange } from '../record.js'
import { type Change, linesOf, type Splice, spliceBetween } from './changes.js'

/** Lines from `start` up to, but not including, `end`. */
interface Span {
  start: number
  end: number
  by: Contributor
}

/** Who wrote which lines of one file, as it stands after the edits so far. */
export class TrackedFile {
  /** In order, and none overlaps another. */
  #spans: Span[] = []
  #content: string | undefined
  readonly #contributors = new Set<Contributor>()
  readonly #spend: (steps: number) => void
  /** Some lines that the session wrote are in no range. */
  isPartial = false

  constructor(spend: (steps: number) => void) {
    this.#spend = spend
  }

  apply(change: Change, by: Contributor): void {
    this.#contributors.add(by)
    if (change.kind === 'write') this.#write(change.content, by)
    else if (change.kind === 'delete') this.#write('', by)
    else if (change.kind === 'replace') this.#replace(change, by)
    else if (change.kind === 'unplaced') this.#loseTrack()
    else {
      const { splices, before, after } = change
      const wasChangedOutside =
        before !== undefined && this.#content !== undefined && before !== this.#content
      if (wasChangedOutside && this.#spans.length) this.#loseTrack()
      for (const splice of splices) this.#splice(splice, by)
      this.#content = after
    }
  }

  conversations(): FileAttribution['files'][number]['conversations'] {
    const lines = this.#content === undefined ? [] : linesOf(this.#content)
    const ranges = new Map([...this.#contributors].map((by) => [by, [] as LineRange[]]))
    for (const { start, end, by } of this.#spans) {
      const hashed = end - 1 <= lines.length && {
        content_hash: hash('sha256', lines.slice(start - 1, end - 1).join(''), 'hex'),
        content_hash_alg: 'sha-256',
      }
      ranges.get(by)?.push({ start_line: start, end_line: end - 1, ...hashed })
    }
    return [...ranges].map(([contributor, ranges]) => ({ contributor, ranges }))
  }

  #write(content: string, by: Contributor): void {
    this.#spans = []
    this.#content = content
    this.isPartial = false
    this.#splice({ at: 1, removed: 0, added: linesOf(content).length }, by)
  }

  /** After an edit at an unknown place, no earlier line number can be trusted. */
  #loseTrack(): void {
    this.#spans = []
    this.#content = undefined
    this.isPartial = true
  }

  #replace({ old, next, everywhere }: Extract<Change, { kind: 'replace' }>, by: Contributor): void {
    let content = this.#content ?? ''
    let found = content.indexOf(old)
    const isPlaced = found >= 0 && (everywhere || !content.includes(old, found + old.length))
    for (; isPlaced && found >= 0; found = content.indexOf(old, found + next.length)) {
      this.#spend(content.length + next.length)
      const after = content.slice(0, found) + next + content.slice(found + old.length)
      this.#splice(spliceBetween(content, after), by)
      content = after
    }
    if (isPlaced) this.#content = content
    else this.#loseTrack()
  }

  #splice({ at, removed, added }: Splice, by: Contributor): void {
    this.#spend(10 * this.#spans.length)
    const shift = added - removed
    const above = this.#spans.map((span) => ({ ...span, end: Math.min(span.end, at) }))
    const below = this.#spans.map((span) => ({
      by: span.by,
      start: Math.max(span.start, at + removed) + shift,
      end: span.end + shift,
    }))
    this.#spans = []
    for (const span of [...above, { start: at, end: at + added, by }, ...below]) {
      if (span.start >= span.end) continue
      const last = this.#spans.at(-1)
      if (last?.by === span.by && last.end === span.start) last.end = span.end
      else this.#spans.push(span)
    }
  }
}
