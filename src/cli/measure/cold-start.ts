import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { round } from './result.js'

/** Its own peak, from /proc where there is one: Linux's maxRSS starts from that of the parent. */
const PROBE = `process.on('exit', () => {
  const fs = require('node:fs')
  const status = fs.existsSync('/proc/self/status') ? fs.readFileSync('/proc/self/status', 'latin1') : ''
  fs.writeSync(3, /VmHWM:\\s*(\\d+)/.exec(status)?.[1] ?? String(process.resourceUsage().maxRSS))
})`

/** The quickest of some runs of Node with these arguments, and its peak memory. `dir` is for a scratch file. */
export const coldStart = (dir: string, args: string[], runs: number): { ms: number; mb: number } => {
  // These would add the same long delay to every start, and so flatter a comparison with Node alone.
  const env = { ...process.env, NODE_OPTIONS: undefined, NODE_EXTRA_CA_CERTS: undefined }
  const run = (all: string[]): { ms: number; kilobytes: number } => {
    const started = performance.now()
    const { status, output } = spawnSync(process.execPath, all, {
      env,
      stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    })
    if (status !== 0) throw saipError('SAIP_BENCH_FAILED', `A new process could not sign: ${output?.[2]}`)
    return { ms: performance.now() - started, kilobytes: Number(output[3]) }
  }
  const probe = join(dir, 'probe.cjs')
  writeFileSync(probe, PROBE)
  const { kilobytes } = run(['--require', probe, ...args])
  return {
    ms: round(Math.min(...Array.from({ length: runs }, () => run(args).ms))),
    mb: round((1024 * kilobytes) / 1e6),
  }
}
