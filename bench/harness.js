import { spawnSync } from 'node:child_process'
import { cpus } from 'node:os'

export const machine = () =>
  `${cpus()[0]?.model} (${process.arch}, ${cpus().length} cores), Node ${process.version}`

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

/** Microseconds for one call, averaged over a slice of time. */
const timeSlice = async (action, ms) => {
  const started = performance.now()
  let calls = 0
  while (performance.now() - started < ms) {
    for (let i = 0; i < 10; i++) await action()
    calls += 10
  }
  return ((performance.now() - started) * 1000) / calls
}

/**
 * Times each action in many short rounds, taking turns, so that a change in the machine's load
 * falls on all alike. The first rounds only warm up.
 */
export const interleave = async (actions, { rounds = 30, warmUp = 3, sliceMs = 60 } = {}) => {
  const times = Object.fromEntries(Object.keys(actions).map((name) => [name, []]))
  for (let round = -warmUp; round < rounds; round++) {
    for (const [name, action] of Object.entries(actions)) {
      const micros = await timeSlice(action, sliceMs)
      if (round >= 0) times[name].push(micros)
    }
  }
  return Object.fromEntries(
    Object.entries(times).map(([name, all]) => [name, { best: Math.min(...all), median: median(all) }]),
  )
}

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
