import type { BenchResult } from './result.js'

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [760, 140, 660, 64, 34]
const COLOUR = { rolling: '#2563eb', direct: '#0d9488', text: '#1f2937', faint: '#6b7280', grid: '#e5e7eb' }

const escapeXml = (text: string): string =>
  text.replace(/[<>&"\p{Cc}]/gu, (char) => (char < ' ' ? ' ' : `&#${char.charCodeAt(0)};`))

const showMicros = (micros: number): string =>
  micros >= 1000 ? `${Number((micros / 1000).toPrecision(3))} ms` : `${Number(micros.toPrecision(3))} µs`

const label = (x: number, y: number, text: string, style = `fill="${COLOUR.text}"`): string =>
  `<text x="${x}" y="${y}" ${style}>${escapeXml(text)}</text>`

/** Each case's latencies along a logarithmic axis: how many fell where, and marks at p50, p99 and the maximum. */
export const latencyChart = ({ cases, hardware, runtime }: BenchResult): string => {
  const low = Math.floor(Math.log10(Math.min(...cases.map(({ percentiles }) => percentiles[0] as number))))
  const high = Math.max(low + 1, Math.ceil(Math.log10(Math.max(...cases.map(({ max }) => max)))))
  const xOf = (micros: number): number =>
    Math.round(LEFT + ((RIGHT - LEFT) * (Math.log10(micros) - low)) / (high - low))
  const bottom = TOP + ROW * cases.length
  const faint = `fill="${COLOUR.faint}"`

  const grid = Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)).flatMap((micros) => [
    `<path d="M${xOf(micros)} ${TOP}V${bottom + 4}" stroke="${COLOUR.grid}"/>`,
    label(xOf(micros), bottom + 20, showMicros(micros), `${faint} text-anchor="middle"`),
  ])
  const rows = cases.flatMap(({ name, percentiles, p50, p99, max }, i) => {
    const [base, colour] = [TOP + ROW * (i + 1) - 7, name.endsWith('direct') ? COLOUR.direct : COLOUR.rolling]
    const bins = new Map<number, number>()
    for (const x of percentiles.slice(1, 100).map((micros) => 3 * Math.round(xOf(micros) / 3)))
      bins.set(x, (bins.get(x) ?? 0) + 1)
    const tallest = Math.max(...bins.values())
    const bars = [...bins].map(
      ([x, count]) => `M${x} ${base}v${-Math.ceil((ROW - 12) * Math.sqrt(count / tallest))}`,
    )
    return [
      label(LEFT - 12, base - 4, name, `fill="${COLOUR.text}" text-anchor="end"`),
      `<path d="${bars.join('')}" stroke="${colour}" stroke-width="3"/>`,
      `<path d="M${xOf(percentiles[0] as number)} ${base}H${xOf(max)}v-5" stroke="${colour}" fill="none"/>`,
      `<circle cx="${xOf(p99)}" cy="${base}" r="3" fill="#fff" stroke="${colour}"/>`,
      label(WIDTH - 16, base - 4, showMicros(p50), `fill="${COLOUR.text}" text-anchor="end"`),
    ]
  })
  const height = bottom + 52
  return `${[
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    label(16, 26, 'Time to sign one request', `fill="${COLOUR.text}" font-size="16" font-weight="bold"`),
    label(16, 46, `${hardware}; ${runtime.split(',')[0]}`, faint),
    label(WIDTH - 16, TOP, 'p50', `${faint} text-anchor="end"`),
    ...grid,
    ...rows,
    label(
      16,
      height - 12,
      'Bars show where most requests fall. The ring is p99, and the line ends at the slowest.',
      faint,
    ),
    '</svg>',
  ].join('\n')}\n`
}
