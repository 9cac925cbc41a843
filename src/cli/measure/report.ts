import { printable } from '../../core/text.js'
import type { BenchResult, CaseResult } from './result.js'

const show = (value: number | undefined): string =>
  value === undefined
    ? '-'
    : Math.abs(value) >= 100 || Number.isInteger(value)
      ? value.toFixed(0)
      : value.toFixed(1)

const table = (head: string[], rows: string[][]): string => {
  const widths = head.map((_, i) => Math.max(...[head, ...rows].map((row) => row[i]?.length ?? 0)))
  const line = (row: string[]): string =>
    row
      .map((cell, i) => (i ? cell.padStart(widths[i] as number) : cell.padEnd(widths[0] as number)))
      .join('  ')
  return [head, ...rows].map(line).join('\n')
}

const columns = (
  title: string,
  cases: CaseResult[],
  figures: Record<string, (result: CaseResult) => number | undefined>,
): string =>
  table(
    [title, ...Object.keys(figures)],
    cases.map((result) => [result.name, ...Object.values(figures).map((figure) => show(figure(result)))]),
  )

const machineOf = ({ hardware, runtime, bodyBytes }: BenchResult): string =>
  printable(`${hardware}; ${runtime}; a body of ${bodyBytes} bytes`)

export const report = (result: BenchResult): string => {
  const { cases } = result
  const steps = Object.keys(cases[0]?.steps ?? {}).map((step) => [
    step.replace(' key signs', ' sig'),
    (c: CaseResult) => c.steps[step],
  ])
  return [
    machineOf(result),
    columns('latency, µs', cases, {
      p50: (c) => c.p50,
      p95: (c) => c.p95,
      p99: (c) => c.p99,
      max: (c) => c.max,
      'requests/s': (c) => c.perSecond,
      samples: (c) => c.samples,
    }),
    columns('by step, µs', cases, Object.fromEntries(steps)),
    columns('footprint', cases, {
      'header bytes': (c) => c.headerBytes,
      'heap kept, B/request': (c) => c.heapPerRequest,
      'cold ms': (c) => c.coldStartMs,
      'cold MB': (c) => c.coldStartMb,
    }),
    [
      `Rolling has a V-MAC and direct has none. Node alone starts in ${show(result.bareStartMs)} ms and ${show(result.bareStartMb)} MB.`,
      `${cases.reduce((sum, { verified }) => sum + verified, 0)} of the headers were verified afterwards.`,
      ...result.skipped.map(({ name, why }) => `No ${name}: ${why}.`),
    ].join('\n'),
  ].join('\n\n')
}

export const comparison = (saved: BenchResult, fresh: BenchResult): string => {
  const names = [...new Set([...fresh.cases, ...saved.cases].map(({ name }) => name))]
  const rows = names.map((name) => {
    const [a, b] = [saved, fresh].map(({ cases }) => cases.find((result) => result.name === name))
    return [
      printable(name),
      ...[a?.p50, b?.p50].map(show),
      a && b ? (b.p50 / a.p50).toFixed(2) : '-',
      ...[a?.p99, b?.p99, a?.coldStartMs, b?.coldStartMs].map(show),
    ]
  })
  return `A: ${machineOf(saved)}\nB: ${machineOf(fresh)}\n\n${table(['µs', 'p50 A', 'p50 B', 'B / A', 'p99 A', 'p99 B', 'cold ms A', 'cold ms B'], rows)}`
}

/** A saved run, or nothing if the text is not one. */
export const parseResult = (text: string): BenchResult | undefined => {
  try {
    const result = JSON.parse(text) as BenchResult
    const isCase = (c: CaseResult): boolean =>
      typeof c.name === 'string' && [c.p50, c.p99, c.coldStartMs ?? 0].every(Number.isFinite)
    return result.version === 1 && result.cases.every(isCase) ? result : undefined
  } catch {
    return undefined
  }
}
