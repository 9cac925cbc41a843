import { spawnSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { root, runQuietly } from './run.js'

const TRIES = 3

/** Each has its native code in an optional package, which npm leaves out without a word if its download fails. */
const NATIVE_TOOLS = [
  ['-e', "require('@swc/core'); require('rollup')"],
  ['node_modules/typescript/bin/tsc', '--version'],
  ['node_modules/@biomejs/biome/bin/biome', '--version'],
]

/** Installs what the lock file names, into this project whatever npm was doing when it called us. */
export const install = () => {
  console.error('Installing dependencies...')
  const flags = ['--include=dev', '--include=optional', '--ignore-scripts', '--no-audit', '--global=false']
  let broken
  for (let tries = 0; tries < TRIES; tries++) {
    runQuietly('npm', ['ci', ...flags, '--prefix', root])
    broken = NATIVE_TOOLS.map((args) => spawnSync(process.execPath, args, { cwd: root })).find(
      ({ status }) => status !== 0,
    )
    if (!broken) return
  }
  rmSync(join(root, 'node_modules'), { recursive: true })
  console.error(
    `${broken.stderr}\nA build tool's native code did not install in ${TRIES} tries. Check the network, and run this again.`,
  )
  process.exit(1)
}
