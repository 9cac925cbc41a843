// Runs each benchmark in a process of its own. `npm run bench -- NAME` runs one.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { installSystemPackages } from '../scripts/system-packages.js'
import { machine } from './harness.js'

const ALL = [
  'signing',
  'footprint',
  'tpm',
  'provision',
  'outbox',
  'mqtt',
  'wire',
  'receipts',
  'verifying',
  'collector',
  'restart',
  'fleet-page',
  'commits',
  'transcript',
  'cores',
  'c-agent',
  'espruino',
]

const names = process.argv.length > 2 ? process.argv.slice(2) : ALL
if (!names.every((name) => ALL.includes(name))) {
  console.error(`The benchmarks are: ${ALL.join(', ')}`)
  process.exit(2)
}

installSystemPackages()
console.log(machine())
for (const name of names) {
  console.log()
  const { status } = spawnSync(
    process.execPath,
    ['--expose-gc', fileURLToPath(new URL(`${name}.js`, import.meta.url))],
    {
      stdio: 'inherit',
    },
  )
  if (status !== 0) process.exitCode = 1
}
