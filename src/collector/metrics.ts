import type { Observation } from './observation.js'

const HELP = {
  saip_requests_total: 'Requests that were judged, by transport, class and reason.',
  saip_violations_total: 'Violations of an intent, by kind.',
  saip_messages_total:
    'Accepted messages, by whether they were stored, were stored before (with that body or another), or could not be.',
}

/** Counters in Prometheus's text format. Every label has a fixed set of values, and none is a sender's text. */
export class Metrics {
  readonly #counts = new Map<string, number>()

  hear({ transport, class: level, reason, violation, outcome }: Observation): void {
    this.#add(`saip_requests_total{transport="${transport}",class="${level}",reason="${reason ?? 'none'}"}`)
    if (violation) this.#add(`saip_violations_total{violation="${violation}"}`)
    if (outcome) this.#add(`saip_messages_total{outcome="${outcome}"}`)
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
