// Processes that hand their messages to the one that has the queue.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { dropMessages, listOutboxes } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { putInInbox } from '../../dist/delivery/queue/inbox.js'
import { encodeMessage } from '../../dist/delivery/queue/message.js'
import { failsWith, includes, tempDir, until } from '../support/basics.js'
import { arrivals, deliver, down, open, readings, up } from '../support/outboxes.js'
import { saip } from '../support/processes.js'
import { makeReceiver } from '../support/receipts.js'
import { deviceAndReceiver } from '../support/receiver.js'
import { smallDisk } from '../support/small-disk.js'

const visit = (receiver, options) => open(receiver, { shared: true, ...options })

const stored = (bodies) =>
  bodies.map((body, i) =>
    encodeMessage({ id: `${i}`.padStart(16, 'A'), route: '{"to":"/telemetry/a"}', body: Buffer.from(body) }),
  )

test("a guest's message goes to the guest's URL, and never to the holder's", async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ path }) => path.endsWith('-gone') && [404]
  const holder = await open(receiver)
  for (const name of ['gone', 'door']) {
    const guest = await visit({ ...receiver, url: `${receiver.url}-${name}` })
    await guest.enqueue(name)
    await guest.close()
  }
  await holder.drain()
  await holder.close()
  assert.equal([arrivals(receiver), holder.stats().setAside], [['/telemetry/a-door door'], 1])
})

test("a message over the holder's limit costs no other, and holds up no later guest", async () => {
  for (const whenFull of ['drop-oldest', 'refuse']) {
    const receiver = down(await deviceAndReceiver())
    const holder = await open(receiver, { maxBytes: 8192, whenFull })
    const [guest, bodies] = [await visit(receiver), ['x'.repeat(9000), 'small']]
    await holder.enqueue('first')
    for (const body of bodies) await guest.enqueue(body)
    await guest.close()
    await until('the holder to count them', () => holder.stats().waiting === 3)
    up(receiver)
    await holder.drain()
    await holder.close()
    assert.equal([receiver.accepted(), holder.stats().dropped], [['first', ...bodies], 0])
  }
})

test('an inbox file larger than the outbox is taken bit by bit, across a restart too', async () => {
  const [receiver, options] = [down(await deviceAndReceiver()), { outbox: tempDir(), maxBytes: 4096 }]
  const bodies = readings(30).map((reading) => reading.padEnd(400, '.'))
  await putInInbox(options.outbox, stored(bodies))
  receiver.answer = () => receiver.accepted().length >= 5 && [503]
  const first = await open(receiver, options)
  await until('a part', () => first.stats().delivered === 5)
  await first.close()
  assert.equal([first.stats().waiting, (await listOutboxes({ queue: options.outbox }))[0].waiting], [25, 25])
  await deliver(up(receiver), [], options)
  assert.equal(receiver.accepted(), bodies)
})

test('on a full disk a guest refuses what could not be taken, and what is stranded is counted and can be dropped', async () => {
  const [receiver, disk] = [await deviceAndReceiver(), await smallDisk(256)]
  const outbox = join(disk.path, 'outbox')
  const [holder, guest] = [await open(receiver, { outbox }), await visit(receiver, { outbox })]
  await failsWith('SAIP_FILE', () => guest.enqueue('x'.repeat(130_000)), /the disk is full/)
  await guest.close()
  await putInInbox(outbox, stored(['x'.repeat(130_000)]))
  await failsWith('SAIP_FILE', holder.drain, /the disk is full/)
  await holder.close()
  includes(holder.stats(), { waiting: 1 })
  assert.throws(() => writeFileSync(join(disk.path, 'other'), Buffer.alloc(2 ** 18)), /ENOSPC/)
  assert.is(await dropMessages({ queue: outbox, which: 'waiting' }), 1)
  includes((await listOutboxes({ queue: outbox }))[0], { waiting: 0 })
  await disk.stop()
})

test('a guest that wants receipts keeps its reading from a holder that does not', async () => {
  const [receiver, { key }, warnings] = [await deviceAndReceiver(), await makeReceiver(), []]
  const holder = await open(receiver, { onWarning: (warning) => warnings.push(warning) })
  const run = await saip(['send', receiver.url, '--dir', receiver.dir, `--receiver=${key}`, '--data', 'x'])
  assert.is(run.status, 1)
  assert.match(run.stderr, /other settings \(receiver\).*SAIP_LOCKED.*Delivered 0 messages. 1 more/s)
  await deliver(receiver, ['plain'], { shared: true })
  await holder.close()
  assert.match(warnings.join(), 'other settings (receiver)')
  assert.equal(receiver.accepted(), ['plain'])
  await deliver(receiver, [])
  assert.equal(receiver.accepted(), ['plain', 'x'])
})

test('a guest hears why its message waits, and that all is refused', async () => {
  const [receiver, retries] = [await deviceAndReceiver(), []]
  receiver.answer = () => [400]
  const [holder, guest] = [
    await open(receiver),
    await visit(receiver, { onRetry: (retry) => retries.push(retry) }),
  ]
  await guest.enqueue('bad')
  const retry = await until('the refusal', () => retries.find(({ refusedAll }) => refusedAll))
  await guest.close()
  await holder.close()
  includes(retry, { why: 'HTTP 400', code: 'SAIP_REFUSED' })
})

test.run()
