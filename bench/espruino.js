// The Espruino files' size and, when ESPRUINO names an interpreter under qemu-arm, their cost there.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { CORTEX_M4 } from '../scripts/glue.js'
import { root, tempDir } from '../test/support/basics.js'
import { espruinoBoard, exported } from '../test/support/boards.js'
import { enrol } from '../test/support/enrolled.js'
import { output, serve } from '../test/support/processes.js'
import { receiptedSite } from '../test/support/receipts.js'
import { median, printTable } from './harness.js'

const REQUESTS = 20
const RUNS = 5
const INTENT = ['--scope', '/telemetry/*', '--exclude', '/telemetry/debug', '--rate', '1000/sec']
const TO = "path: '/telemetry/submit', audience: 'ingest.acme.example'"

const site = await receiptedSite(...INTENT)
const files = await exported('--dir', site.dir)
const signedFiles = await exported('--dir', site.dir, '--receiver', site.receiver.key)
const puckFiles = await exported('--dir', site.dir, '--receiver', site.receiver.key, '--bluetooth')
const onPuck = Object.entries(puckFiles).filter(([name]) => !['sensor.js', 'bench.js'].includes(name))
const storageBytes = onPuck.reduce((sum, [, bytes]) => sum + 32 + 4 * Math.ceil(bytes.length / 4), 0)
console.log(
  `A Puck.js's files, with its example and each file's header, take ${storageBytes.toLocaleString('en')} bytes.\n`,
)

const open = (options = '') => `var agent = require('saip').open(${options}), body = 'x'.repeat(200);`

const countInstructions = async (server, collector) => {
  const plugin = join(tempDir(), 'count.so')
  await output('gcc', ['-O2', '-shared', '-fPIC', join(root, 'bench/count-instructions.c'), '-o', plugin])
  const [board, signedBoard] = [await espruinoBoard(files), await espruinoBoard(signedFiles)]
  const plainBoard = await espruinoBoard(
    await exported('--dir', (await enrol(...INTENT, '--mac', 'none')).dir),
  )
  const count = async (on, script) => {
    await on.run(script, { QEMU_PLUGIN: plugin })
    return Number(readFileSync(join(on.cwd, 'instructions'), 'utf8'))
  }
  /** The difference between a run with more requests and a run with one. */
  const each = async (on, request, start = open()) => {
    const run = (n) => count(on, `${start} var n = ${n}; (function next() { n-- ? ${request} : end() })()`)
    return ((await run(REQUESTS + 1)) - (await run(1))) / REQUESTS
  }
  const looped = (action) => `(${action}, setTimeout(next, 0))`
  const sign = (path = '') => looped(`agent.sign({ ${TO}, ${path} body: body })`)
  // Espruino polls while it waits for a reply, so the count for a post grows with the server's delay.
  const posts = async (on, { url }) => {
    const counts = []
    const post = `agent.post('${url}/telemetry/submit', body, (error) => { if (!error) next() })`
    while (counts.length < RUNS) counts.push(await each(on, post))
    return median(counts)
  }
  const direct = open("{ mode: 'direct' }")
  const rows = {
    '`sign`': await each(board, sign()),
    '`sign`, a new path each time': await each(board, sign("path: '/telemetry/' + n,")),
    '`sign`, direct mode': await each(board, sign(), direct),
    'a direct frame, with no MAC': await each(
      plainBoard,
      looped(`frame(agent, { ${TO}, body: body })`),
      `${direct} var frame = require('saip.frames').frame;`,
    ),
    [`\`post\` and its reply, median of ${RUNS}`]: await posts(board, server),
    'the same, with a receipt to check': await posts(signedBoard, collector),
    '`require` and `open`, once': (await count(board, `${open()} end()`)) - (await count(board, 'end()')),
  }
  for (const { stored } of [server, collector]) assert.equal(stored().length, RUNS * (REQUESTS + 2))
  printTable(
    ['Espruino, emulated', 'million instructions'],
    Object.entries(rows).map(([name, n]) => [name, (n / 1e6).toFixed(2)]),
  )
}

const measureMemory = async (collector) => {
  const [elf, bin] = [join(tempDir(), 'paint.elf'), join(tempDir(), 'paint.bin')]
  await output('arm-none-eabi-gcc', [...CORTEX_M4, '-c', join(root, 'bench/stack-paint.c'), '-o', elf])
  await output('arm-none-eabi-objcopy', ['-O', 'binary', '-j', '.text.measure', elf, bin])
  const board = await espruinoBoard(signedFiles)
  const stackOf = async (action) => {
    const paint = `var paint = E.nativeCall(1, 'int(int)', E.toFlatString(atob('${readFileSync(bin, 'base64')}')));`
    const report = 'function report() { setTimeout(() => { say(paint(top)); end() }, 0) }'
    return (
      await board.run(
        `${open()} ${paint} ${report} var top; setTimeout(() => { top = paint(0); ${action} }, 0)`,
      )
    )[0]
  }
  const stacks = {
    '`sign`': await stackOf(`agent.sign({ ${TO}, body: body }); report()`),
    'an outbox, sending through a relay': await stackOf(
      `require('saip.outbox').open(agent, require('saip.frames').relay(agent, { on() {}, write: report }, { ${TO} })).put(body)`,
    ),
    '`post`, its reply and its receipt': await stackOf(
      `agent.post('${collector.url}/telemetry/submit', body, report)`,
    ),
  }
  console.log()
  printTable(
    ['Espruino, emulated', 'bytes of stack below its caller'],
    Object.entries(stacks).map(([name, n]) => [name, n.toLocaleString('en')]),
  )

  // At each call into the blob and each write to the port, which is when the most is held.
  const [least, total] = await board.run(`var least = 1e9, nativeCall = E.nativeCall;
    function look() { least = Math.min(least, process.memory().free) }
    E.nativeCall = (at, form) => { var run = nativeCall(at, form); return (a, b, c, d) => (look(), run(a, b, c, d)) };
    ${open()} var port = { on() {}, write() { look(); say(least); say(process.memory().total); end() } };
    require('saip.outbox').open(agent, require('saip.frames').relay(agent, port, { ${TO} })).put(body)`)
  console.log(
    `\nWhile an outbox sends through a relay, ${least} of this build's ${total} variables are free.`,
  )
}

if (process.env.ESPRUINO) {
  const [server, collector] = await Promise.all([serve(['--zone', site.zone]), site.collect()])
  await countInstructions(server, collector)
  await measureMemory(collector)
  await Promise.all([server.stop(), collector.stop()])
} else console.log('Set ESPRUINO to count its instructions in the real interpreter.')
