import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connectAsync } from 'mqtt'
import { openMqttOutbox, subscribe } from 'saip-agent/mqtt'
import { createIdentity, openAgent } from 'saip-agent/node'
import { memoryState } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes, root, sleep, tempDir, until } from '../support/basics.js'
import { ID, INTENT, verifierFor } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { freePort, run, SAIP, saip, serve, start } from '../support/processes.js'
import { selfSigned, startMosquitto } from '../support/servers.js'

const [tls, tlsPort, acl] = [await selfSigned(), await freePort(), join(tempDir(), 'acl')]
writeFileSync(acl, 'topic readwrite #\ntopic deny telemetry/denied\n')
const broker = await startMosquitto(
  `max_packet_size 5000\nlistener ${tlsPort} 127.0.0.1\ncertfile ${tls.cert}\nkeyfile ${tls.key}`,
)
test.after(() => broker.stop())

const dir = tempDir()
const { record } = await createIdentity({ dir, id: ID, intent: { ...INTENT, userAgent: 'A/1' } })
const TOPIC = 'telemetry/hall 2/°C'

const listen = async (options) => {
  const got = []
  const take = (message) => void got.push({ ...message, payload: `${message.payload}` })
  const verifier = verifierFor(record, { audience: '127.0.0.1' })
  const subscription = await subscribe({
    url: broker.url,
    topic: '#',
    verifier,
    onMessage: take,
    onRefused: take,
    ...options,
  })
  const next = async (count) => (await until(`${count} messages`, () => got.length >= count)) && got.splice(0)
  return { ...subscription, next, verifier }
}

const open = (options) =>
  openMqttOutbox({
    dir,
    outbox: tempDir(),
    url: `${broker.url}/${TOPIC}`,
    maxDelayMs: 50,
    onWarning() {},
    ...options,
  })

const publish = async (bodies, options) => {
  const outbox = await open(options)
  for (const body of bodies) await outbox.enqueue(...[body].flat())
  await outbox.drain()
  await outbox.close()
  return outbox.stats()
}

test('both carriers, at QoS 0 and 1, with topic aliases; and a 3.1.1 subscriber verifies the envelope', async () => {
  const [modern, old] = [
    await listen({ client: { properties: { topicAliasMaximum: 5 } } }),
    await listen({ client: { protocolVersion: 4 } }),
  ]
  const bodies = ['21.5', '', 'SAIP: x\r\n\r\n']
  for (const carrier of ['envelope', 'properties']) {
    for (const qos of [0, 1]) {
      await publish(bodies, { carrier, qos, client: { autoAssignTopicAlias: true } })
      const summary = async (subscriber) =>
        (await subscriber.next(3)).map(({ topic, payload, verdict }) => [
          topic,
          payload,
          verdict.class,
          verdict.violation,
        ])
      const verified = bodies.map((body) => [TOPIC, body, 3, undefined])
      assert.equal(await summary(modern), verified)
      if (carrier === 'envelope') assert.equal(await summary(old), verified)
      else
        assert.equal(
          (await summary(old)).map(([, , level]) => level),
          [0, 0, 1],
        )
    }
  }
  await Promise.all([modern.close(), old.close()])
})

test('what is moved, altered, repeated or too old goes to the application as refused', async () => {
  const [subscriber, raw, agent] = [await listen(), await connectAsync(broker.url), await openAgent({ dir })]
  const envelope = async (age = 0) => {
    const { SAIP } = await agent.sign({
      method: 'PUBLISH',
      path: '/telemetry/a',
      audience: '127.0.0.1',
      body: 'x',
      time: Date.now() - 1000 * age,
    })
    return `SAIP: ${SAIP}\r\n\r\nx`
  }
  const held = await envelope(3500)
  const sends = [
    ['a', held],
    ['a', held],
    ['b', await envelope()],
    ['a', `${await envelope()}y`],
    ['a', await envelope(3700)],
    ['a', await envelope(-400)],
    ['a', 'plain'],
  ]
  for (const [topic, payload] of sends) await raw.publishAsync(`telemetry/${topic}`, payload, { qos: 1 })
  assert.equal(
    (await subscriber.next(7)).map(({ verdict }) => verdict.reason),
    [undefined, 'replay', 'bad-rcert', 'body-mismatch', 'stale', 'stale', 'anonymous'],
  )
  await Promise.all([subscriber.close(), raw.endAsync()])
})

test('a self-report travels in either carrier', async () => {
  for (const carrier of ['envelope', 'properties']) {
    const subscriber = await listen()
    await publish([['x', { to: 'admin', force: true }], 'y'], { carrier })
    await subscriber.next(2)
    includes((await subscriber.verifier.sanctions())[0], { points: 1, selfReported: 1 })
    await subscriber.close()
  }
})

test('with a clock that was never set, messages are held, in order, and the reason is given', async () => {
  const subscriber = await listen()
  let [clock, why] = [() => 9000, undefined]
  const outbox = await open({
    now: () => clock(),
    onRetry(retry) {
      why = retry.why
    },
  })
  await Promise.all(['a', 'b'].map((body) => outbox.enqueue(body)))
  assert.match(await until('the reason', () => why), /clock says 1970.*never set/)
  clock = Date.now
  assert.equal(
    (await subscriber.next(2)).map(({ payload, verdict }) => [payload, verdict.class]),
    [
      ['a', 3],
      ['b', 3],
    ],
  )
  await Promise.all([outbox.close(), subscriber.close()])
})

test('a message that waited out a dead broker is signed when it is sent, and a session misses nothing', async () => {
  const first = await listen({ clientId: 'lasting', topic: 'telemetry/#' })
  await first.close()
  // Mosquitto answers a subscription before it saves it, and the next client only after.
  await (await connectAsync(broker.url)).endAsync()
  let [offset, retries] = [-7_200_000, 0]
  await broker.stop()
  const outbox = await open({ now: () => Date.now() + offset, onRetry: () => retries++ })
  await outbox.enqueue('kept')
  await until('a retry', () => retries)
  offset = 0
  await broker.start()
  await outbox.drain()
  await outbox.close()
  await broker.stop()
  await broker.start()

  let failures = 2
  const stored = []
  const onMessage = ({ payload }) =>
    failures-- > 0 ? Promise.reject(new Error('disk full')) : void stored.push(`${payload}`)
  const second = await listen({ clientId: 'lasting', topic: 'telemetry/#', onMessage })
  await until('the message', () => stored.length)
  await second.close()
  assert.equal(stored, ['kept'])
})

test('a packet over the limit is set aside, a denied one is kept, and a wildcard is refused', async () => {
  includes(await publish(['x'.repeat(5000), 'small']), { setAside: 1, delivered: 1 })
  let retry
  const strict = await startMosquitto(`acl_file ${acl}`)
  const outbox = await open({
    url: `${strict.url}/telemetry/denied`,
    onRetry(event) {
      retry = event
    },
  })
  await failsWith('SAIP_BAD_REQUEST', () => outbox.enqueue('x', { to: 'telemetry/#' }))
  await outbox.enqueue('x', { to: 'telemetry/denied' })
  assert.match((await until('the refusal', () => retry)).why, /Not authorized/)
  await outbox.close()
  await strict.stop()
  includes(outbox.stats(), { waiting: 1 })
})

test('a retained message is marked as such', async () => {
  await publish([['x', { to: 'telemetry/retained' }]], { retain: true })
  const subscriber = await listen()
  includes((await subscriber.next(1))[0], { retained: true, payload: 'x' })
  await subscriber.close()
})

test("over TLS, from the command and the gateway's bundle to the collector, which keeps what it refuses", async () => {
  const [{ dir, zone }, stranger] = [await enrol(), await enrol()]
  const [url, refused] = [`mqtts://127.0.0.1:${tlsPort}`, join(tempDir(), 'refused')]
  const server = await serve([
    '--zone',
    zone,
    '--mqtt',
    url,
    '--mqtt-ca',
    tls.cert,
    '--topic',
    'site/+',
    '--refused',
    refused,
  ])
  const args = (from, data) => ['send', `${url}/site/1`, '--dir', from, '--data', data, '--mqtt-ca', tls.cert]
  includes(await saip(args(stranger.dir, 'forged')), { status: 0 })
  includes(await saip(args(dir, 'one')), { status: 0 })
  includes(
    await run(process.execPath, [
      join(root, 'dist/targets/linux-gateway/saip.cjs'),
      ...args(dir, 'two'),
      '--mqtt-version',
      '3.1.1',
    ]),
    { status: 0 },
  )
  const wary = start(process.execPath, [SAIP, ...args(dir, 'three').slice(0, -2)])
  await until('its complaint', () => wary.stderr.includes('SELF_SIGNED')).finally(wary.stop)
  await until('two messages', () => server.stored().length === 2)
  includes(await server.stop(), { status: 0 })
  assert.equal(
    server.stored().map(({ body, topic }) => [body, topic]),
    [
      ['one', 'site/1'],
      ['two', 'site/1'],
    ],
  )
  includes(JSON.parse(readFileSync(refused, 'utf8')), { reason: 'bad-rcert', body: 'forged', id: undefined })
  includes(await saip(['verify', '--log', server.out]), {
    status: 0,
    stdout: '2 lines verified, and 0 failed.\n',
  })
})

test('a sender that is over its share of the state does not hold up the subscription', async () => {
  const subscriber = await listen({
    topic: 'telemetry/share',
    verifier: verifierFor(record, { audience: '127.0.0.1', state: memoryState({ maxNonces: 10 }) }),
  })
  await publish(['a', 'b', 'c'], { url: `${broker.url}/telemetry/share` })
  assert.equal(
    (await subscriber.next(3)).map(({ verdict }) => verdict.reason),
    [undefined, 'state-unavailable', 'state-unavailable'],
  )
  await subscriber.close()
})

test('a message in flight to a stalled subscriber outlasts a kill of both it and the broker', async () => {
  const { dir, zone } = await enrol()
  const args = ['--zone', zone, '--mqtt', broker.url, '--topic', 'stalled']
  const first = await serve(args)
  first.child.kill('SIGSTOP')
  includes(await saip(['send', `${broker.url}/stalled`, '--dir', dir], { input: 'a\nb\nc\n' }), { status: 0 })
  await broker.stop()
  await first.stop('SIGKILL')
  await broker.start()
  const second = await serve(args, first.out)
  await until('three messages', () => second.stored().length === 3)
  await second.stop()
})

test("a broker's second try is not a replay, and a slow handler keeps its connection", async () => {
  const settings = { clientId: 'again', topic: 'telemetry/again', client: { keepalive: 1 } }
  let tries = 0
  const first = await listen({ ...settings, onMessage: () => Promise.reject(new Error(`try ${++tries}`)) })
  await publish(['a', 'b'], { url: `${broker.url}/telemetry/again` })
  await until('a try', () => tries)
  await first.close()
  const seen = []
  const onMessage = ({ payload }) => sleep(seen.push(`${payload}`) === 1 ? 2500 : 0)
  const second = await listen({
    ...settings,
    verifier: first.verifier,
    onMessage,
    onRefused: () => seen.push('refused'),
    onWarning: (text) => seen.push(text),
  })
  await until('both', () => seen.length >= 2)
  await second.close()
  assert.equal(seen, ['a', 'b'])
})

test.run()
