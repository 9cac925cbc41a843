import { type Receipt, UNCHAINED } from '../../core/receipt.js'
import type { NotedEnd } from '../stores/postgres/snapshot.js'

/** Looks for the ends that saip_chains notes. It goes by their receipts, since another row can have their numbers. */
export class NotedEnds {
  readonly #unseen = new Map<string, NotedEnd[]>()
  readonly #withRows = new Set<string>()
  readonly #hasFailed = new Map<number, boolean>()

  constructor(ends: NotedEnd[] = []) {
    for (const end of ends) {
      this.#unseen.set(end.chain, [...(this.#unseen.get(end.chain) ?? []), end])
      this.#hasFailed.set(end.seq, false)
    }
  }

  /** A valid receipt, whose own hash is `hash`. */
  see({ chain, previous }: Receipt, hash: string): void {
    const ends = this.#unseen.get(chain)
    if (!ends) return
    this.#withRows.add(chain)
    const isThis = ({ end, head }: NotedEnd): boolean =>
      end === 'first' ? previous === UNCHAINED.previous : hash === head
    this.#unseen.set(
      chain,
      ends.filter((end) => !isThis(end)),
    )
  }

  /** A row has been reported for its receipt. If it is an end, that is no second fault. */
  passOver(seq: number): void {
    if (this.#hasFailed.has(seq)) this.#hasFailed.set(seq, true)
  }

  /** One for each row. Dropping old rows never takes a chain's last and leaves its others. */
  lost(): NotedEnd[] {
    const lost = [...this.#unseen.values()]
      .flat()
      .filter(
        ({ chain, end, mayBeDropped }) => !mayBeDropped || (end === 'last' && this.#withRows.has(chain)),
      )
      .filter(({ seq }) => !this.#hasFailed.get(seq))
    return [...new Map(lost.map((end) => [end.seq, end])).values()].sort((a, b) => a.seq - b.seq)
  }
}
