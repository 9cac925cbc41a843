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
  'puck.js': puck,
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
  const modules = Object.keys(shipped).filter((name) => !/\.(bin|id|n0|n1)$/.test(name))
  assert.is(modules.length, 5)
  for (const code of [...modules.map((name) => shipped[name]), example, puck, bench])
    assert.equal(espruinoTraps(`${code}`), [])
})

test('the command sets up the example, keeps the key private, and overwrites nothing', async () => {
  assert.match(`${example}`, 'ADDRESS = "http://ingest.example:81/telemetry/$&"')
  assert.match(`${example}`, 'SECONDS = 660\n')
  const out = join(tempDir(), 'board')
  const { stdout, stderr } = await saip(['espruino', '--dir', dir, '--out', out])
  for (const name of Object.keys(shipped)) assert.match(stdout, `--storage ${name}:${name} `)
  assert.match(stdout, /boot3 .*saip.n0 .*saip.id /)
  assert.match(stderr, 'ua-mismatch')
  assert.is(statSync(join(out, 'saip.id')).mode & 0o777, 0o600)
  const [first, second] = [shipped['saip.id'], readFileSync(join(out, 'saip.id'))].map((text) =>
    JSON.parse(text),
  )
  assert.ok(first.seed === second.seed && first.secret !== second.secret)
  assert.match(`${puck}`, 'AUDIENCE = "ingest.example"\nvar PATH = "/telemetry/$&"')
  for (const secret of [second.seed, second.password]) assert.not.match(stdout + stderr, secret)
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

for (const v of vectors.sign) {
  test(`Duktape: the vector "${v.name}"`, async () => {
    const drawn = [...hex(v.rollingSeedHex ?? '00'.repeat(32)), ...b64(v.message + v.attempt)]
    const options = { mode: v.rollingSeedHex ? 'rolling' : 'direct', mac: 'b8:27:eb:4a:3c:11' }
    const board = await duktapeBoard({
      ...shipped,
      'saip.id': boardIdentityText(v.id, v.record, hex(v.masterSeedHex)),
    })
    const [header] = await board.boot(`${SETUP} fixDraw(new Uint8Array([${drawn}]));
      say(open(${JSON.stringify(options)}).sign({ method: '${v.method}', path: '${v.path}', audience: '${v.audience}', body: ${bytes(hex(v.bodyHex))} }))`)
    assert.equal(header, { SAIP: v.header })
  })
}

test('Duktape: the lock and each example lock the console before anything can fail, unless it is to stay open', async () => {
  const { password } = JSON.parse(shipped['saip.id'])
  assert.match(password, /^[\w-]{20}$/)
  const open = await exported('--dir', dir, '--open-console')
  for (const [files, expected] of [
    [shipped, [password, 'locked']],
    [open, []],
  ]) {
    const board = await duktapeBoard({ ...files, saip: 'throw 1' })
    for (const code of [shipped['.boot3'], example, puck]) {
      const start = `${code}`.split(/^function /m)[0]
      const watch = "E.setPassword = say; E.lockConsole = function () { say('locked') };"
      assert.equal(await board.boot(`${watch} attempt(function () { ${start} })`), expected)
    }
  }
})

test('Duktape: with too few variables or too little stack, it says so before it starts', async () => {
  const said = await (await duktapeBoard(filesFor())).boot(`${SETUP} var agent = open();
    [[{ free: 300 }, 1], [{ free: 2000 }, 4500], [{ free: 2000, stackFree: 2500 }, 1], [{ free: 2000, stackFree: 5000 }, 1000]].forEach(function (given) {
      memory = given[0];
      say(attempt(function () { return agent.sign({ path: '/telemetry/a', audience: 'a', body: 'x'.repeat(given[1]) }).SAIP.substr(0, 3) }))
    })`)
  assert.equal(said, [...Array(3).fill('SAIP_NO_MEMORY'), 'id='])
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

  test(`${name}: a header verifies in each mode, with each kind of MAC`, async () => {
    for (const fields of [
      {},
      { mac: undefined, macType: undefined, intent: undefined },
      { mac: 'B8:00:EB:4A:3C:00', macType: 'real' },
    ]) {
      const text = recordOf(key, fields)
      const signAs = (mode) => `say(sign(open({ mode: '${mode}', mac: 'b8:00:eb:4a:3c:00' })));`
      for (const header of await once(signAs('rolling') + signAs('direct'), filesFor(text)))
        includes(await verify(header, text), { class: 3 })
    }
  })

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
      say(attempt(function () { return agent.sign({ path: '/telemetry/a\\0a', audience: '' }) }));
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
      BAD,
      'SAIP_CLOCK',
    ])
  })

  test(`${name}: no key or nonce repeats, from a released board's counts, over reboots, save() and power cuts`, async () => {
    const board = await makeBoard({ ...filesFor(), 'saip.n0': '41,41', 'saip.n1': '42,42' })
    const cutAt = (method, leaves = '') => `
      var write = storage.write;
      storage.${method} = function (file, text, offset, size) { ${leaves}; throw new Error('power cut') };`
    const faults = [
      cutAt('write'),
      cutAt('write', "write(file, '4', 0, size)"),
      cutAt('write', "write(file, '43,4', 0, size)"),
      cutAt('erase'),
      '',
      cutAt('write'),
      cutAt('write', "write(file, '\\x7f', offset)"),
      '',
      '',
    ]
    const headers = []
    for (const fault of faults) {
      const said = await board.boot(
        `${SETUP} E.hwRand = function () { return 4 }; ${fault} say(attempt(function () { var a = open(); return [sign(a), sign(a), (kill(), sign(open()))] }))`,
      )
      if (fault) assert.equal(said, ['SAIP_NO_RANDOMNESS'])
      else headers.push(...said[0].map(readHeader))
    }
    for (const part of [(h) => `${h.rpk}`, (h) => readNonce(h.nonce).message])
      assert.is(new Set(headers.map(part)).size, 9)
    assert.equal(
      await board.boot(`${SETUP} say(storage.read('saip.n0').substr(0, 13)); say(storage.read('saip.n1'))`),
      ['43,43//\x7f////\xff', null],
    )
  })

  test(`${name}: counting boots never compacts Storage, and goes on until no room is left`, async () => {
    const [boots, code, files] = await once(
      `global.isRestless = false; storage.write('trash', 'x', 0, 2000); storage.erase('trash'); storage.write('filler', 'x', 0, storage.getFree() - 332);
      var agent = open(), boots = 0, free = storage.getFree(), grew = false;
      var code = attempt(function () { for (;; boots++) { kill(); agent._.newMessage(); grew = grew || storage.getFree() > free } });
      say(boots); say(code); say(grew || global.FILES && FILES['@compacted'] || false)`,
    )
    assert.ok(boots > 1200, `${boots}`)
    assert.equal([code, files], ['SAIP_NO_RANDOMNESS', false])
  })

  test(`${name}: a time that was learnt ends with setTime`, async () => {
    const [learnt, set] = await once(`clock = 12; var agent = open(); agent._.learnTime('${AUDIENCE}', ${T});
      say(sign(agent)); setTime(clock = ${T + 5}); say(sign(agent))`)
    assert.equal([readHeader(learnt).ts, readHeader(set).ts], [T, T + 5])
  })

  test(`${name}: it refuses to start on the wrong board or with damaged files`, async () => {
    const real = filesFor(recordOf(key, { mac: 'C1:02:03:04:05:06', macType: 'real' }))
    const noCounts = "storage.erase('saip.n0'); storage.erase('saip.n1');"
    const address = (mac) => `global.NRF = { getAddress: function () { return '${mac}' } };`
    const cases = [
      ...['ESP32C3_IDF4', 'ESP8266_4MB', 'ESPRUINOBOARD', 'CURIO', 'NRF51822DK'].map((board) => [
        'SAIP_UNSUPPORTED_BOARD',
        `global.process = { env: { BOARD: '${board}' } };`,
      ]),
      [ID, "global.process = { env: { BOARD: 'ESPRUINOWIFI' } };"],
      ['SAIP_BAD_FIRMWARE', '', { ...filesFor(), 'saip.bin': shipped['saip.bin'].subarray(0, -1) }],
      ['SAIP_BAD_FIRMWARE', watching('if (op === 4) poke8(buffer, [1, 2])')],
      ['SAIP_BAD_IDENTITY', '', { ...shipped, 'saip.id': '{"version":1,' }],
      ['SAIP_BAD_KEY', '', { ...shipped, 'saip.id': boardIdentityText(ID, record, sha256('other')) }],
      ['SAIP_NO_RANDOMNESS', noCounts],
      ['SAIP_BAD_OPTION', "open = function () { return require('saip').open({ mode: 'Direct' }) };"],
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
    const files = await exported('--id', ID, '--record', text)
    assert.is(JSON.parse(files['saip.id']).seed, undefined)
    // The first run learns what must be signed, and an identical second run is given the signatures.
    const script = (sign) =>
      `E.hwRand = function () { return 4 }; say(attempt(function () { return sign(open({ sign: ${sign} })) }))`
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
