// Over MQTT with receipts, delivered means that the collector has it.

import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connectAsync } from 'mqtt'
import { openMqttOutbox, subscribe } from 'saip-agent/mqtt'
import { openAgent, readIdentity, signFrame } from 'saip-agent/node'
import { generateKey } from 'saip-agent/portable'
import { receiptIssuer } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Awaited } from '../../dist/delivery/receipts.js'
import { includes, sleep, tempDir, until } from '../support/basics.js'
import { ID, verifierFor } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { withManualTimeout } from '../support/manual-timeout.js'
import { linesOf, readings } from '../support/outboxes.js'
import { receiptedSite } from '../support/receipts.js'
import { startMosquitto } from '../support/servers.js'

const site = await receiptedSite('--scope', '/telemetry/*')

/** Runs `action` with a broker that has these settings, and a collector that takes every topic. */
const withBroker = async (settings, action) => {
  const broker = await startMosquitto(settings)
  const collector = await site.collect(['--mqtt', broker.url, '--topic', '#'])
  const outboxes = []
  const open = async (options) => {
    const retries = []
    const defaults = {
      dir: site.dir,
      receivers: site.receivers,
      outbox: tempDir(),
      maxDelayMs: 20,
      onWarning() {},
    }
    const outbox = await openMqttOutbox({
      ...defaults,
      url: `${broker.url}/telemetry/a`,
      onRetry: (retry) => retries.push(retry),
      ...options,
    })
    outboxes.push(outbox)
    return Object.assign(outbox, { retries })
  }
  try {
    await action({ broker, collector, open, bodies: () => collector.stored().map(({ body }) => body) })
  } finally {
    await Promise.all([collector.stop(), ...outboxes.map((outbox) => outbox.close())])
    await broker.stop()
  }
}

const deliver = (outbox, bodies) => Promise.all(bodies.map((body) => outbox.enqueue(body))).then(outbox.drain)

/** A short timeout can also end a connection that is slow to be made, which is another kind of retry. */
const isSilence = ({ code }) => code === 'SAIP_NO_RECEIPT'

test('in each carrier and version a message is in the log by the time that it counts as delivered', () =>
  withBroker('', async ({ open, bodies, collector }) => {
    const forms = [
      {},
      { carrier: 'properties' },
      { frame: true },
      { frame: true, receivers: undefined },
      { qos: 0, client: { protocolVersion: 4 } },
    ]
    for (const [i, options] of forms.entries()) {
      await deliver(await open(options), readings(30, 30 * i))
      assert.equal(bodies(), readings(30 * (i + 1)))
    }
    assert.not.match(collector.stderr, 'anonymous')
  }))

test('the clock, a violation and a refusal each reach the publisher', () =>
  withBroker('', async ({ open, bodies }) => {
    const heard = []
    const outbox = await open({ now: () => 0, onViolation: (event) => heard.push(event) })
    await outbox.enqueue('forced', { to: 'admin', force: true })
    await outbox.drain()
    includes(heard[0], { violation: 'scope-exceeded', attempted: '/admin' })
    const stranger = await open({ dir: (await enrol()).dir })
    await stranger.enqueue('x')
    includes(await until('the refusal', () => stranger.retries[0]), { refused: true, code: 'SAIP_REFUSED' })
    assert.match(stranger.retries[0].why, 'bad-rcert. DNS has another key')
    assert.equal([bodies(), stranger.stats().waiting], [['forced'], 1])
  }))

test('settings that lose readings without receipts lose none with them', async () => {
  const large = 'x'.repeat(3000)
  await withBroker('message_size_limit 2000', async ({ open, bodies }) => {
    const outbox = await open({ client: { protocolVersion: 4 }, timeoutMs: 1000 })
    await deliver(outbox, ['a', large, 'b'])
    assert.equal([bodies(), outbox.stats().setAside], [['a', 'b'], 1])
  })
  await withBroker('max_qos 0', async ({ open, bodies }) => {
    await deliver(await open(), readings(5))
    assert.equal(bodies(), readings(5))
  })
  await withBroker('', async ({ open, collector }) => {
    await collector.stop()
    const outbox = await open({ timeoutMs: 200 })
    await outbox.enqueue('x')
    await until('a silence', () => outbox.retries.some(isSilence))
    includes(outbox.stats(), { waiting: 1, delivered: 0 })
  })
})

test('while the collector is away nothing is set aside, and a batch that the broker holds is stored once', () =>
  withManualTimeout(async ({ timeoutMs, runOut }) => {
    const broker = await startMosquitto()
    const args = ['--mqtt', broker.url, '--topic', '#', '--client-id', 'ingest']
    await (await site.collect(args)).stop()
    const all = readings(12).map((reading) => reading.padEnd(600, '.'))
    let silences = 0
    const open = (batch) =>
      openMqttOutbox({
        dir: site.dir,
        receivers: site.receivers,
        outbox: tempDir(),
        url: `${broker.url}/telemetry/a`,
        batch,
        timeoutMs,
        maxDelayMs: 20,
        onRetry: (retry) => isSilence(retry) && silences++,
      })
    const [alone, batched] = [await open(0), await open(10)]
    const drained = Promise.all([deliver(alone, all.slice(0, 1)), deliver(batched, all.slice(1))])
    // Only while it is away. One that is back, and slower with its backlog than the timeout, looks like a limit on size.
    const impatience = setInterval(runOut, 150)
    await until('many silences', () => silences > 16).finally(() => clearInterval(impatience))
    const collector = await site.collect(args)
    await drained
    await Promise.all([alone.close(), batched.close(), collector.stop()])
    await broker.stop()
    assert.equal([alone.stats().setAside, batched.stats().setAside], [0, 0])
    assert.equal(linesOf(collector.stored().map(({ body }) => body)).sort(), all.sort())
  }))

test('a batch that a broker drops in silence is split once another message gets through', () =>
  withBroker('message_size_limit 2000', async ({ open, bodies }) => {
    const all = readings(5).map((reading) => reading.padEnd(500, '.'))
    const outbox = await open({ client: { protocolVersion: 4 }, timeoutMs: 500, batch: 4 })
    await deliver(outbox, all)
    assert.equal([linesOf(bodies()).sort(), outbox.stats().setAside], [all, 0])
  }))

test("a receipt that does not end the wait gives the time as of the wait's end", async () => {
  const [agent, awaited] = [await openAgent({ dir: site.dir }), new Awaited()]
  const [message, path] = ['A'.repeat(16), '/telemetry/a']
  const { SAIP } = await agent.sign({ method: 'POST', path, audience: '127.0.0.1', message })
  const verifier = verifierFor((await readIdentity(site)).record, { audience: '127.0.0.1' })
  const verdict = await verifier.verify({ method: 'POST', path, headers: { saip: SAIP }, body: '' })
  const { attempts } = awaited.expect(message, SAIP, 'POST', path)
  const issuer = await receiptIssuer({ key: generateKey().seed })
  awaited.hear((await issuer.reject(verdict, 'replay')).bytes)
  await sleep(100)
  assert.ok(awaited.asOfNow(attempts.answer).time - attempts.answer.time > 0.09)
})

test('a collector that is denied its receipts still stores, once, and the publisher says what to check', async () => {
  const acl = join(tempDir(), 'acl')
  writeFileSync(acl, 'topic readwrite telemetry/#\ntopic read #\n')
  await withBroker(`acl_file ${acl}`, async ({ open, bodies }) => {
    const outbox = await open({ timeoutMs: 300 })
    await outbox.enqueue('x')
    await until('two silences', () => outbox.retries.filter(isSilence).length >= 2 && bodies().length)
    assert.match(outbox.retries.find(isSilence).why, `saip/receipts/${ID}`)
    assert.equal([bodies(), outbox.stats().waiting], [['x'], 1])
  })
})

test('receipts are not retained, and an id that is not proven gets only so many', () =>
  withBroker('', async ({ broker, collector }) => {
    const [client, agent, got] = [await connectAsync(broker.url), await openAgent({ dir: site.dir }), []]
    await client
      .on('message', (_, payload) => got.push(`${payload.subarray(128)}`))
      .subscribeAsync(`saip/receipts/${ID}`)
    const frame = async (time) =>
      Buffer.from(
        await signFrame(agent, { method: 'PUBLISH', path: '/telemetry/a', audience: '127.0.0.1', time }),
      )
    const stale = await frame(0)
    for (let i = 0; i < 60; i++) await client.publishAsync('telemetry/a', stale, { qos: 1 })
    await client.publishAsync('telemetry/a', await frame(), { qos: 1 })
    await until('the last receipt', () => got.includes('stored'))
    await client.subscribeAsync('saip/#')
    await sleep(100)
    await client.endAsync()
    assert.equal([got, collector.stored().length], [[...Array(20).fill('stale'), 'stored'], 1])
  }))

test("a user's subscriber takes frames only on request, and its receipt follows its handler", async () => {
  const [broker, { record }, { seed, publicKey }] = [
    await startMosquitto(),
    await readIdentity(site),
    generateKey(),
  ]
  const [asked, unasked, receipts] = [[], [], await receiptIssuer({ key: seed })]
  const listen = (options) =>
    subscribe({
      url: broker.url,
      topic: '#',
      verifier: verifierFor(record, { audience: '127.0.0.1' }),
      onRefused() {},
      onWarning() {},
      ...options,
    })
  const onMessage = ({ payload, verdict }) => {
    const tries = asked.push(`${payload}`)
    if (tries === 1) throw new Error('disk full')
    return tries === 2 ? receipts.reject(verdict, 'try-later') : undefined
  }
  const subscriptions = [
    await listen({ frames: true, receipts, onMessage }),
    await listen({ onMessage: assert.unreachable, onRefused: ({ verdict }) => unasked.push(verdict.reason) }),
  ]
  const retries = []
  const options = {
    dir: site.dir,
    outbox: tempDir(),
    frame: true,
    receivers: publicKey,
    onRetry: ({ why }) => retries.push(why),
  }
  const outbox = await openMqttOutbox({ ...options, url: `${broker.url}/telemetry/a` })
  await deliver(outbox, ['21.5'])
  await until('the other subscriber', () => unasked.length >= 2)
  await Promise.all([outbox, ...subscriptions].map((part) => part.close()))
  await broker.stop()
  assert.equal(
    [asked, unasked, retries],
    [['21.5', '21.5', '21.5'], ['anonymous', 'anonymous'], ["The receiver's receipt says try-later"]],
  )
})

test.run()
