/** One backend in one mode. Times are in microseconds. */
export interface CaseResult {
  name: string
  samples: number
  /** How many of the headers were checked afterwards. */
  verified: number
  p50: number
  p95: number
  p99: number
  max: number
  /** The latency at each whole percent from 0 to 100. */
  percentiles: number[]
  perSecond: number
  /** The mean time of each step of one request. */
  steps: Record<string, number>
  /** The `SAIP` header line, as it goes on the wire. */
  headerBytes: number
  /** How much the live heap grew for each request, in bytes. */
  heapPerRequest: number
  /** One `saip sign` from nothing, and its peak memory. A TPM has none, since that would need a lasting key. */
  coldStartMs?: number
  coldStartMb?: number
}

/** What `saip bench --json` prints. */
export interface BenchResult {
  version: 1
  hardware: string
  runtime: string
  bodyBytes: number
  /** The same two figures for a Node that does nothing. */
  bareStartMs: number
  bareStartMb: number
  cases: CaseResult[]
  /** What could not be measured here, and why. */
  skipped: { name: string; why: string }[]
}

export const round = (value: number): number => Number(value.toPrecision(4))

/** By nearest rank. */
export const percentilesOf = (times: Float64Array): number[] => {
  const sorted = times.slice().sort()
  return Array.from({ length: 101 }, (_, p) =>
    round(sorted[Math.max(0, Math.ceil((p * sorted.length) / 100) - 1)] as number),
  )
}
