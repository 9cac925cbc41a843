import { spawnSync } from 'node:child_process'
import { cpus } from 'node:os'

export const machine = () =>
  `${cpus()[0]?.model} (${process.arch}, ${cpus().length} cores), Node ${process.version}`

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

/**
 * Times each side in many short rounds, taking turns, so that a change in the machine's load falls on
 * all alike. A side is `{ prepare, run }`, and `run` does `size` operations on what `prepare` gave.
 * The first rounds only warm up. The result is in microseconds for one operation.
 */
export const interleaveBatches = async (size, sides, rounds = 15) => {
  const times = Object.fromEntries(Object.keys(sides).map((name) => [name, []]))
  for (let round = -3; round < rounds; round++) {
    for (const [name, side] of Object.entries(sides)) {
      const prepared = await side.prepare?.()
      const started = performance.now()
      await side.run(prepared)
      if (round >= 0) times[name].push(((performance.now() - started) * 1000) / (side.size ?? size))
    }
  }
  return Object.fromEntries(
    Object.entries(times).map(([name, all]) => [name, { best: Math.min(...all), median: median(all) }]),
  )
}

/** A side that calls one action again and again, awaiting each. */
export const repeated = (size, action) => ({
  size,
  async run() {
    for (let i = 0; i < size; i++) await action()
  },
})

/** Prints rows as a Markdown table, ready for docs/benchmarks.md. */
export const printTable = (head, rows) => {
  const widths = head.map((_, i) => Math.max(...[head, ...rows].map((row) => `${row[i]}`.length)))
  for (const row of [head, widths.map((width) => '-'.repeat(width)), ...rows]) {
    console.log(`| ${row.map((cell, i) => `${cell}`.padEnd(widths[i])).join(' | ')} |`)
  }
}

/** Runs Node under GNU time, for its wall time and its peak resident memory. */
export const measureProcess = (args) => {
  const started = performance.now()
  const { status, stdout, stderr } = spawnSync('/usr/bin/time', ['-f', '%M', process.execPath, ...args], {
    encoding: 'utf8',
    maxBuffer: 2 ** 30,
  })
  if (status !== 0) throw new Error(stderr)
  return {
    ms: performance.now() - started,
    megabytes: (1024 * stderr.trim().split('\n').at(-1)) / 1e6,
    stdout,
  }
}
