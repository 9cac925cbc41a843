// Follows chains of receipts through log files that come in any order. It keeps only the ends of each unbroken run of lines.

import { type Receipt, UNCHAINED } from '../../core/receipt.js'
import { saipError } from '../../core/signing/error.js'

export interface Place {
  /** Which of the files, from 0. */
  file: number
  /** In a database, the row's `seq`. */
  line: number
  /** A row's id and message. */
  name?: string
}

export interface Fault extends Place {
  kind: 'removed' | 'added' | 'moved' | 'changed' | 'missing' | 'gone'
  text: string
  /** For `removed`: the chain's last line before the gap, in the same file. */
  since?: number
}

export interface ChainEnds {
  chain: string
  receipts: number
  /** The hash of the receipt before the first, unless that began the chain. */
  after?: string
  first: Place & { hash: string; time: number }
  last: Place & { hash: string; time: number }
}

/** Lines of one file, each of whose receipts names the one before it. */
interface Run extends ChainEnds {
  /** The run of the same chain that stands just before it in its file. */
  below?: Run
  /** A line with no receipt that stands just before it, and has passed so far. */
  plain?: Place
  /** A line whose receipt failed stands before it, so the receipt that it names may be that one's. */
  isExcused: boolean
}

const MAX_RUNS = 100_000

const faultAt = ({ first: { file, line, name } }: Run, kind: Fault['kind'], text: string): Fault => ({
  file,
  line,
  name,
  kind,
  text,
})

const MAY_HAVE_LOST_RECEIPT =
  'it has no receipt, and the next line names one that is in none of these files. Or an older file is missing'

const byTime = (a: Run, b: Run): number => +!!a.after - +!!b.after || a.first.time - b.first.time

/** Fits the runs of one chain together. */
const judgeRuns = (runs: Run[]): { ends: ChainEnds; faults: Fault[] } => {
  const byLast = new Map(runs.toReversed().map((run) => [run.last.hash, run]))
  const parentOf = (run: Run): Run | undefined => byLast.get(run.after ?? '')
  const start = runs.filter((run) => !parentOf(run)).sort(byTime)[0] ?? (runs[0] as Run)
  /** Runs that the chain goes past: the one after them in the file goes on from the one before them. */
  const bypassed = new Set(
    runs.filter((run) => run.below?.below && parentOf(run) === run.below.below).map((run) => run.below),
  )
  const continued = new Set<Run>()
  const faults: Fault[] = []

  for (const run of runs) {
    const parent = parentOf(run)
    if (parent && continued.has(parent))
      faults.push(faultAt(run, 'added', 'another line names the same receipt as the one before it'))
    else if (parent && (run.below || parent.first.file === run.first.file))
      faults.push(
        faultAt(
          run,
          'moved',
          'its receipt does not follow that of the line before it, but that of another line',
        ),
      )
    else if (!parent && run !== start && (bypassed.has(run) || !run.after))
      faults.push(faultAt(run, 'added', 'its receipt does not belong at this place in the chain'))
    else if (!parent && run !== start && !run.isExcused)
      faults.push({
        ...faultAt(run, 'removed', 'the receipt before its own is in none of these files'),
        since: run.below?.last.line,
      })
    else if (run === start && run.below)
      faults.push(faultAt(run, 'moved', 'its receipt is earlier in the chain than that of a line before it'))
    if (run.plain && run.after && !parent)
      faults.push({ ...run.plain, kind: 'changed', text: MAY_HAVE_LOST_RECEIPT })
    if (parent) continued.add(parent)
  }

  const end = runs
    .filter((run) => !continued.has(run) && !bypassed.has(run))
    .reduce((a, b) => (b.last.time >= a.last.time ? b : a), start)
  const receipts = runs.reduce((sum, run) => sum + run.receipts, 0)
  return {
    ends: { chain: start.chain, receipts, after: start.after, first: start.first, last: end.last },
    faults,
  }
}

export class Chains {
  readonly #runs = new Map<string, Run[]>()
  #count = 0
  /** The chains that have had a good line since the last one that failed. */
  #sinceFailure: Set<string> | undefined
  #plain: Place | undefined

  /** A line with a valid receipt, whose own hash is `hash`. */
  add(place: Place, { chain, previous, time }: Receipt, hash: string): void {
    const runs = this.#runs.get(chain) ?? []
    const below = runs.at(-1)?.last.file === place.file ? runs.at(-1) : undefined
    const here = { file: place.file, line: place.line, name: place.name, hash, time }
    const isExcused = !!this.#sinceFailure && !this.#sinceFailure.has(chain)
    this.#sinceFailure?.add(chain)
    const plain = this.#plain?.file === place.file ? this.#plain : undefined
    this.#plain = undefined
    if (below?.last.hash === previous) {
      below.last = here
      below.receipts++
      return
    }
    if (++this.#count > MAX_RUNS)
      throw saipError(
        'SAIP_TOO_LARGE',
        `The chains are in over ${MAX_RUNS} pieces. Were the lines sorted or filtered?`,
      )
    const after = previous === UNCHAINED.previous ? undefined : previous
    runs.push({ chain, receipts: 1, after, first: here, last: here, below, plain, isExcused })
    this.#runs.set(chain, runs)
  }

  /** A line that verifies and has no receipt. It may be from before receipts, or stand in for one that had. */
  addPlain(place: Place): void {
    this.#plain = place
  }

  /**
   * A line has been reported as changed, and its receipt could not be placed. The gap that it leaves is no second fault.
   * This is not for a line that could be innocent, such as half of one: that leaves no gap, and must not hide one.
   */
  passOver(): void {
    this.#sinceFailure = new Set()
  }

  finish(): { ends: ChainEnds[]; faults: Fault[] } {
    const judged = [...this.#runs.values()].map(judgeRuns)
    return { ends: judged.map(({ ends }) => ends), faults: judged.flatMap(({ faults }) => faults) }
  }
}
