// A broken receiver is not a bad message.
import { readFileSync } from 'node:fs'
import { listOutboxes } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { includes, sleep, until } from '../support/basics.js'
import { enrol } from '../support/enrolled.js'
import {
  arrivals,
  deliver,
  linesOf,
  open,
  queueOffline,
  readings,
  setAsideIn,
  up,
} from '../support/outboxes.js'
import { freePort, saip, sendInVain, serve } from '../support/processes.js'
import { receiptedSite } from '../support/receipts.js'
import { deviceAndReceiver } from '../support/receiver.js'
import { selfSigned, startNginx } from '../support/servers.js'

/** A device, and the collector behind nginx. */
const site = async (lines, tls) => {
  const { dir, zone } = await enrol()
  const collector = await serve(['--zone', zone])
  const nginx = await startNginx(collector.url, lines, tls)
  const stored = () => linesOf(collector.stored().map(({ body }) => body))
  const stop = () => Promise.all([nginx.stop(), collector.stop()])
  /** It waits for the outbox to find nginx away. A restart that fell between two witnesses would let the second in first. */
  const mend = async (retries) => {
    await nginx.stop()
    await until('nginx to be missed', () => retries.at(-1)?.why.includes('ECONNREFUSED'))
    await nginx.restart('')
  }
  return { dir, nginx, url: `${nginx.url}/telemetry/submit`, stored, mend, stop }
}

const enqueueAll = (outbox, bodies) => Promise.all(bodies.map((body) => outbox.enqueue(body)))

for (const batch of [0, 100]) {
  test(`while nginx wants a client certificate nothing is set aside or deleted, and then all arrives (batch ${batch})`, async () => {
    const tls = await selfSigned()
    const device = await site(`ssl_client_certificate ${tls.cert}; ssl_verify_client on;`, tls)
    const [all, retries] = [readings(800).map((reading) => reading.padEnd(1000, '.')), []]
    const onRetry = (retry) => retries.push(retry)
    const outbox = await open(device, {
      tls: { ca: readFileSync(tls.cert) },
      maxBytes: 2 ** 20,
      batch,
      onRetry,
    })
    await enqueueAll(outbox, all)
    const drained = outbox.drain()
    await until('many refusals', () => retries.length > 60)
    includes(outbox.stats(), { waiting: 800, setAside: 0, dropped: 0 })
    assert.match(retries[0].why, /^HTTP 400.*--tls-cert/)
    await device.mend(retries)
    await drained
    await Promise.all([outbox.close(), device.stop()])
    assert.equal(device.stored(), all)
  })
}

test("readings kept on a 404 follow the corrected URL, and a message's own path stays its own", async () => {
  const device = await site()
  const wrong = await open({ ...device, url: `${device.nginx.url}/sumbit` })
  await enqueueAll(wrong, readings(5))
  await wrong.enqueue('elsewhere', { to: '/sumbit' })
  await until('some 404s', () => device.nginx.statuses().length > 3)
  await wrong.close()
  includes(await deliver(device, ['new']), { delivered: 6, setAside: 1 })
  await device.stop()
  assert.equal(device.stored(), [...readings(5), 'new'])
  includes((await setAsideIn(device))[0], { body: 'elsewhere', to: '/sumbit', reason: 'HTTP 404' })
})

test('a reading keeps the URL that it was queued for while that works, even after a time of 404 for all', async () => {
  const [receiver, warnings] = [await deviceAndReceiver(), []]
  await queueOffline(receiver, ['21.5'])
  receiver.seen.length = 0
  receiver.answer = () => receiver.seen.length < 6 && [404]
  const door = { ...receiver, url: `${receiver.url}-door` }
  await deliver(door, ['open'], { onWarning: (warning) => warnings.push(warning) })
  assert.equal([arrivals(receiver), warnings], [['/telemetry/a 21.5', '/telemetry/a-door open'], []])
})

test('a backlog asks once at a path that is gone, and one warning says that it follows', async () => {
  const [receiver, warnings] = [await deviceAndReceiver(), []]
  await queueOffline(Object.assign(receiver, { url: `${receiver.url}-old?token=SECRET` }), readings(5))
  receiver.seen.length = 0
  receiver.answer = ({ path }) => path.includes('-old') && [410]
  const url = receiver.url.replace('-old', '')
  await deliver({ ...receiver, url }, [], { onWarning: (warning) => warnings.push(warning) })
  assert.equal(
    receiver.seen.map(({ status }) => status),
    [410, 200, 200, 200, 200, 200],
  )
  assert.equal(warnings, [
    'Messages that were queued for "/telemetry/a-old" are refused there (HTTP 410), and now go to "/telemetry/a"',
  ])
})

test('with receipts, a path of its own that meets a catch-all page does not hold up the rest', async () => {
  const site = await receiptedSite()
  const collector = await site.collect()
  const nginx = await startNginx(collector.url, 'location /old { return 200 "index"; }')
  const outbox = await open({ ...site, url: `${nginx.url}/telemetry/submit` }, { receivers: site.receivers })
  await Promise.all([outbox.enqueue('lost', { to: '/old' }), outbox.enqueue('good')])
  await outbox.drain()
  await Promise.all([outbox.close(), nginx.stop(), collector.stop()])
  includes(outbox.stats(), { delivered: 1, setAside: 1 })
})

test('attempts from a clock that was never set do not use up the rate', async () => {
  const portal = await deviceAndReceiver({ purpose: 'iot', rate: '10/day' })
  portal.answer = () => [200]
  const outbox = await open(portal, { frame: true, now: () => performance.now() })
  await outbox.enqueue('x')
  await until('more attempts than the rate', () => portal.seen.length > 12)
  await outbox.close()
  includes(outbox.stats(), { waiting: 1, delivered: 0 })
})

test('a queue for the old port is named, and can be moved', async () => {
  const device = await site()
  const old = `http://127.0.0.1:${await freePort()}`
  await sendInVain([`${old}/telemetry/submit`, '--dir', device.dir], { input: 'a\nb\n' })
  const send = () => saip(['send', device.url, '--dir', device.dir])
  assert.match((await send()).stderr, `Another queue has 2 waiting for "${old}/telemetry/submit"`)
  includes(await saip(['outbox', 'move', old, device.url, '--dir', device.dir]), { status: 0 })
  includes(await send(), { status: 0, stderr: 'Delivered 2 messages.\n' })
  await device.stop()
  assert.equal(device.stored(), ['a', 'b'])
})

test('one oversized reading costs a few requests, and batches are then whole again', async () => {
  const device = await site('client_max_body_size 4k;')
  const all = readings(300).with(50, 'x'.repeat(5000))
  includes(await deliver(device, all, { batch: 100 }), { delivered: 299, setAside: 1 })
  await until('nginx to log its last answer', () => device.nginx.statuses().length >= 8)
  await device.stop()
  assert.equal(device.stored(), all.toSpliced(50, 1))
  assert.equal(device.nginx.statuses(), ['413', '200', '413', '200', '413', '200', '200', '200'])
})

test("a limit that every message is over is the receiver's fault", async () => {
  const [device, retries] = [await site('client_max_body_size 1;'), []]
  const outbox = await open(device, { onRetry: (retry) => retries.push(retry) })
  await enqueueAll(outbox, readings(3))
  const drained = outbox.drain()
  await until('many refusals', () => device.nginx.statuses().length > 30)
  await device.mend(retries)
  await drained
  await Promise.all([outbox.close(), device.stop()])
  assert.equal(device.stored(), readings(3))
})

test('after a 503 and then a 400, only the bad reading of a batch is set aside', async () => {
  for (const bad of [0, 42, 99]) {
    const receiver = await deviceAndReceiver()
    receiver.answer = ({ body }) =>
      (!receiver.seen.length && [503]) || (body.includes(`reading ${bad}\n`) && [400])
    includes(await deliver(receiver, readings(100), { batch: 100 }), { delivered: 99, setAside: 1 })
    assert.equal(linesOf(receiver.storedOnce()), readings(100).toSpliced(bad, 1))
    assert.equal(
      (await setAsideIn(receiver)).map(({ body }) => body),
      [`reading ${bad}`],
    )
  }
})

test('a batch that may have been stored stays whole through a time in which everything is refused', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = () => (receiver.seen.length ? [400] : 'hang up')
  // It is mended in a pause. In a round of witnesses, the next of those would rightly get through alone.
  const onRetry = () => receiver.seen.length >= 12 && up(receiver)
  includes(await deliver(receiver, readings(4), { batch: 4, onRetry }), { delivered: 4, setAside: 0 })
  assert.equal(
    [receiver.accepted().length, receiver.seen.at(-1).verdict.message],
    [1, receiver.seen[0].verdict.message],
  )
})

test('a receiver that refuses batches as such has none of their readings set aside', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ headers }) => headers['content-type'] === 'application/x-ndjson' && [415]
  const outbox = await open(receiver, { batch: 10 })
  await enqueueAll(outbox, readings(10))
  await until('many refusals', () => receiver.seen.length > 30)
  await outbox.close()
  includes(outbox.stats(), { waiting: 10, setAside: 0 })
})

test('a run of bad messages does not hold up the good ones behind it, which stay in order', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => body === 'bad' && [422]
  const outbox = await open(receiver)
  await enqueueAll(outbox, [...Array(20).fill('bad'), ...readings(3)])
  await until('an empty queue', () => !outbox.stats().waiting)
  await outbox.close()
  assert.equal([receiver.accepted(), outbox.stats().setAside], [readings(3), 20])
})

test('a bad message with none after it waits for one, across restarts too', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => body === 'bad' && [400]
  const send = (data) => saip(['send', receiver.url, '--dir', receiver.dir, '--data', data])
  for (let runs = 1; runs <= 6; runs++) assert.match((await send('bad')).stderr, `${runs} more will be sent`)
  assert.match((await send('good')).stderr, /set aside.*Delivered 1 message/s)
  await send('better')
  assert.equal(receiver.storedOnce(), ['good', 'better'])
  includes((await listOutboxes(receiver))[0], { waiting: 0, setAside: 6 })
})

test('a new message gets its turn before a refusal is reported, though it comes late in a round of witnesses', async () => {
  const receiver = await deviceAndReceiver()
  await queueOffline(receiver, ['bad', 'bad'])
  receiver.answer = ({ body }) => body === 'bad' && [400]
  let allTried = false
  const first = await open(receiver, {
    maxDelayMs: 60_000,
    onRetry: ({ refusedAll }) => (allTried ||= refusedAll),
  })
  await until('both refused', () => allTried)
  await first.close()

  const [before, retries] = [receiver.seen.length, []]
  receiver.answer = async ({ body }) => {
    if (receiver.seen.length === before + 1) await (await opening).enqueue('good')
    return body === 'bad' && [400]
  }
  const opening = open(receiver, { onRetry: () => retries.push(receiver.accepted()) })
  await until('the new message', () => receiver.accepted().length)
  await (await opening).close()
  assert.equal(
    retries.filter((accepted) => !accepted.length),
    [],
  )
})

test('drain ends when the last message is bad: the one before it is the witness, under its own id', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => body === 'bad' && [400]
  includes(await deliver(receiver, ['good', 'bad']), { delivered: 1, setAside: 1 })
  assert.equal(
    receiver.seen.map(({ body }) => body),
    ['good', 'bad', 'good', 'bad'],
  )
  assert.is(receiver.seen[0].verdict.message, receiver.seen[2].verdict.message)
})

test('what is set aside is never deleted, but fills the outbox, unless drop-oldest is chosen', async () => {
  for (const whenFull of ['refuse', 'wait', 'drop-oldest']) {
    const receiver = await deviceAndReceiver()
    receiver.answer = ({ body }) => body.startsWith('bad') && [400]
    const outbox = await open(receiver, { maxBytes: 8192, whenFull })
    let [queued, full] = [0, undefined]
    try {
      for (; queued < 30; queued++)
        await Promise.all([outbox.enqueue('bad'.padEnd(400)), outbox.enqueue('good')]).then(outbox.drain)
    } catch (error) {
      full = error
    }
    await sleep(50)
    await outbox.close()
    const [{ setAside, dropped }, kept] = [outbox.stats(), await setAsideIn(receiver)]
    if (whenFull === 'drop-oldest') assert.ok(!full && dropped > 0 && kept.length + dropped === 30)
    else {
      assert.match(full.message, /set aside takes \d+ of them/)
      assert.equal([dropped, kept.length], [0, setAside])
      assert.ok(setAside > 10)
    }
  }
})

test('a server that hangs up on a large body does not block the queue', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => body.length > 20_000 && 'hang up'
  includes(await deliver(receiver, ['x'.repeat(30_000), 'small']), { delivered: 1, setAside: 1 })
})

test('a time learned from a wrong Date is given up, and our own clock is used once it is set', async () => {
  for (const wrongDate of [() => Date.now() + 7_200_000, () => 1_750_000_000_000]) {
    // Attempts take turns with our time and the wrong one. An answer that comes after ours is set teaches the wrong one once more.
    for (const [moment, refusals, more] of [
      ['pause', 6, 1],
      ['pause', 7, 1],
      ['request', 5, 2],
      ['request', 6, 1],
    ]) {
      const receiver = await deviceAndReceiver()
      let offset = -Date.now()
      const setClockIn = (present, requests) => {
        if (present === moment && requests === refusals) offset = 0
      }
      receiver.answer = ({ verdict }) => {
        setClockIn('request', receiver.seen.length + 1)
        const headers = { 'SAIP-Result': 'class=1; reason=stale', Date: new Date(wrongDate()).toUTCString() }
        return verdict.reason === 'stale' && [401, headers]
      }
      const onRetry = () => setClockIn('pause', receiver.seen.length)
      await deliver(receiver, ['x'], { now: () => Date.now() + offset, onRetry })
      assert.is(receiver.seen.length, refusals + more, `${moment} ${refusals}`)
    }
  }
})

test.run()
