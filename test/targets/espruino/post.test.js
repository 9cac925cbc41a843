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
import { makeReceiver } from '../../support/receipts.js'

const { dir, zone } = await enrol('--scope', '/telemetry/*')

/** `http` answers each request with the next of `replies`: a response, or the text of an error. */
const overStandIn = async (replies, script, files) =>
  (await duktapeBoard(files ?? (await exported('--dir', dir))))
    .boot(`
    setTime(12);
    Date.parse = Number;
    global.url = { parse: function (text) { return { protocol: 'http:', host: text.split('/')[2], path: '/telemetry/a' } } };
    var replies = ${JSON.stringify(replies)}, sent = [];
    modules.http = { request: function (options, respond) {
      var reply = replies.shift();
      sent.push(options.headers);
      if (typeof reply === 'string') throw new Error(reply);
      reply.on = function (event, listener) { listener(reply.body || '') };
      return { on: function () {}, end: function () { respond(reply) } }
    } };
    var agent = require('saip').open();
    function done(error, reply) { say(error ? error.code : reply) }
    function post(to, options) { say(attempt(function () { agent.post(to || 'http://a.example/', 'abc', options || {}, done); pass(1) })) }
    ${script}`)
    .then((said) => said.filter((value) => value !== null))

const STALE = {
  statusCode: '401',
  headers: { date: '1790000000000', 'Saip-Result': 'class=1; reason=stale' },
}
const OK = { statusCode: '200', headers: {} }

test('Duktape: post takes the time from a stale refusal once, for that audience', async () => {
  const [reply, [first, second], other] = await overStandIn(
    [STALE, STALE],
    "post(); say(sent); say(attempt(function () { return agent.sign({ path: '/telemetry/a', audience: 'b.example' }) }))",
  )
  const [early, late] = [first, second].map(({ SAIP }) => readHeader(SAIP))
  assert.equal(
    [early.ts, late.ts, first['Content-Length'], reply.status, other],
    [12, 1_790_000_001, 3, 401, 'SAIP_CLOCK'],
  )
  assert.is(readNonce(early.nonce).message, readNonce(late.nonce).message)
})

test('Duktape: post refuses line breaks, and each URL that Espruino would misread', async () => {
  const urls = ['http://a\r\nX: y/', 'https://a.example/', 'ftp://a.example/', 'http://a.example:80?a=1/']
  urls.push(...['99999', '0', 'x', '', '80:80'].map((port) => `http://a.example:${port}/`))
  const said = await overStandIn(
    [],
    `post('', { type: 'a\\r\\nX: y' }); ${JSON.stringify(urls)}.forEach(function (to) { post(to, { audience: 'a' }) })`,
  )
  assert.equal(said, Array(10).fill('SAIP_BAD_REQUEST'))
})

test('Duktape: post needs no callback, and looks past an interim reply', async () => {
  const interim = (body) => ({ statusCode: '103', headers: { Link: 'x' }, body })
  const said = await overStandIn(
    [OK, OK, interim('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 201 Created\r\nA: b:c\r\n\r\nfine'), interim('')],
    "agent.post('http://a.example/', ''); agent.post('http://a.example/', '', {}); pass(1); post(); post()",
  )
  assert.equal(said, [{ status: 201, headers: { A: 'b:c' }, body: 'fine' }, 'SAIP_NETWORK'])
})

test('Duktape: memory that runs short as the reply comes goes to the callback', async () => {
  const files = await exported('--dir', dir, '--receiver', (await makeReceiver()).key)
  const reply = { statusCode: '200', headers: { 'SAIP-Receipt': 'AAAA' } }
  const said = await overStandIn(
    [reply],
    "agent.post('http://a.example/', '', done); memory.free = 0; pass(1)",
    files,
  )
  assert.equal(said, ['SAIP_NO_MEMORY'])
})

test('Duktape: a connection that failed does not use up the rate', async () => {
  const files = await exported('--dir', (await enrol('--rate', '1/day')).dir)
  const said = await overStandIn(
    ['Unable to create socket', 'Unable to locate host', OK],
    'setTime(1790000000); post(); post(); post(); post()',
    files,
  )
  assert.equal(
    said.map((reply) => reply.status ?? reply),
    ['SAIP_NETWORK', 'SAIP_NETWORK', 200, 'SAIP_RATE'],
  )
})

test('Duktape: with a receiver, neither a 200 nor a Date is believed', async () => {
  const files = await exported('--dir', dir, '--receiver', (await makeReceiver()).key)
  const said = await overStandIn(
    [OK, STALE],
    "post(); post(); say(attempt(function () { return agent.sign({ path: '/telemetry/a', audience: 'a.example' }) }))",
    files,
  )
  assert.equal(said, ['SAIP_NO_RECEIPT', 'SAIP_NO_RECEIPT', 'SAIP_CLOCK'])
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

  test('Espruino: with any body and any amount of memory, a post arrives whole or is SAIP_NO_MEMORY, and the timer goes on', async () => {
    for (const [size, free] of [
      [4500, 9999],
      [6000, 9999],
      ...[10, 1000, 2500].flatMap((size) =>
        [200, 450, 500, 600, 900, 1000, 1600].map((free) => [size, free]),
      ),
    ]) {
      const before = server.stored().length
      const [outcome] = await board
        .run(`${OPEN} var body = 'x'.repeat(${size}), hog = [], ticks = 0;
        while (process.memory().free > ${free}) hog.push('y'.repeat(100));
        setInterval(() => { if (ticks++) return; var code = attempt(() => agent.post('${url}', body, (error, reply) => { say(error || reply.status); end() })); if (code) { say(code); end() } }, 10)`)
        .catch((error) => [error.message.slice(-200)])
      const arrived = server
        .stored()
        .slice(before)
        .map(({ body }) => body.length)
      assert.equal(
        [outcome, arrived],
        outcome === 200 ? [200, [size]] : ['SAIP_NO_MEMORY', []],
        `${size} with ${free}`,
      )
    }
  })

  test('Espruino: an interim reply is passed over, and a refused connection costs no rate', async () => {
    const hinting = createServer((socket) =>
      socket.once('data', () =>
        socket.end(
          'HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok',
        ),
      ),
    )
    await once(hinting.listen(await freePort(), '127.0.0.1').unref(), 'listening')
    const slow = await espruinoBoard(await exported('--dir', (await enrol('--rate', '1/day')).dir))
    const [error, reply] =
      await slow.run(`${OPEN} agent.post('http://127.0.0.1:${await freePort()}/a', 'x', (error) => { say(error);
      if (attempt(() => agent.post('http://127.0.0.1:${hinting.address().port}/a', 'x', (error, reply) => { say(error || reply); end() }))) end() })`)
    includes(error, { code: 'SAIP_NETWORK' })
    includes(reply ?? {}, { status: 200, body: 'ok' })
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
