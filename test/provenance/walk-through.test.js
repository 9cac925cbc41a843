import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { root, tempDir } from '../support/basics.js'
import '../support/git.js'
import '../support/handles.js'
import { run, SAIP } from '../support/processes.js'

/** Each block of commands, with the output that the page shows after it, if any. */
const STEPS = [
  ...readFileSync(join(root, 'docs/provenance.md'), 'utf8').matchAll(
    /```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?/gs,
  ),
].map(([, commands, shown]) => ({ commands, shown }))

/** The page may leave lines out, and `…` stands for the rest of a value. */
const patternOf = (shown) => {
  const literal = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
  const lines = shown.trimEnd().split('\n')
  return new RegExp(lines.map((line) => `^${line.split('…').map(literal).join('.*')}$`).join('[^]*?'), 'm')
}

test('the page goes from an empty repository to provisioning, and then refuses three frauds', async () => {
  const [bin, cwd] = [tempDir(), tempDir()]
  writeFileSync(join(bin, 'saip'), `#!/bin/sh\nexec "${process.execPath}" "${SAIP}" "$@"\n`, { mode: 0o755 })
  // One shell runs them all, and prints the status of each command that fails.
  const script = STEPS.map(({ commands }) => `${commands}echo "step ended with $?"\n`).join('')
  const { stdout, stderr } = await run('bash', ['-c', `set -E; trap 'echo "failed: $?"' ERR\n${script}`], {
    cwd,
    env: { PATH: `${bin}:${process.env.PATH}` },
  })

  const results = [...stdout.matchAll(/(.*?)step ended with (\d+)\n/gs)]
  assert.equal(
    results.map(([, printed, status]) => [Number(status), printed.match(/^failed: /gm)?.length ?? 0]),
    [...Array(4).fill([0, 0]), ...Array(3).fill([1, 1])],
    stdout + stderr,
  )
  assert.is(STEPS.filter(({ shown }) => shown).length, 4)
  for (const [i, { shown }] of STEPS.entries())
    if (shown) assert.match(results[i][1], patternOf(shown), `${results[i][1]}\nis not\n${shown}`)
  // The last two are refused for their own fault alone.
  assert.not.match(results[5][1], 'Contradicted')
  assert.not.match(results[6][1], 'Missing')
})

test.run()
