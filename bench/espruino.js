// The Espruino module's size and, when ESPRUINO names an interpreter under qemu-arm, its cost there.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root, tempDir } from '../test/support/basics.js'
import { espruinoBoard, exported } from '../test/support/boards.js'
import { enrol } from '../test/support/enrolled.js'
import { output, serve } from '../test/support/processes.js'
import { median, printTable } from './harness.js'

const REQUESTS = 20
const RUNS = 5

const { dir, zone } = await enrol(
  '--scope',
  '/telemetry/*',
  '--exclude',
  '/telemetry/debug',
  '--rate',
  '1000/sec',
)
const { 'sensor.js': _, 'bench.js': __, ...files } = await exported('--dir', dir)
console.log(`The Espruino module has ${files.saip.length.toLocaleString('en')} bytes.\n`)

if (process.env.ESPRUINO) {
  const plugin = join(tempDir(), 'count.so')
  await output('gcc', ['-O2', '-shared', '-fPIC', join(root, 'bench/count-instructions.c'), '-o', plugin])
  const [board, server] = await Promise.all([espruinoBoard(files), serve(['--zone', zone])])
  const count = async (script) => {
    await board.run(script, { QEMU_PLUGIN: plugin })
    return Number(readFileSync(join(board.cwd, 'instructions'), 'utf8'))
  }
  const open = (options = '') => `var agent = require('saip').open(${options}), body = 'x'.repeat(200);`

  /** The difference between a run with more requests and a run with one. */
  const each = async (request, options) => {
    const run = (n) =>
      count(`${open(options)} var n = ${n}; (function next() { n-- ? ${request} : end() })()`)
    return ((await run(REQUESTS + 1)) - (await run(1))) / REQUESTS
  }
  const sign = (path) =>
    `(agent.sign({ path: ${path}, audience: 'ingest.acme.example', body: body }), setTimeout(next, 0))`
  // Espruino polls while it waits for a reply, so the count for a post grows with the server's delay.
  const posts = []
  for (let i = 0; i < RUNS; i++) {
    posts.push(
      await each(`agent.post('${server.url}/telemetry/submit', body, (error) => { if (!error) next() })`),
    )
  }
  const rows = {
    [`\`post\` and its reply, median of ${RUNS}`]: median(posts),
    [`\`post\` and its reply, most of ${RUNS}`]: Math.max(...posts),
    '`sign`': await each(sign("'/telemetry/submit'")),
    '`sign`, a new path each time': await each(sign("'/telemetry/' + n")),
    '`sign`, direct mode': await each(sign("'/telemetry/submit'"), "{ mode: 'direct' }"),
    '`require` and `open`, once': (await count(`${open()} end()`)) - (await count('end()')),
  }
  assert.equal(server.stored().length, RUNS * (REQUESTS + 2))
  await server.stop()
  printTable(
    ['Espruino, emulated', 'million instructions'],
    Object.entries(rows).map(([name, n]) => [name, (n / 1e6).toFixed(2)]),
  )
  const [used, { total }] = await board.boot(
    `var before = process.memory().usage; ${open()} say(process.memory().usage - before); say(process.memory())`,
  )
  console.log(`\nAn open agent holds ${used} of this build's ${total} variables.`)
} else console.log('Set ESPRUINO to count its instructions in the real interpreter.')
