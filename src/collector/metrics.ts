import type { Verdict } from '../verify/verdict.js'

const HELP = {
  saip_requests_total: 'Requests that were judged, by transport, class and reason.',
  saip_violations_total: 'Violations of an intent, by kind.',
  saip_messages_total:
    'Accepted messages, by whether they were stored, were stored before (with that body or another), or could not be.',
}

/** Counters in Prometheus's text format. Every label has a fixed set of values, and none is a sender's text. */
export class Metrics {
  readonly #counts = new Map<string, number>()

  judged(transport: 'http' | 'mqtt', verdict: Verdict): void {
    this.#add(
      `saip_requests_total{transport="${transport}",class="${verdict.class}",reason="${verdict.reason ?? 'none'}"}`,
    )
    if (verdict.violation) this.#add(`saip_violations_total{violation="${verdict.violation}"}`)
  }

  stored(outcome: 'stored' | 'duplicate' | 'conflict' | 'failed'): void {
    this.#add(`saip_messages_total{outcome="${outcome}"}`)
  }

  text(): string {
    const lines = [...this.#counts].map(([series, count]) => `${series} ${count}\n`).sort()
    return Object.entries(HELP)
      .map(
        ([name, help]) =>
          `# HELP ${name} ${help}\n# TYPE ${name} counter\n${lines.filter((line) => line.startsWith(`${name}{`)).join('')}`,
      )
      .join('')
  }

  #add(series: string): void {
    this.#counts.set(series, (this.#counts.get(series) ?? 0) + 1)
  }
}
