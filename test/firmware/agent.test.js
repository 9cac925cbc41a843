import fc from 'fast-check'
import {
  checkPath,
  claimsOf,
  expandFrame,
  pathRules,
  planRequest,
  readHeader,
  readRecord,
  topicPath,
  webPlatform,
  writeFrame,
} from 'saip-agent'
import { receiptIssuer } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { writeEnvelope } from '../../dist/core/envelope.js'
import { FRAME_LINE, RECEIPT_LINE, writeLine } from '../../dist/core/serial-line.js'
import { b64, hex, includes, SEED, sha256, vectors } from '../support/basics.js'
import { buildProgram, STATUSES, startBoard, stopBoards } from '../support/c-agent.js'
import { AUDIENCE, ed25519Key, ID, p256Key, recordOf, verifierFor } from '../support/device.js'
import { output } from '../support/processes.js'
import { frameVectors } from '../support/receipts.js'

const NOW = 1790000000
const seed = Buffer.alloc(32, 1)
const master = ed25519Key(seed)
const BARE = `v=saip1; pk=${Buffer.from(master.publicKey).toString('base64url')}`
const DEVICE = { id: ID, seed, record: recordOf(master), time: NOW }
const ROUTE = { audience: AUDIENCE, path: '/telemetry/submit' }
const REQUEST = { ...ROUTE, body: '21.5' }

const boardWith = async (options) => {
  const board = startBoard()
  assert.is(await board.boot({ ...DEVICE, ...options }), 'OK')
  return board
}

const headerOf = (frame) => readHeader(expandFrame(frame, AUDIENCE, sha256).header)

const verifyFrame = (record, frame) =>
  verifierFor(record, { now: () => 1000 * NOW }).verify({
    method: 'POST',
    path: ROUTE.path,
    headers: {},
    frame,
  })

test.after.each(stopBoards)

test('it gives the headers of the first set of vectors', async () => {
  const board = startBoard()
  for (const v of vectors.sign) {
    const mac = hex(readRecord(v.record).mac?.replaceAll(':', '') ?? '')
    assert.is(
      await board.boot({ ...v, seed: hex(v.masterSeedHex), mac, direct: !v.rollingSeedHex, time: v.ts }),
      'OK',
    )
    await board.call(
      'fixDraw',
      Buffer.concat([hex(v.rollingSeedHex ?? '00'.repeat(32)), b64(v.message + v.attempt)]),
    )
    const route =
      v.method === 'PUBLISH'
        ? { topic: decodeURIComponent(v.path.slice(1)) }
        : { method: v.method, path: v.path }
    const { text } = await board.sign({
      form: 'header',
      audience: v.audience,
      ...route,
      body: hex(v.bodyHex),
    })
    assert.is(text, v.header, v.name)
  }
})

test('it agrees with the vectors on intents, scopes, exclusions and topics', async () => {
  const board = startBoard()
  const signUnder = async (record, route) => {
    assert.is(
      await board.boot({ id: ID, record, sign: () => Buffer.alloc(64), mac: Buffer.alloc(6), direct: true }),
      'OK',
    )
    return board.sign({ form: 'header', audience: AUDIENCE, ...route })
  }
  for (const { record, hash } of vectors.aloi)
    assert.is(readHeader((await signUnder(record, ROUTE)).text).aloiHash ?? null, hash)
  for (const { scope, path, inScope } of vectors.scope)
    assert.is(
      (await signUnder(`${BARE}; aloi-scope=${scope}`, { path })).status,
      inScope ? 'OK' : 'OUTSIDE_INTENT',
      path,
    )
  for (const { exclude, path, excluded } of vectors.exclude)
    assert.is(
      (await signUnder(`${BARE}; aloi-exclude=${exclude}`, { path })).status,
      excluded ? 'OUTSIDE_INTENT' : 'OK',
      path,
    )
  for (const { topic, path } of vectors.topic) {
    let signed
    const sign = (message) => {
      signed = `${message}`
      return Buffer.alloc(64)
    }
    await board.boot({ id: ID, record: BARE, sign, direct: true })
    await board.sign({ audience: AUDIENCE, topic })
    assert.is(signed.split(';method=PUBLISH;path=')[1], path)
  }
})

test('it gives the frames of the second set, and judges its receipts', async () => {
  const { id, audience, path, ts: time, ...all } = frameVectors
  const board = startBoard()
  const device = { id, seed: hex(all.masterSeedHex), receivers: [b64(all.receiverKey)], time }
  await board.call('fixDraw', Buffer.concat([hex(all.rollingSeedHex), b64(all.message + all.attempt)]))
  for (const v of all.frames) {
    await board.boot({ ...device, record: v.record, direct: !v.rolling })
    assert.is(
      (await board.sign({ audience, path, body: hex(v.bodyHex) })).bytes.toString('hex'),
      v.frameHex,
      v.name,
    )
  }
  for (const v of all.receipts) {
    const bytes = hex(v.receiptHex)
    await board.setAttempt(readHeader(v.header), { audience, path: v.path })
    const { accepted, reason = '', time = 0 } = v.expect ?? {}
    const status = v.expect ? (accepted ? 'OK' : 'REJECTED') : 'NO_RECEIPT'
    for (const reply of [bytes, bytes.toString('base64url'), writeLine(RECEIPT_LINE, bytes)])
      assert.equal(await board.readReceipt(reply), { status, reason, time }, v.name)
  }
})

const bytesOf = (length) => fc.uint8Array({ minLength: length, maxLength: length })
const textOf = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength }).map((some) => some.join(''))
const PIECES = ['/', '/', 'a', 'a', 'B', 'b', '.', '%2e', '%2F', '%41', '%', '%3b', '%2a', '%5C', '%c3', '*']
const patterns = fc.array(
  textOf([...PIECES, '*', '*'], 5).map((rest) => `/${rest}`),
  { minLength: 1, maxLength: 3 },
)
const paths = textOf([...PIECES, ';', '\\', '?', '"'], 7).map((rest) => `/${rest}`)
const topics = textOf([...PIECES, ';', '\\', '?', '°', ' '], 7).filter(Boolean)
const targets = fc.oneof(
  fc.record({ path: paths, method: fc.constantFrom('POST', 'GET', 'M-SEARCH') }),
  fc.record({ topic: topics }),
)

test('on random paths and patterns, it allows just what core allows', async () => {
  const board = startBoard()
  const seen = new Set()
  const rules = fc.record({ scope: patterns, exclude: patterns }, { requiredKeys: [] })
  const agrees = fc.asyncProperty(
    rules,
    fc.array(targets, { minLength: 8, maxLength: 8 }),
    async (intent, routes) => {
      const record = [BARE, ...Object.entries(intent).map(([name, list]) => `aloi-${name}=${list}`)].join(
        '; ',
      )
      assert.is(await board.boot({ id: ID, record, sign: () => {} }), 'OK')
      for (const route of routes) {
        const broken = checkPath(
          pathRules(readRecord(record).intent ?? {}),
          route.path ?? topicPath(route.topic),
        )
        seen.add(broken)
        assert.is(
          (await board.sign({ audience: AUDIENCE, ...route, capacity: 0 })).status,
          broken ? 'OUTSIDE_INTENT' : 'TOO_SMALL',
        )
      }
    },
  )
  await fc.assert(agrees, { seed: SEED, numRuns: 1000 })
  assert.is(seen.size, 3)
})

test('on random requests, it writes what core writes, in just the room that it asks for', async () => {
  const board = startBoard()
  const requests = fc.record({
    drawn: bytesOf(50),
    body: fc.uint8Array({ maxLength: 300, size: 'max' }),
    ts: fc.integer({ min: 1735689600, max: 2 ** 32 - 1 }),
    direct: fc.boolean(),
    inElement: fc.boolean(),
    form: fc.constantFrom('frame', 'line', 'header', 'envelope'),
    more: fc.subarray([
      '; mac=A6:6f:57:52:2B:20; mac-type=virtual',
      '; ALOI-z = 1=2 ',
      '; aloi=iot',
      ';aloi-b=',
      '; aloix=1',
    ]),
    target: targets,
  })
  const agrees = fc.asyncProperty(
    requests,
    async ({ drawn, body, ts, direct, inElement, form, more, target }) => {
      fc.pre(form !== (target.topic ? 'line' : 'envelope'))
      const record = BARE + more.join('')
      const rolling = direct ? undefined : ed25519Key(drawn.slice(0, 32))
      const plan = planRequest(webPlatform(sha256), claimsOf(ID, record, sha256), {
        method: target.method ?? 'PUBLISH',
        path: target.path ?? topicPath(target.topic),
        audience: AUDIENCE,
        body,
        ts,
        message: Buffer.from(drawn.slice(32, 44)).toString('base64url'),
        attempt: Buffer.from(drawn.slice(44)).toString('base64url'),
        rpk: rolling?.publicKey,
      })
      const header = plan.header(
        await (rolling ?? master).sign(plan.sig),
        plan.rcert && (await master.sign(plan.rcert)),
        plan.macProof && (await master.sign(plan.macProof)),
      )
      const frame = writeFrame(header, body, sha256)
      const envelope = Buffer.concat([Buffer.from(writeEnvelope({ SAIP: header })), body])
      const expected = { header, frame, envelope, line: writeLine(FRAME_LINE, frame) }[form]

      await board.boot({
        id: ID,
        record,
        direct,
        time: ts,
        ...(inElement ? { sign: master.sign } : { seed }),
      })
      await board.call('fixDraw', drawn)
      const request = { form, audience: AUDIENCE, ...target, body }
      const { length: capacity } = await board.sign({ ...request, capacity: 0 })
      includes(await board.sign({ ...request, capacity: capacity - 1 }), {
        status: 'TOO_SMALL',
        length: capacity,
      })
      assert.is(
        (await board.sign({ ...request, capacity })).bytes.toString('hex'),
        Buffer.from(expected).toString('hex'),
      )
    },
  )
  await fc.assert(agrees, { seed: SEED, numRuns: 200 })
})

test('a body that was hashed in pieces goes after its frame', async () => {
  const body = Buffer.alloc(100_000, 'reading ')
  const { bytes } = await (await boardWith()).sign({ ...ROUTE, digest: sha256(body) })
  includes(await verifyFrame(DEVICE.record, Buffer.concat([bytes, body])), { class: 3, id: ID })
})

test('a secure element may hold a P-256 key, and its failure is told', async () => {
  const key = p256Key()
  const element = { seed: undefined, record: recordOf(key), sign: key.sign }
  const board = await boardWith(element)
  includes(await verifyFrame(element.record, (await board.sign(REQUEST)).bytes), { class: 3, id: ID })
  assert.is(await board.boot({ ...DEVICE, ...element, direct: true }), 'BAD_CONFIG')
  await board.boot({ ...DEVICE, ...element, sign: () => '' })
  includes(await board.sign(REQUEST), { status: 'BAD_KEY', length: 0 })
})

test('a generator that is stuck repeats no rolling key and no message id, in one boot or across boots', async () => {
  const board = startBoard()
  const [keys, ids] = [new Set(), new Set()]
  for (let bootCount = 0; bootCount < 10; bootCount++) {
    await board.boot({ ...DEVICE, bootCount })
    for (let i = 0; i < 5; i++) {
      const { rpk, nonce } = headerOf((await board.sign(REQUEST)).bytes)
      keys.add(`${rpk}`)
      ids.add(nonce.split('.')[1])
    }
  }
  assert.equal([keys.size, ids.size], [50, 50])
})

test('a wrong identity or request is named, and signs nothing', async () => {
  const board = startBoard()
  const real = recordOf(master, { mac: 'B8:27:EB:4A:3C:11', macType: 'real' })
  for (const [options, status] of [
    [{ id: 'Sensor.acme.example' }, 'BAD_IDENTITY'],
    [{ id: 'sensor' }, 'BAD_IDENTITY'],
    [{ record: 'v=spf1' }, 'BAD_IDENTITY'],
    [{ record: `${BARE}; aloi-rate=fast` }, 'BAD_IDENTITY'],
    [{ receivers: Array(5).fill(seed) }, 'BAD_IDENTITY'],
    [{ seed: Buffer.alloc(32, 2) }, 'BAD_KEY'],
    [{ seed: undefined }, 'BAD_CONFIG'],
    [{ record: real }, 'MAC_MISMATCH'],
    [{ record: real, mac: hex('b827eb4a3c12') }, 'MAC_MISMATCH'],
  ]) {
    assert.is(await board.boot({ ...DEVICE, ...options }), status, JSON.stringify(options))
    assert.is((await board.sign(REQUEST)).status, 'BAD_CONFIG')
  }
  await board.boot(DEVICE)
  for (const wrong of [
    { audience: 'Ingest' },
    { audience: 'a"; x="' },
    { audience: undefined },
    { method: 'post' },
    { path: 'telemetry' },
    { path: '/telemetry/a\r\nb' },
    { path: '/telemetry/#' },
    { path: `/telemetry/${'a'.repeat(8192)}` },
    { path: undefined },
    { topic: 'telemetry/a' },
    { form: 'envelope' },
    { digest: sha256('21.5') },
  ])
    assert.is((await board.sign({ ...REQUEST, ...wrong })).status, 'BAD_REQUEST', JSON.stringify(wrong))
  assert.is((await board.sign({ ...REQUEST, form: 'line', body: Buffer.alloc(6000) })).status, 'TOO_LARGE')
})

test('every status has words of its own', async () => {
  const board = startBoard()
  const words = []
  for (const number of [...STATUSES.keys(), 99]) words.push(`${await board.call('statusText', number)}`)
  assert.is(new Set(words).size, STATUSES.length + 1)
  assert.match(words[STATUSES.indexOf('RATE')], /rate/)
  assert.match(words[STATUSES.indexOf('OTHER_FORMAT')], /later release/)
})

test('it keeps to the rate, and says how long to wait', async () => {
  const board = await boardWith({ record: `${BARE}; aloi-rate=2/min`, time: 60 * 29833334 + 15 })
  const statuses = []
  for (let i = 0; i < 3; i++) statuses.push((await board.sign(REQUEST)).status)
  assert.equal(statuses, ['OK', 'OK', 'RATE'])
  assert.equal(await board.call('rateWait'), [45_000])
  await board.call('pass', 44_999)
  assert.is((await board.sign(REQUEST)).status, 'RATE')
  await board.call('pass', 1)
  assert.is((await board.sign(REQUEST)).status, 'OK')
})

test('in 1970 it spends no rate, and takes its time from a signed and timely receipt alone', async () => {
  const [key, stranger] = [3, 4].map((byte) => Buffer.alloc(32, byte))
  const record = `${BARE}; aloi-rate=1/day`
  const board = await boardWith({ record, time: 0, receivers: [master.publicKey, ed25519Key(key).publicKey] })
  const exchange = async (signer, takesMs) => {
    const verdict = await verifyFrame(record, (await board.sign(REQUEST)).bytes)
    const issuer = await receiptIssuer({ key: signer, now: () => 1000 * NOW })
    const { bytes } = await (verdict.class === 3 ? issuer.accept(verdict) : issuer.reject(verdict))
    await board.call('pass', takesMs)
    const { status, reason } = await board.readReceipt(bytes)
    return [status, reason, (await board.time()) >= NOW]
  }
  assert.equal(await exchange(stranger, 100), ['NO_RECEIPT', '', false])
  assert.equal(await exchange(key, 31_000), ['REJECTED', 'stale', false])
  assert.equal(await exchange(key, 100), ['REJECTED', 'stale', true])
  assert.equal(await exchange(key, 100), ['OK', 'stored', true])
})

test('its clock goes on when the count of milliseconds wraps', async () => {
  const board = await boardWith()
  for (let i = 1; i <= 3; i++) {
    await board.call('pass', 4_000_000_500)
    assert.is(await board.time(), NOW + Math.floor(i * 4_000_000.5))
  }
})

test("receipts are picked out of a serial port's noise", async () => {
  const found = await startBoard().call(
    'serial',
    `ok\nSAIP<${'A'.repeat(400)}\nSAIP<cutSASAIP<one\r\nSAIP>no\nSAIP<two\n`,
  )
  assert.equal(found.map(String), ['SAIP<one\r', 'SAIP<two'])
})

test('nothing that it parses upsets ASan or UBSan', async () => {
  const reached = await output(buildProgram('fuzz'), [`${SEED}`, process.env.FUZZ ?? '30000'])
  for (const count of Object.values(JSON.parse(reached))) assert.ok(count > 200, reached)
})

test.run()
