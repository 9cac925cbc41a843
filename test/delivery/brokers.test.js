// Brokers as people have them set up. A proxy before Mosquitto plays those that we cannot run.

import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { openMqttOutbox, subscribe } from 'saip-agent/mqtt'
import { createIdentity } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { includes, tempDir, until } from '../support/basics.js'
import { ID, verifierFor } from '../support/device.js'
import { withManualTimeout } from '../support/manual-timeout.js'
import { linesOf, readings, setAsideIn } from '../support/outboxes.js'
import { startMosquitto } from '../support/servers.js'
import { tcpProxy } from '../support/tcp-proxy.js'

const dir = tempDir()
const { record } = await createIdentity({ dir, id: ID })
const [CONNECT, UNSUBSCRIBE] = [0x10, 0xa2]
const V3 = { client: { protocolVersion: 4 } }

/** Publishes through Mosquitto with these settings, and gives what a subscriber got, each message id once. */
const publish = async (bodies, { settings, between, ...options } = {}) => {
  const broker = await startMosquitto(settings)
  const [got, warnings, queue] = [[], [], tempDir()]
  const take = ({ verdict, payload }) => void got.push([verdict.message, `${payload}`])
  const verifier = verifierFor(record, { audience: '127.0.0.1' })
  const subscription = await subscribe({
    url: broker.url,
    topic: 't/#',
    verifier,
    onMessage: take,
    onRefused: take,
  })
  const url = `mqtt://127.0.0.1:${between ? await tcpProxy(broker.port, between) : broker.port}/t/a`
  const outbox = await openMqttOutbox({
    dir,
    url,
    outbox: queue,
    maxDelayMs: 20,
    onWarning: (text) => warnings.push(text),
    ...options,
  })
  const once = () => linesOf([...new Map(got).values()])
  try {
    await Promise.all(bodies.map((body) => outbox.enqueue(body)))
    await until('an empty queue', () => !outbox.stats().waiting)
    await until('the subscriber', () => once().length >= outbox.stats().delivered)
  } finally {
    await Promise.all([outbox.close(), subscription.close()])
    await broker.stop()
  }
  return { got: once(), copies: got.length, warnings, setAside: await setAsideIn({ queue }) }
}

/** As AWS IoT does at 128 KiB. */
const hangsUpAbove = (limit) => ({
  up: (bytes, link) => (bytes.includes('x'.repeat(limit)) ? link.end() : bytes),
})

const LIMITS = {
  message_size_limit: { settings: 'message_size_limit 5000' },
  'max_packet_size on 3.1.1': { settings: 'max_packet_size 5000', ...V3 },
  'max_packet_size on 3.1.1, at QoS 0': { settings: 'max_packet_size 5000', ...V3, qos: 0 },
  'a broker that hangs up': { between: hangsUpAbove(5000) },
  'message_size_limit, in batches': { settings: 'message_size_limit 5000', batch: 20 },
  'a broker that hangs up, in batches': { between: hangsUpAbove(5000), batch: 20 },
}

for (const [name, options] of Object.entries(LIMITS)) {
  test(`oversized messages are set aside, and the rest arrive in order: ${name}`, async () => {
    const large = 'x'.repeat(6000)
    const { got, setAside } = await publish(
      [large, ...readings(30), large, large, ...readings(30, 30)],
      options,
    )
    assert.equal([got, setAside.map(({ body }) => body === large)], [readings(60), [true, true, true]])
  })
}

test('a message that is only just over the limit is found among many in flight', async () => {
  const all = readings(100).map((reading) => reading.padEnd(4000, '.'))
  const { got, setAside } = await publish(all.with(40, 'x'.repeat(4600)), {
    settings: 'message_size_limit 5000',
  })
  assert.equal([got, setAside.length], [all.toSpliced(40, 1), 1])
})

test('a broker that denies the unsubscription gets each message once, and there is one warning', async () => {
  const config = join(tempDir(), 'security.json')
  const defaultACLAccess = {
    publishClientSend: true,
    publishClientReceive: true,
    subscribe: true,
    unsubscribe: false,
  }
  const groups = [{ groupname: 'all', roles: [] }]
  writeFileSync(
    config,
    JSON.stringify({ defaultACLAccess, clients: [], roles: [], groups, anonymousGroup: 'all' }),
  )
  const plugin = readdirSync('/usr/lib')
    .map((name) => `/usr/lib/${name}/mosquitto_dynamic_security.so`)
    .find(existsSync)
  const { got, copies, warnings } = await publish(readings(10), {
    settings: `plugin ${plugin}\nplugin_opt_config_file ${config}`,
  })
  assert.equal([got, copies, warnings.length], [readings(10), 10, 1])
  assert.match(warnings[0], 'does not allow the unsubscription')
})

test('a broker that hangs up on the unsubscription, or ignores it, is sent no more of them', () =>
  withManualTimeout(async ({ timeoutMs, runOut }) => {
    for (const answer of [(link) => link.end(), runOut]) {
      const between = { up: (bytes, link) => (bytes[0] === UNSUBSCRIBE ? answer(link) : bytes) }
      const { got, copies } = await publish(readings(10), { between, timeoutMs })
      assert.equal(got, readings(10))
      assert.ok(copies <= 14, `${copies}`)
    }
  }))

test('a broker that hangs up on MQTT 5 is tried with 3.1.1, but one that only restarted is not', async () => {
  for (const [hangUps, expected] of [
    [Infinity, [5, 5, 4]],
    [1, [5, 5]],
  ]) {
    const versions = []
    const up = (bytes, link) => {
      if (bytes[0] !== CONNECT) return bytes
      const version = bytes[bytes.indexOf('MQTT') + 4]
      return versions.push(version) <= hangUps && version === 5 ? link.end() : bytes
    }
    assert.equal([(await publish(['a'], { between: { up } })).got, versions], [['a'], expected])
  }
})

test('many messages are in flight at once, and no more than the broker takes', async () => {
  let [inFlight, most] = [0, 0]
  const up = (bytes) => {
    inFlight += bytes.toString('latin1').split('SAIP: ').length - 1
    most = Math.max(most, inFlight)
    return bytes
  }
  const down = (bytes) => {
    for (let at = 0; at < bytes.length; at += 2 + bytes[at + 1]) if (bytes[at] === 0x40) inFlight--
    return bytes
  }
  const { got, copies } = await publish(readings(100), {
    settings: 'max_inflight_messages 7',
    between: { up, down, delayMs: 25 },
  })
  assert.equal([got, copies, most], [readings(100), 100, 7])
})

test('a maximum QoS of 0, retaining that is off, and having no subscriber are each named', async () => {
  for (const [settings, options, pattern, waiting] of [
    ['max_qos 0', {}, /SAIP_REFUSED The broker takes only QoS 0.*--qos 0/, 1],
    ['retain_available false', { retain: true }, /SAIP_REFUSED The broker keeps no retained/, 1],
    ['', {}, /Nobody subscribes to "t\/a"/, 0],
  ]) {
    const [broker, heard] = [await startMosquitto(settings), []]
    const listeners = {
      onRetry: ({ code, why }) => heard.push(`${code} ${why}`),
      onWarning: (text) => heard.push(text),
    }
    const outbox = await openMqttOutbox({
      dir,
      url: `${broker.url}/t/a`,
      outbox: tempDir(),
      ...listeners,
      ...options,
    })
    await outbox.enqueue('x')
    assert.match(await until('a word', () => heard[0]), pattern)
    if (!waiting) await outbox.drain()
    await outbox.close()
    await broker.stop()
    includes(outbox.stats(), { waiting })
  }
})

test.run()
