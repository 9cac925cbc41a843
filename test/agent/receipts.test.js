// What a device believes.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { readHeader } from 'saip-agent'
import { createAgent, listOutboxes, openAgent } from 'saip-agent/node'
import * as portable from 'saip-agent/portable'
import { receiptIssuer } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Attempts } from '../../dist/agent/attempts.js'
import { checkFor } from '../../dist/agent/node-receipts.js'
import { ReceiverClock } from '../../dist/agent/receiver-clock.js'
import { failsWith, includes, tempDir, until } from '../support/basics.js'
import { ed25519Key, ID, INTENT, makeDevice, recordOf, verifierFor } from '../support/device.js'
import { deliver, open, readings } from '../support/outboxes.js'
import { saip, sendInVain } from '../support/processes.js'
import { makeReceiver, receiptedSite } from '../support/receipts.js'
import { deviceAndReceiver } from '../support/receiver.js'

const { seed, publicKey } = portable.generateKey()
const issuer = await receiptIssuer({ key: seed })
const receivers = [portable.generateKey().publicKey, Buffer.from(publicKey).toString('base64url')]
const POST = { method: 'POST', body: '21.5' }

/** A server of a user's own. `alter(receipt, verdict)` may give another `[status, headers]`. */
const ownServer = async (verifier) => {
  const own = { seen: [], alter() {} }
  const server = createServer(async (request, response) => {
    const { method, url: path, headers } = request
    const verdict = await verifier.verify({ method, path, headers, body: await buffer(request) })
    const receipt = await (verdict.class >= 2 ? issuer.accept(verdict) : issuer.reject(verdict))
    own.seen.push({ ts: readHeader(headers.saip).ts, verdict })
    response
      .writeHead(
        ...((await own.alter(receipt, verdict)) || [verdict.class >= 2 ? 200 : 401, receipt.headers]),
      )
      .end()
  })
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return Object.assign(own, { url: `http://127.0.0.1:${server.address().port}/telemetry/a` })
}

const folderAndServer = async (intent) => {
  const { dir, verifier } = await deviceAndReceiver(intent)
  return Object.assign(await ownServer(verifier), { dir })
}

const withKey = (make) => async (options) => {
  const key = ed25519Key()
  const own = await ownServer(verifierFor(recordOf(key), { audience: '127.0.0.1' }))
  return [own, await make({ id: ID, record: recordOf(key), key }, options)]
}

const AGENTS = {
  async openAgent(options) {
    const own = await folderAndServer()
    return [own, await openAgent({ dir: own.dir, ...options })]
  },
  createAgent: withKey((identity, options) => createAgent({ ...identity, ...options })),
  portable: withKey(async (identity, options) =>
    portable.withReceipts(await portable.createAgent(identity), options),
  ),
}

for (const [name, make] of Object.entries(AGENTS)) {
  test(`${name}: fetch gives a response only with a receipt for this very request`, async () => {
    const [own, agent] = await make({ receivers })
    let first
    own.alter = (receipt) => {
      first = receipt
    }
    assert.is((await agent.fetch(own.url, POST)).status, 200)
    const stranger = await receiptIssuer({ key: portable.generateKey().seed })
    for (const alter of [
      () => [200],
      () => [503],
      () => [200, first.headers],
      async (_, verdict) => [200, (await stranger.accept(verdict)).headers],
    ]) {
      own.alter = alter
      await failsWith('SAIP_NO_RECEIPT', () => agent.fetch(own.url, POST))
    }
    own.alter = async (_, verdict) => [200, (await issuer.reject(verdict, 'blocked')).headers]
    await failsWith('SAIP_REFUSED', () => agent.fetch(own.url, POST), /blocked/)
    own.alter = async (_, verdict) => [403, (await issuer.reject(verdict, 'blocked')).headers]
    assert.is((await agent.fetch(own.url, POST)).status, 403)
  })

  test(`${name}: a clock that was never set signs in 1970, and is set by a receipt and never by Date`, async () => {
    const [own, agent] = await make({ receivers, now: () => Date.parse('2016-02-11') })
    const lie = {
      'SAIP-Result': 'class=1; reason=stale',
      Date: new Date(Date.now() + 86_400_000).toUTCString(),
    }
    own.alter = () => [401, lie]
    await failsWith('SAIP_NO_RECEIPT', () => agent.fetch(own.url, POST))
    own.alter = (receipt, verdict) => verdict.class < 2 && [401, { ...lie, ...receipt.headers }]
    assert.is((await agent.fetch(own.url, POST)).status, 200)
    assert.equal(
      own.seen.map(({ ts }) => new Date(1000 * ts).getUTCFullYear()),
      [1970, 1970, new Date().getUTCFullYear()],
    )
  })
}

test("an earlier attempt's acceptance counts, but not its rejection or its time, and a replay ends no wait", async () => {
  const [device, check] = [await makeDevice(), await checkFor({ receivers })]
  const [verifier, attempts] = [verifierFor(device.record), new Attempts(check)]
  const attempt = async (body = '21.5') => {
    const request = await device.request({ message: 'A'.repeat(16), body })
    attempts.add(request.headers.SAIP, request.method, request.path)
    return verifier.verify(request)
  }
  const [first, second] = [await attempt(), await attempt()]
  assert.not(attempts.hear((await issuer.reject(first, 'stale')).bytes) || attempts.answer)
  assert.not(attempts.hear((await issuer.reject(second, 'replay')).bytes))
  assert.ok(attempts.hear((await issuer.accept(first)).bytes))
  attempts.hear((await issuer.reject(second, 'blocked')).bytes)
  includes(attempts.answer, { accepted: true, tookMs: undefined })
  await attempt('another body')
  assert.not(attempts.hear((await issuer.accept(first)).bytes) || attempts.answer)
})

test('a receipt that is held back for over 30 s sets no clock, and one held for less cannot put it ahead', async () => {
  const [device, attempts] = [await makeDevice(), new Attempts(await checkFor({ receivers }))]
  const realNow = performance.now
  for (const [heldMs, isSet] of [
    [31_000, false],
    [29_000, true],
  ]) {
    const [request, clock] = [await device.request({ time: 5000 }), new ReceiverClock(() => 5000)]
    performance.now = () => 0
    attempts.add(request.headers.SAIP, request.method, request.path)
    const { bytes } = await issuer.reject(await verifierFor(device.record).verify(request))
    performance.now = () => heldMs
    attempts.hear(bytes)
    assert.is(clock.hear(attempts.answer), isSet)
    assert.ok(clock.guardedTime() <= Date.now())
    performance.now = realNow
  }
})

test('a key is taken as text, a record or a zone line, and anything else is refused unquoted', async () => {
  const [{ dir, record, key }, device] = [await makeReceiver(), await deviceAndReceiver()]
  const line = (await saip(['record', '--dir', dir])).stdout
  for (const given of [key, ` ${key}\r\n`, record, line, [key, key, key, key]])
    await (await openAgent({ dir: device.dir, receivers: given })).close()
  for (const given of [
    [],
    '',
    null,
    'secret',
    'A'.repeat(43),
    line + line,
    Array(5).fill(key),
    [undefined],
  ]) {
    for (const start of [openAgent, (options) => open(device, options)]) {
      const error = await failsWith('SAIP_BAD_OPTION', () => start({ dir: device.dir, receivers: given }))
      assert.not.match(error.message, 'secret')
    }
  }
})

test('behind a captive portal an outbox keeps every reading, and the command fails; and frames need a receipt with no key too', async () => {
  const portal = await deviceAndReceiver()
  portal.answer = () => [200]
  for (const flags of [[`--receiver=${receivers[1]}`], ['--frame']]) {
    const args = [portal.url, '--dir', portal.dir, '--outbox', tempDir(), ...flags]
    const { status, stderr } = await sendInVain(args, { input: readings(300).join('\n') })
    assert.is(status, 1)
    assert.match(
      stderr,
      /HTTP 200 came with no valid receipt.*SAIP_NO_RECEIPT.*Delivered 0 messages. 300 more/s,
    )
  }
})

test('no rejection deletes a message, a signed throttle waits a minute, and an unsigned Retry-After does not', async () => {
  const own = await folderAndServer()
  const reasons = ['body-mismatch', 'bad-signature', 'replay', 'revoked', 'throttled']
  own.alter = async (_, verdict) =>
    own.seen.length === 1
      ? [429, { 'Retry-After': '86400' }]
      : [401, (await issuer.reject(verdict, reasons.shift())).headers]
  const delays = []
  const outbox = await open(own, { receivers, onRetry: ({ delayMs }) => delays.push(delayMs) })
  await Promise.all(readings(2).map((body) => outbox.enqueue(body)))
  await until('six pauses', () => delays.length === 6)
  await outbox.close()
  assert.equal(
    delays.map((ms) => (ms <= 20 ? 'short' : ms)),
    [...Array(5).fill('short'), 60_000],
  )
  includes(outbox.stats(), { waiting: 2, setAside: 0, delivered: 0 })
})

test('a provoked refusal gives back nothing of the rate, and a violation is heard of only from a receipt', async () => {
  const own = await folderAndServer({ ...INTENT, rate: '3/day' })
  const [heard, retries] = [[], []]
  const forged = {
    'SAIP-Violation': 'rate-exceeded; penalty=block',
    'SAIP-Result': 'class=1; reason=no-record',
  }
  own.alter = async (receipt, verdict) =>
    own.seen.length === 1
      ? [200, { ...forged, ...receipt.headers }]
      : [401, { ...forged, ...(await issuer.reject(verdict, 'body-mismatch')).headers }]
  const outbox = await open(own, {
    receivers,
    onViolation: (event) => heard.push(event),
    onRetry: ({ code }) => retries.push(code),
  })
  await Promise.all(readings(2).map((body) => outbox.enqueue(body)))
  await until('the rate to be used up', () => retries.includes('SAIP_RATE'))
  await outbox.close()
  assert.equal([own.seen.length, heard], [3, []])
})

test("the outbox delivers to the collector in every form, and keeps the latest receipt's hash for an audit", async () => {
  const site = await receiptedSite('--scope', '/telemetry/*', '--max-delegation', '60')
  const collector = await site.collect()
  const device = { dir: site.dir, url: `${collector.url}/telemetry/a` }
  const { receivers } = site
  for (const options of [
    { frame: true },
    { receivers, delegate: 60 },
    { receivers, frame: true, batch: 5, now: () => 0 },
    { receivers },
  ])
    await deliver(device, readings(5), options)
  await failsWith('SAIP_BAD_OPTION', () => open(device, { frame: true, delegate: 60 }))
  await collector.stop()
  assert.is(collector.stored().length, 16)
  const [{ head }] = await listOutboxes(device)
  assert.match((await saip(['outbox', '--dir', site.dir])).stdout, `--head ${head}`)
  const audit = await saip(['verify', '--log', collector.out, `--receiver=${receivers[0]}`, '--head', head])
  assert.ok(audit.status === 0 && audit.stdout.includes(`last   ${head}`), audit.stdout)
})

test.run()
