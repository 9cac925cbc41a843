import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { checkPath, pathRules, readHeader, readNonce, topicPath } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { boardIdentityText } from '../../../dist/provision/board-files.js'
import { b64, hex, includes, root, sha256, tempDir, vectors } from '../../support/basics.js'
import { duktapeBoard, espruinoBoard, exported } from '../../support/boards.js'
import { AUDIENCE, ed25519Key, ID, INTENT, p256Key, recordOf, verifierFor } from '../../support/device.js'
import { enrol } from '../../support/enrolled.js'
import { espruinoTraps } from '../../support/espruino-traps.js'
import { saip } from '../../support/processes.js'

const T = 1_790_000_000
const { dir } = await enrol('--scope', '/telemetry/*', '--rate', '6/hour', '--user-agent', 'A/1')
const {
  'sensor.js': example,
  'bench.js': bench,
  ...shipped
} = await exported('--dir', dir, '--url', 'http://Ingest.example:81/telemetry/$&')

const seed = sha256('seed')
const key = ed25519Key(seed)
const record = recordOf(key)
const filesFor = (text = record) => ({ ...shipped, 'saip.id': boardIdentityText(ID, text, seed) })

/** A string of bytes on any build of either interpreter. */
const bytes = (data) => `atob('${Buffer.from(data).toString('base64')}')`

const SETUP = `
var clock = ${T}; Date.now = function () { return clock * 1000 + 0.25 };
var storage = require('Storage'), kill; E.on = function (event, listener) { kill = listener };
function open(options) { return require('saip').open(options) }
function sign(agent, path, force) { return agent.sign({ path: path || '/telemetry/a', audience: '${AUDIENCE}', body: 'x', force: force }).SAIP }
`

const verify = (SAIP, text = record, more) =>
  verifierFor(text, { now: () => T * 1000 }).verify({
    method: 'POST',
    path: '/telemetry/a',
    body: 'x',
    headers: { SAIP },
    ...more,
  })

test('the bundle and the example have none of the traps of Espruino', () => {
  for (const code of [shipped.saip, example, bench]) assert.equal(espruinoTraps(`${code}`), [])
})

test('the command sets up the example, keeps the key private, and overwrites nothing', async () => {
  assert.match(`${example}`, 'ADDRESS = "http://ingest.example:81/telemetry/$&"')
  assert.match(`${example}`, 'SECONDS = 660\n')
  const out = join(tempDir(), 'board')
  const { stdout, stderr } = await saip(['espruino', '--dir', dir, '--out', out])
  for (const name of Object.keys(shipped)) assert.match(stdout, `--storage ${name}:${name} `)
  assert.match(stdout, /saip.n0 .*saip.n1 .*saip.id /)
  assert.match(stderr, 'ua-mismatch')
  assert.is(statSync(join(out, 'saip.id')).mode & 0o777, 0o600)
  const [first, second] = [shipped['saip.id'], readFileSync(join(out, 'saip.id'))].map((text) =>
    JSON.parse(text),
  )
  assert.ok(first.seed === second.seed && first.secret !== second.secret)
  assert.not.match(stdout + stderr, first.seed)
  includes(await saip(['espruino', '--dir', dir, '--out', out]), { status: 1 })
  for (const url of ['http://a.example/admin', 'mqtt://a.example/telemetry/a']) {
    includes(await saip(['espruino', '--dir', dir, '--out', tempDir(), '--url', url]), { status: 2 })
  }
})

test('the known answer in the bundle is that of node:crypto', async () => {
  const signature = await ed25519Key(Buffer.alloc(32, 'SAIP')).sign(Buffer.from('SAIP'))
  const answer = sha256(`${signature.toString('base64')}SAIP`).toString('base64url')
  assert.match(readFileSync(join(root, 'dist/targets/espruino/saip.js'), 'utf8'), answer.slice(0, 16))
})

const boards = { Duktape: duktapeBoard, ...(process.env.ESPRUINO && { Espruino: espruinoBoard }) }

for (const [name, makeBoard] of Object.entries(boards)) {
  const once = async (script, files = filesFor()) => (await makeBoard(files)).boot(SETUP + script)

  /** Runs `after` on each call into the blob, with its operation and its arguments. */
  const watching = (after) => `
    var nativeCall = E.nativeCall;
    E.nativeCall = function (address, signature) {
      return function (request, buffer, size, secret) {
        var op = request & 255;
        nativeCall(address, signature)(request, buffer, size, secret);
        ${after}
      }
    };`

  for (const v of vectors.sign) {
    test(`${name}: the vector "${v.name}"`, async () => {
      const drawn = [...hex(v.rollingSeedHex ?? '00'.repeat(32)), ...Buffer.from(v.message + v.attempt)]
      const options = { mode: v.rollingSeedHex ? 'rolling' : 'direct', mac: 'b8:27:eb:4a:3c:11' }
      const [header] = await once(
        `${watching(`if (op === 6) poke8(buffer, [${drawn}])`)}
        say(open(${JSON.stringify(options)}).sign({ method: '${v.method}', path: '${v.path}', audience: '${v.audience}', body: ${bytes(hex(v.bodyHex))} }))`,
        { ...shipped, 'saip.id': boardIdentityText(v.id, v.record, hex(v.masterSeedHex)) },
      )
      assert.equal(header, { SAIP: v.header })
    })
  }

  test(`${name}: the envelope carries any topic and payload`, async () => {
    const text = recordOf(key, { intent: undefined })
    const payload = Buffer.of(0, 13, 10, 200, 255)
    const sends = vectors.topic.map(
      ({ topic }) =>
        `say(btoa(agent.envelope('${AUDIENCE}', ${bytes(topic)}, new Uint8Array([${[...payload]}]))));`,
    )
    for (const [i, sent] of (await once(`var agent = open(); ${sends.join('')}`, filesFor(text))).entries()) {
      const [, SAIP, body] = /^SAIP: (.*?)\r\n\r\n(.*)$/s.exec(b64(sent).toString('latin1'))
      assert.equal(Buffer.from(body, 'latin1'), payload)
      includes(
        await verify(SAIP, text, {
          method: 'PUBLISH',
          path: topicPath(vectors.topic[i].topic),
          body: payload,
        }),
        { class: 3 },
      )
    }
  })

  test(`${name}: paths match as they do in the verifier`, async () => {
    const cases = [
      ...[...vectors.scope, ...vectors.exclude].map(({ scope, exclude, path }) => [
        { scope: scope?.split(/, ?/), exclude: exclude?.split(',').filter(Boolean) },
        path,
      ]),
      [{ scope: ['/%C2%B0C/*x*y'] }, '/%c2%b0C/axbyy'],
      [{ scope: ['/ab**'] }, '/ab'],
      [{ scope: ['/*abc*'] }, '/xxxab'],
      [{ exclude: ['/%C0'] }, '/%E0'],
      [{ exclude: ['/%C0/a'] }, '/;x/%c0;y//A'],
    ]
    const board = await makeBoard(shipped)
    for (const [intent, path] of cases) {
      const file = boardIdentityText(ID, recordOf(key, { intent }), seed)
      const script = `storage.write('saip.id', ${bytes(file)}); say(attempt(function () { return sign(open(), ${JSON.stringify(path)}).substr(0, 3) }))`
      assert.equal(
        await board.boot(SETUP + script),
        [checkPath(pathRules(intent), path) ? 'SAIP_OUTSIDE_INTENT' : 'id='],
        path,
      )
    }
  })

  test(`${name}: the rate, the clock and bad input each stop a request`, async () => {
    const said = await once(
      `var agent = open();
      function tryIt(path, force) { say(attempt(function () { return sign(agent, path, force).substr(0, 3) })) }
      tryIt('/admin'); tryIt('/admin'); tryIt('/telemetry/a b'); tryIt('/telemetry/a\\r\\nX:'); tryIt('/telemetry/\\xe9');
      tryIt(); tryIt(); tryIt(); tryIt('/admin', true);
      clock += 60; tryIt();
      say(attempt(function () { return agent.sign({ path: '/telemetry/a', audience: 'a', body: 21.5 }) }));
      say(attempt(function () { return agent.sign({ path: '/telemetry/a', audience: 'a', message: 'aaaaaaaaaaaaaa";' }) }));
      clock = 12; tryIt()`,
      filesFor(recordOf(key, { intent: { ...INTENT, rate: '2/min' } })),
    )
    const [OUTSIDE, BAD] = ['SAIP_OUTSIDE_INTENT', 'SAIP_BAD_REQUEST']
    assert.equal(said, [
      OUTSIDE,
      OUTSIDE,
      BAD,
      BAD,
      BAD,
      'id=',
      'id=',
      'SAIP_RATE',
      'id=',
      'id=',
      BAD,
      BAD,
      'SAIP_CLOCK',
    ])
  })

  test(`${name}: no key or nonce repeats, over reboots, save(), and power cuts that destroy a count`, async () => {
    const board = await makeBoard(filesFor())
    const cutAt = (write, leaves) => `
      var write = storage.write, writes = 0;
      storage.write = function (file, text) {
        if (++writes < ${write}) return write(file, text);
        ${leaves ? `write(file, ${leaves})` : 'storage.erase(file)'};
        throw new Error('power cut')
      };`
    const faults = [
      '',
      '',
      cutAt(1),
      cutAt(1, "text.substr(0, 2) + '\\xff'"),
      '',
      cutAt(2),
      cutAt(1),
      cutAt(2, "'1'"),
      '',
      "storage.erase('saip.n0');",
      '',
    ]
    const headers = []
    for (const fault of faults) {
      const said = await board.boot(
        `${SETUP}${fault} say(attempt(function () { var a = open(); return [sign(a), sign(a), (kill(), storage.read('saip.n0')), sign(a), storage.read('saip.n0')] }))`,
      )
      if (fault.includes('power cut')) assert.equal(said, ['SAIP_NO_RANDOMNESS'])
      else {
        const [first, second, countBefore, third, countAfter] = said[0]
        assert.is.not(countBefore, countAfter)
        headers.push(...[first, second, third].map(readHeader))
      }
    }
    assert.is(headers.length, 18)
    for (const part of [(h) => `${h.rpk}`, (h) => readNonce(h.nonce).message])
      assert.is(new Set(headers.map(part)).size, 18)
  })

  test(`${name}: the rolling key and its seed are wiped`, async () => {
    const [drawn, pair] = await once(`var agent = open(), made = [], toFlat = E.toFlatString;
      E.toFlatString = function (a, b) { var buffer = toFlat(a, b || ''); if (b !== undefined) made.push(buffer); return buffer };
      sign(agent); say(btoa(made[0].substr(0, 56))); say(btoa(made[1].substr(0, 128)))`)
    assert.match(b64(drawn).toString('latin1'), /^\0{32}[\w-]{24}$/)
    assert.match(b64(pair).toString('hex'), /^(?!0{64}).{64}0{192}$/)
  })

  test(`${name}: it refuses to start on the wrong board or with damaged files`, async () => {
    const real = filesFor(recordOf(key, { mac: 'C1:02:03:04:05:06', macType: 'real' }))
    const noCounts = "storage.erase('saip.n0'); storage.erase('saip.n1');"
    const address = (mac) => `global.NRF = { getAddress: function () { return '${mac}' } };`
    const cases = [
      ...['ESP32C3_IDF4', 'ESP8266_4MB', 'ESPRUINOBOARD'].map((board) => [
        'SAIP_UNSUPPORTED_BOARD',
        `global.process = { env: { BOARD: '${board}' } };`,
      ]),
      [ID, "global.process = { env: { BOARD: 'ESPRUINOWIFI' } };"],
      ['SAIP_BAD_FIRMWARE', '', { ...filesFor(), 'saip.bin': shipped['saip.bin'].subarray(0, -1) }],
      ['SAIP_BAD_FIRMWARE', watching('if (op === 4) poke8(buffer, [1, 2])')],
      ['SAIP_BAD_IDENTITY', '', { ...shipped, 'saip.id': '{"version":1,' }],
      ['SAIP_BAD_KEY', '', { ...shipped, 'saip.id': boardIdentityText(ID, record, sha256('other')) }],
      ['SAIP_NO_RANDOMNESS', noCounts],
      [ID, `${noCounts} global.process = { env: { BOARD: 'PUCKJS', SOFTDEVICE: 132 } };`],
      ['SAIP_MAC_MISMATCH', '', real],
      ['SAIP_MAC_MISMATCH', address('c1:02:03:04:05:07'), real],
      [ID, address('c1:02:03:04:05:06'), real],
    ]
    for (const [expected, script, files] of cases) {
      assert.equal(
        await once(`${script} say(attempt(function () { return open().id }))`, files),
        [expected],
        script,
      )
    }
  })

  test(`${name}: a secure element can hold the master key`, async () => {
    const element = p256Key()
    const text = recordOf(element)
    const { 'sensor.js': _, 'bench.js': __, ...files } = await exported('--id', ID, '--record', text)
    assert.is(JSON.parse(files['saip.id']).seed, undefined)
    // The first run learns what must be signed, and an identical second run is given the signatures.
    const script = (sign) =>
      `${watching(`if (op === 6) poke8(buffer, [${[...Buffer.alloc(56, 'A')]}])`)} say(attempt(function () { return sign(open({ sign: ${sign} })) }))`
    const messages = (
      await once(script('function (message) { say(btoa(message)); return new Uint8Array(64) }'), files)
    ).slice(0, 2)
    const signatures = await Promise.all(messages.map((message) => element.sign(b64(message))))
    const [header] = await once(
      `var left = [${signatures.map(bytes)}]; ${script('function () { return left.shift() }')}`,
      files,
    )
    includes(await verify(header, text), { class: 3 })
    assert.equal(await once(script("function () { return 'DER' }"), files), ['SAIP_BAD_KEY'])
    assert.equal(await once(script('undefined'), files), ['SAIP_BAD_KEY'])
  })
}

test.run()
