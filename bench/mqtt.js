// How long a backlog takes to reach Mosquitto over a slow link, one reading to a message.
import assert from 'node:assert/strict'
import { connectAsync } from 'mqtt'
import { openMqttOutbox, subscribe } from 'saip-agent/mqtt'
import { createIdentity } from 'saip-agent/node'
import { tempDir, until } from '../test/support/basics.js'
import { ID, verifierFor } from '../test/support/device.js'
import { readings } from '../test/support/outboxes.js'
import { startMosquitto } from '../test/support/servers.js'
import { tcpProxy } from '../test/support/tcp-proxy.js'
import { printTable } from './harness.js'

const [COUNT, ROUND_TRIP_MS] = [300, 100]
const [dir, broker] = [tempDir(), await startMosquitto()]
const { record } = await createIdentity({ dir, id: ID })
const slow = `mqtt://127.0.0.1:${await tcpProxy(broker.port, { delayMs: ROUND_TRIP_MS / 2 })}`

const seconds = async (action) => {
  const started = performance.now()
  await action()
  return ((performance.now() - started) / 1000).toFixed(2)
}

const throughOutbox = async (options) => {
  const got = []
  const verifier = verifierFor(record, { audience: '127.0.0.1' })
  const onMessage = ({ payload }) => void got.push(`${payload}`)
  const subscription = await subscribe({ url: broker.url, topic: 't', verifier, onMessage, onRefused() {} })
  const outbox = await openMqttOutbox({ dir, url: `${slow}/t`, outbox: tempDir(), ...options })
  const time = await seconds(() =>
    Promise.all(readings(COUNT).map((body) => outbox.enqueue(body))).then(outbox.drain),
  )
  await until('the subscriber', () => got.length >= COUNT)
  await Promise.all([outbox.close(), subscription.close()])
  assert.deepEqual(got, readings(COUNT))
  return time
}

const oneAtATime = async () => {
  const client = await connectAsync(slow)
  for (const body of readings(COUNT)) await client.publishAsync('bare', body, { qos: 1 })
  await client.endAsync()
}

printTable(
  [`${COUNT} readings at a round trip of ${ROUND_TRIP_MS} ms`, 'seconds'],
  [
    ['the outbox, MQTT 5', await throughOutbox()],
    ['the outbox, MQTT 3.1.1', await throughOutbox({ client: { protocolVersion: 4 } })],
    ['a bare client that awaits each acknowledgement', await seconds(oneAtATime)],
  ],
)
await broker.stop()
