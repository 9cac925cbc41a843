// Runs the linter, the type checker and every test file. `npm test -- WORD` runs those whose name has WORD.
import { execFile } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { root } from './run.js'
import { installSystemPackages } from './system-packages.js'

/** For one file. The longest installs the package from git, which takes two minutes on two idle cores. */
const TIMEOUT_MS = 600_000
const LINGER_MS = 20_000

const asOneCheck = (ok) => ({ passed: ok ? 1 : 0, failed: ok ? 0 : 1 })

/** A file that stops early, or runs no test, fails whatever its exit status. */
const fromUvu = (ok, output) => {
  const [total, passed] = ['Total', 'Passed'].map((name) =>
    Number(output.match(`${name}: +(\\d+)`)?.[1] ?? 0),
  )
  return { passed, failed: Math.max(total - passed, ok && total ? 0 : 1) }
}

const testFiles = readdirSync(join(root, 'test'), { recursive: true }).filter((file) =>
  file.endsWith('.test.js'),
)

const words = process.argv.slice(2)
const jobs = [
  {
    name: 'lint',
    args: ['node_modules/@biomejs/biome/bin/biome', 'ci', '--error-on-warnings', '--colors=off'],
    count: asOneCheck,
  },
  ...['.', 'targets', 'targets/espruino'].map((dir) => ({
    name: `types in ${dir}`,
    args: ['node_modules/typescript/bin/tsc', '--noEmit', '-p', dir],
    count: asOneCheck,
  })),
  ...testFiles.sort().map((file) => ({ name: file, args: [join('test', file)], count: fromUvu })),
].filter(({ name }) => !words.length || words.some((word) => name.includes(word)))

const sum = { passed: 0, failed: jobs.length ? 0 : 1 }

const run = ({ name, args, count }) =>
  new Promise((resolve) => {
    const started = performance.now()
    const env = {
      ...process.env,
      NO_COLOR: '1',
      FORCE_COLOR: undefined,
      SAIP_DIR: undefined,
      SAIP_BACKEND: undefined,
      TPM2TOOLS_TCTI: undefined,
    }
    const child = execFile(
      process.execPath,
      args,
      { cwd: root, env, timeout: TIMEOUT_MS, maxBuffer: 2 ** 26 },
      (error, out, err) => {
        const { passed, failed } = count(!error, out)
        const seconds = ((performance.now() - started) / 1000).toFixed(1)
        console.log(
          `${failed ? 'FAIL' : 'ok  '} ${name.padEnd(40)} ${String(passed).padStart(4)} in ${seconds} s`,
        )
        if (failed) console.log(`${out}${err}${error?.killed ? 'It did not end in time.' : ''}`)
        sum.passed += passed
        sum.failed += failed
        resolve()
      },
    )
    // A test that fails may leave a server or a retry loop running, which would keep its file from ending.
    child.stdout.on(
      'data',
      (text) => /Duration: /.test(text) && setTimeout(() => child.kill(), LINGER_MS).unref(),
    )
  })

try {
  installSystemPackages()
} catch (error) {
  console.log(`FAIL ${error.message}`)
  sum.failed++
}
const worker = async () => {
  while (jobs.length) await run(jobs.shift())
}
await Promise.all(Array.from({ length: Math.min(4, availableParallelism()) }, worker))
console.log(`${sum.passed} passed, ${sum.failed} failed`)
process.exitCode = sum.failed ? 1 : 0
