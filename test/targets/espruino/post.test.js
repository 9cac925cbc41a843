// `post` needs the interpreter's own http. Without ESPRUINO, only its logic is run, over a stand-in.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { readHeader, readNonce } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { includes } from '../../support/basics.js'
import { duktapeBoard, espruinoBoard, exported } from '../../support/boards.js'
import { enrol } from '../../support/enrolled.js'
import { freePort, serve } from '../../support/processes.js'

const { dir, zone } = await enrol('--scope', '/telemetry/*')

test('Duktape: post takes the time from a stale refusal once, for that audience, and filters line breaks', async () => {
  const board = await duktapeBoard(await exported('--dir', dir))
  const [first, second, status, other, ...errors] = await board.boot(`
    Date.now = function () { return 12000 };
    Date.parse = Number;
    global.url = { parse: function (text) { return { protocol: 'http:', host: text.split('/')[2], path: '/telemetry/a' } } };
    global.setTimeout = global.clearTimeout = function () { return 1 };
    modules.http = { request: function (options, respond) {
      say(options.headers);
      return { on: function () {}, end: function () {
        var headers = { date: '1790000000000', 'Saip-Result': 'class=1; reason=stale' };
        respond({ statusCode: '401', headers: headers, on: function (event, listener) { listener('') } })
      } }
    } };
    var agent = require('saip').open();
    function done(error, reply) { say(error ? error.code : reply.status) }
    agent.post('http://a.example/', new Uint8Array(3), done);
    say(attempt(function () { return agent.sign({ path: '/telemetry/a', audience: 'b.example' }) }));
    say(attempt(function () { agent.post('http://a.example/', '', { type: 'a\\r\\nX: y' }, done) }));
    say(attempt(function () { agent.post('http://a\\r\\nX: y/', '', { audience: 'a' }, done) }));
    ['https://a.example/', 'ftp://a.example/', 'http://a.example:80?a=1/'].forEach(function (bad) { say(attempt(function () { agent.post(bad, '', done) })) })`)
  const [early, late] = [first, second].map(({ SAIP }) => readHeader(SAIP))
  assert.equal(
    [early.ts, late.ts, first['Content-Length'], status, other],
    [12, 1_790_000_001, 3, 401, 'SAIP_CLOCK'],
  )
  assert.is(readNonce(early.nonce).message, readNonce(late.nonce).message)
  assert.equal(errors, Array(5).fill('SAIP_BAD_REQUEST'))
})

if (process.env.ESPRUINO) {
  const server = await serve(['--zone', zone])
  const url = `${server.url}/telemetry/submit`
  const { 'sensor.js': example, 'bench.js': bench, ...files } = await exported('--dir', dir, '--url', url)
  const board = await espruinoBoard(files)
  const OPEN = "var agent = require('saip').open();"
  test.after(() => server.stop())

  test('Espruino: the example posts as class 3', async () => {
    const [line] = await board.run(
      `var console = { log: function (a, b) { say(a + ' ' + b); end() } };\n${example}`,
    )
    assert.match(line, /^200 {"class":3/)
  })

  test('Espruino: the benchmark runs', async () => {
    assert.match(
      (await board.boot(`var console = { log: say };\n${bench}`)).join('\n'),
      /rolling: p50 [\d.]+ ms.*\n {2}header \d{3} bytes.*\ndirect: p50/,
    )
  })

  test('Espruino: text outside ASCII, bytes and an empty body arrive as they were signed, from 1970 too', async () => {
    const said = await board.run(`var now = Date.now, start = now(); Date.now = () => now() - start; ${OPEN}
      var bodies = ['21 °C, 5 €, 温度', new Uint8Array([0, 200, 255]), '', 'x'.repeat(1024)];
      (function next() {
        if (!bodies.length) return end();
        agent.post('${url}?a=%20', bodies.shift(), { type: 'text/plain' }, (error, reply) => { say(error || reply.status); next() })
      })()`)
    assert.equal(said, [200, 200, 200, 200])
    assert.equal(
      server
        .stored()
        .slice(-4)
        .map((line) => [line.class, line.body]),
      ['21 °C, 5 €, 温度', 'AMj/', '', 'x'.repeat(1024)].map((body) => [3, body]),
    )
    assert.match(server.stderr, /stale: ts is \d /)
  })

  test('Espruino: 200 requests leak no variable, and outlast defragmentation', async () => {
    const before = server.stored().length
    const [early, late] = await board.run(`${OPEN} var count = 0;
      (function next() {
        if (count % 10 === 5) E.defrag();
        if (count === 20 || count === 220) say(process.memory().usage);
        if (count++ === 220) return end();
        agent.post('${url}', '{"celsius":21.5}', () => setTimeout(next, 1))
      })()`)
    // A counter takes one more variable once it is too large to be kept in its name.
    assert.ok(late <= early + 3 && late < 2630, `${early} variables, and then ${late}`)
    assert.is(server.stored().length, before + 220)
  })

  test('Espruino: a request that times out gives its memory back', async () => {
    const silent = createServer(() => {})
    await once(silent.listen(0, '127.0.0.1').unref(), 'listening')
    const [early, late] = await board.run(`${OPEN} var count = 0;
      (function next() {
        if (count === 2 || count === 12) say(process.memory().usage);
        if (count++ === 12) return end();
        agent.post('http://127.0.0.1:${silent.address().port}/telemetry/a', 'x', { timeout: 200 }, () => setTimeout(next, 100))
      })()`)
    assert.ok(late <= early + 3, `${early} variables, and then ${late}`)
  })

  test('Espruino: a dead, silent or closing server is one error each', async () => {
    const [silent, closing] = [createServer(() => {}), createServer((socket) => socket.resume().end())]
    for (const listener of [silent, closing]) await once(listener.listen(0, '127.0.0.1').unref(), 'listening')
    for (const port of [await freePort(), silent.address().port, closing.address().port]) {
      const said = await board.run(`${OPEN} setTimeout(end, 2000);
        agent.post('http://127.0.0.1:${port}/telemetry/a', 'x', { timeout: 800 }, (error) => say(error))`)
      assert.is(said.length, 1)
      includes(said[0], { code: 'SAIP_NETWORK' })
    }
  })
}

test.run()
