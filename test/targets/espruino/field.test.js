// The Puck.js example against the real `saip relay` and collector: in Duktape, and in the interpreter that ESPRUINO names.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { sleep, tempDir, until } from '../../support/basics.js'
import { duktapeBoard, espruinoBoard, exported } from '../../support/boards.js'
import { freePort, SAIP, start } from '../../support/processes.js'
import { receiptedSite } from '../../support/receipts.js'

const site = await receiptedSite('--scope', '/telemetry/*')
const port = await freePort()
const url = `http://127.0.0.1:${port}/telemetry/submit`
const files = await exported('--bluetooth', '--dir', site.dir, '--receiver', site.receiver.key)

const OPEN = (serial) => `var agent = require('saip').open();
  var send = require('saip.frames').relay(agent, ${serial}, { audience: '127.0.0.1', path: '/telemetry/submit', timeout: 3000 });
  var outbox = require('saip.outbox').open(agent, send, { retry: 100, onError: function (error) { print(error.code, error.message) } });`

const numbersIn = (collector) => collector.stored().map(({ body }) => JSON.parse(body).n)

test('Duktape: readings from 1970 go through the relay, across reboots, and each is stored once', async () => {
  const [board, collector] = [await duktapeBoard(files), await site.collect([], undefined, port)]
  const relay = start(process.execPath, [SAIP, 'relay', url, '--pace', '1'])
  const pieces = []
  relay.child.stdout.on('data', (piece) => pieces.push(piece.length))
  const receipts = createInterface(relay.child.stdout)[Symbol.asyncIterator]()
  let lines = 0
  const answer = async (line) => {
    relay.child.stdin.write(`${line}\n`)
    const { value } = await receipts.next()
    return ++lines % 7 ? value : ''
  }
  const serial =
    '{ on: function (event, listener) { global.onData = listener }, write: function (line) { print(line.trim()); setTimeout(onData, 1, readLine()) } }'
  for (let boots = 0; boots < 5; boots++) {
    const script = `setTime(0); isRestless = false; ${OPEN(serial)}
      for (var n = 0; n < 10; n++) outbox.put(JSON.stringify({ n: ${10 * boots} + n }));
      pass(${boots < 4 ? 3000 : 60_000})`
    await board.boot(script, answer)
  }
  await Promise.all([relay.stop(), collector.stop()])
  assert.equal(numbersIn(collector), [...Array(50).keys()])
  assert.ok(pieces.includes(12), '--pace writes small pieces')
})

if (process.env.ESPRUINO)
  test('Espruino: 200 readings go through a serial port and the relay, across kills and an outage, and each is stored once', async () => {
    const [board, dir] = [await espruinoBoard(files), tempDir()]
    const [ours, theirs] = [join(dir, 'board'), join(dir, 'relay')]
    const cable = start(
      'socat',
      [ours, theirs].map((link) => `pty,raw,echo=0,link=${link}`),
    )
    await until('the cable', () => existsSync(ours) && existsSync(theirs))
    let collector = await site.collect([], undefined, port)
    const relay = start(process.execPath, [
      SAIP,
      'relay',
      url,
      '--serial',
      theirs,
      ...(process.env.PACE ? ['--pace', process.env.PACE] : []),
    ])

    // A reading that the kill cuts short may or may not be in flash, so its number is not used again.
    const [acknowledged, boots] = [[], []]
    const boot = () => {
      const said = boots.map(({ stdout }) => stdout).join('')
      acknowledged.splice(0, Infinity, ...[...said.matchAll(/PUT (\d+)\r?\n/g)].map(([, n]) => Number(n)))
      boots.push(
        board.start(`var now = Date.now, bootedAt = now(); Date.now = () => now() - bootedAt;
        global.process = { env: { BOARD: 'PUCKJS', MODULES: 'Flash,Storage' }, memory: process.memory };
        Serial1.setup(115200, { path: '${ours}' }); ${OPEN('Serial1')}
        var n = ${1000 * boots.length}, left = ${200 - acknowledged.length};
        setInterval(() => {
          if (left && !attempt(() => { outbox.put(JSON.stringify({ n: ++n })) })) { left--; print('PUT ' + n) }
          if (!left && !outbox.waiting()) { say(process.memory().free); end() }
        }, 50)`),
      )
    }
    boot()
    for (const count of [20, 60, 100, 140, 170]) {
      await until(
        `${count} readings`,
        () =>
          collector.stored().length >= count || Promise.reject(new Error(boots.at(-1).stdout + relay.stderr)),
        90_000,
      )
      if (count === 100) await collector.stop('SIGKILL').then(() => sleep(3000))
      await boots.at(-1).stop('SIGKILL')
      boot()
      if (count === 100) collector = await sleep(3000).then(() => site.collect([], collector.out, port))
    }
    const { stdout } = await boots.at(-1).ended
    await Promise.all([relay.stop(), collector.stop(), cable.stop()])
    assert.match(stdout, 'THE END')
    assert.not.match(boots.map((life) => life.stdout).join(''), 'Uncaught')
    acknowledged.push(...[...stdout.matchAll(/PUT (\d+)/g)].map(([, n]) => Number(n)))
    const stored = numbersIn(collector)
    assert.is(acknowledged.length, 200)
    assert.is(new Set(stored).size, stored.length)
    assert.equal(
      stored.filter((n) => acknowledged.includes(n)),
      acknowledged,
    )
  })

test.run()
