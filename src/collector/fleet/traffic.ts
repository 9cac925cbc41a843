// How many requests were accepted and refused, minute by minute, for a week.

export interface Counts {
  accepted: number
  refused: number
  unproven: number
}

export interface Minute extends Counts {
  /** Its start, in Unix seconds. */
  at: number
  /** Its refusals, proven or not, by cause. */
  causes: Record<string, number>
}

/** The seconds in one bar of the chart, and how many bars there are. */
export const RANGES = {
  hour: { step: 60, bars: 60 },
  day: { step: 900, bars: 96 },
  week: { step: 7200, bars: 84 },
}

const MAX_MINUTES = 7 * 24 * 60

export class Traffic {
  readonly #minutes = new Map<number, Minute>()

  count(at: number, kind: keyof Counts, cause?: string): void {
    const start = at - (at % 60)
    const minute =
      this.#minutes.get(start) ?? this.add({ at: start, accepted: 0, refused: 0, unproven: 0, causes: {} })
    minute[kind]++
    if (cause) minute.causes[cause] = (minute.causes[cause] ?? 0) + 1
  }

  add(minute: Minute): Minute {
    this.#minutes.set(minute.at, minute)
    if (this.#minutes.size > MAX_MINUTES) this.#minutes.delete(this.#minutes.keys().next().value as number)
    return minute
  }

  minutes(): Minute[] {
    return [...this.#minutes.values()]
  }

  /** The last bar is the one under way. The commonest cause comes first. */
  over(range: keyof typeof RANGES, now: number) {
    const { step, bars: length } = RANGES[range]
    const from = now - (now % step) - (length - 1) * step
    const bars = Array.from({ length }, (): Counts => ({ accepted: 0, refused: 0, unproven: 0 }))
    const causes = new Map<string, number>()
    for (const minute of this.#minutes.values()) {
      const bar = minute.at >= from && bars[Math.floor((minute.at - from) / step)]
      if (!bar) continue
      bar.accepted += minute.accepted
      bar.refused += minute.refused
      bar.unproven += minute.unproven
      for (const [cause, count] of Object.entries(minute.causes))
        causes.set(cause, (causes.get(cause) ?? 0) + count)
    }
    return { from, step, bars, causes: [...causes].sort((a, b) => b[1] - a[1]) }
  }
}
