// Queueing must always work.
import { cpSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { listOutboxes, openAgent } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { listInbox } from '../../dist/delivery/queue/inbox.js'
import { openNotes } from '../../dist/delivery/queue/state.js'
import { failsWith, includes, tempDir, until } from '../support/basics.js'
import { enrol } from '../support/enrolled.js'
import { deliver, down, linesOf, open, readings, script, setAsideIn, up } from '../support/outboxes.js'
import { freePort, SAIP, saip, serve, start } from '../support/processes.js'
import { deviceAndReceiver } from '../support/receiver.js'
import { smallDisk } from '../support/small-disk.js'
import { startSwtpm } from '../support/swtpm.js'

test('with the TPM away a reading is queued, and goes once it is back', async () => {
  const tpm = await startSwtpm()
  const { dir, zone } = await enrol('--key', 'tpm', '--tpm', tpm.tcti, '--max-delegation', '300')
  await tpm.powerOff()
  const collector = await serve(['--zone', zone])
  const url = `${collector.url}/a`
  const { status, stderr } = await saip(['send', url, '--dir', dir, '--data', 'first'])
  assert.is(status, 1)
  assert.match(stderr, /SAIP_NO_TPM.*1 more will be sent/s)

  const retries = []
  const outbox = await open({ dir, url }, { delegate: 300, onRetry: ({ code }) => retries.push(code) })
  await outbox.enqueue('second')
  assert.is(await until('a retry', () => retries[0]), 'SAIP_NO_TPM')
  await failsWith('SAIP_NO_TPM', () => openAgent({ dir }))
  await tpm.powerOn()
  await outbox.drain()
  await Promise.all([outbox.close(), collector.stop(), tpm.powerOff()])
  assert.equal(
    collector.stored().map(({ body }) => body),
    ['first', 'second'],
  )
})

test("a caller's mistake is still an error at once", async () => {
  const receiver = await deviceAndReceiver()
  await failsWith('SAIP_BAD_OPTION', () => open(receiver, { mode: 'other' }))
  await failsWith('SAIP_BAD_DELEGATION', () => open(receiver, { delegate: 60 }))
  await failsWith('SAIP_NO_IDENTITY', () => open({ ...receiver, dir: tempDir() }))
})

test('runs from cron that overlap in an outage each keep their reading, and all arrive once', async () => {
  const [{ dir, zone }, port] = [await enrol(), await freePort()]
  const send = (data, seconds) =>
    start(process.execPath, [
      SAIP,
      'send',
      `http://127.0.0.1:${port}/a`,
      '--dir',
      dir,
      '--data',
      data,
      '--give-up',
      seconds,
    ])
  const waiting = (count) =>
    until(`${count} waiting`, async () => (await listOutboxes({ dir }))[0]?.waiting === count)
  const holder = send('one', '60')
  await waiting(1)
  const brief = await send('two', '1').ended
  assert.is(brief.status, 1)
  assert.match(brief.stderr, '2 more will be sent')
  // While a message is being taken, a listing can count it twice.
  const [{ folder }] = await listOutboxes({ dir })
  await until('the holder to take it', async () => !(await listInbox(folder)).length)
  const guests = [send('three', '60')]
  await waiting(3)
  guests.push(send('four', '60'))
  await waiting(4)
  await holder.stop('SIGKILL')
  const collector = await serve(['--zone', zone], undefined, port)
  for (const guest of guests) includes(await guest.ended, { status: 0 })
  await collector.stop()
  assert.equal(
    collector.stored().map(({ body }) => body),
    ['one', 'two', 'three', 'four'],
  )
})

test('a run beside a service hands over, and its exit status says what became of its message', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => body === 'bad' && [400]
  const service = await open(receiver)
  const send = (input) => saip(['send', receiver.url, '--dir', receiver.dir], { input })
  includes(await send(readings(50).join('\n')), { status: 0 })
  assert.equal(receiver.accepted(), readings(50))
  const refused = await send('bad\ngood\n')
  assert.is(refused.status, 1)
  assert.match(refused.stderr, /HTTP 400.*set aside/)
  await service.close()
})

test('a guest keeps to the limit, and a crash while its messages are taken queues none twice', async () => {
  const [receiver, outbox, copy] = [down(await deviceAndReceiver()), tempDir(), tempDir()]
  const holder = start(
    process.execPath,
    script(receiver, { outbox }, "console.log('open'); setInterval(() => {}, 1000)"),
  )
  await until('the holder', () => holder.stdout)
  holder.child.kill('SIGSTOP')
  const guest = await open(receiver, { outbox, shared: true, maxBytes: 4096 })
  const results = await Promise.allSettled(readings(100).map((body) => guest.enqueue(body)))
  await guest.close()
  const taken = results.filter(({ value }) => value).length
  assert.ok(taken > 20 && results.slice(taken).every(({ reason }) => reason.code === 'SAIP_OUTBOX_FULL'))
  await holder.stop('SIGKILL')

  const [first] = readdirSync(join(outbox, 'inbox')).sort()
  cpSync(join(outbox, 'inbox', first), join(copy, first))
  await (await open(receiver, { outbox })).close()
  // As if the power had gone before that file was deleted.
  cpSync(join(copy, first), join(outbox, 'inbox', first))
  const notes = await openNotes(outbox)
  notes.state.takingFrom = 0
  await notes.close()
  await deliver(up(receiver), [], { outbox })
  assert.equal(receiver.accepted(), readings(taken))
})

const fillUp = async (outbox, bodies) => {
  const queued = []
  const enqueueAll = async () => {
    for (const body of bodies) queued.push((await outbox.enqueue(body)) && body)
  }
  await failsWith('SAIP_FILE', enqueueAll, /the disk is full/)
  return queued
}

const large = readings(400).map((reading) => reading.padEnd(1100, '.'))

test('on a disk that has filled up, what is delivered makes room, and a restart sends nothing again', async () => {
  const [receiver, disk] = [down(await deviceAndReceiver()), await smallDisk(256)]
  const options = { outbox: join(disk.path, 'outbox') }
  const first = await open(receiver, options)
  const queued = await fillUp(first, large)
  // Another program takes the last bytes.
  assert.throws(() => writeFileSync(join(disk.path, 'other'), Buffer.alloc(65536)), /ENOSPC/)
  receiver.answer = () => receiver.accepted().length >= 150 && [503]
  await until('a part', () => first.stats().delivered === 150)
  await first.close()

  const second = await open(up(receiver), options)
  await second.drain()
  await second.enqueue(large[0])
  await second.drain()
  await second.close()
  includes(await deliver(receiver, ['last'], options), { lost: 0, dropped: 0 })
  await disk.stop()
  assert.equal(receiver.accepted(), [...queued, large[0], 'last'])
})

test('a bad message at the head of a full disk is set aside, and the rest go', async () => {
  const [receiver, disk] = [down(await deviceAndReceiver()), await smallDisk(256)]
  const outbox = await open(receiver, { outbox: join(disk.path, 'outbox'), batch: 50 })
  const queued = await fillUp(outbox, large)
  assert.throws(() => writeFileSync(join(disk.path, 'other'), Buffer.alloc(65536)), /ENOSPC/)
  receiver.answer = ({ body }) => body.includes(large[0]) && [400]
  await outbox.drain()
  await outbox.close()
  await disk.stop()
  assert.equal(linesOf(receiver.accepted()), queued.slice(1))
})

test('on a full disk a large bad message is set aside too', async () => {
  const [receiver, disk] = [down(await deviceAndReceiver()), await smallDisk(256)]
  const options = { outbox: join(disk.path, 'outbox') }
  const first = await open(receiver, options)
  await first.enqueue('"'.repeat(30_000))
  const queued = await fillUp(first, large)
  await first.close()
  assert.throws(() => writeFileSync(join(disk.path, 'other'), Buffer.alloc(65536)), /ENOSPC/)
  receiver.answer = ({ body }) => body.length > 20_000 && [413]
  includes(await deliver(receiver, [], options), { setAside: 1 })
  assert.equal((await setAsideIn({ queue: options.outbox }))[0].body, '"'.repeat(30_000))
  await disk.stop()
  assert.equal(receiver.accepted(), queued)
})

test('a read-only folder is called that, by every command that writes', async () => {
  const [disk, { dir: original }] = [await smallDisk(256), await enrol()]
  const dir = join(disk.path, 'identity')
  cpSync(original, dir, { recursive: true })
  await disk.makeReadOnly()
  for (const args of [
    ['send', `http://127.0.0.1:${await freePort()}/a`, '--data', 'x', '--dir', dir],
    ['init', '--id', 'a.acme.example', '--dir', join(disk.path, 'new/deeper')],
    ['init', '--id', 'a.acme.example', '--dir', disk.path],
    ['espruino', '--dir', dir, '--out', join(disk.path, 'board')],
    ['rotate', '--dir', dir, '--cancel'],
  ]) {
    const { status, stderr } = await saip(args)
    assert.ok(status === 1 && /read-only.*SAIP_FILE/.test(stderr), stderr)
  }
  await disk.stop()
})

test.run()
