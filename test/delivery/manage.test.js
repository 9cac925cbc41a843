import { dropMessages, listOutboxes, moveOutbox, requeueSetAside } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { releases } from '../releases/folders.js'
import { b64, failsWith, includes, tempDir, until } from '../support/basics.js'
import { arrivals, deliver, down, open, queueOffline, readings, setAsideIn, up } from '../support/outboxes.js'
import { saip } from '../support/processes.js'
import { deviceAndReceiver } from '../support/receiver.js'
import { tcpProxy } from '../support/tcp-proxy.js'

const BAD = ['bad \x1b[2J one', Buffer.from('bad \xff', 'latin1'), 'bad\nthree']

/** An outbox with three messages set aside, and two waiting. */
const troubled = async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => body.startsWith('bad') && [422]
  const outbox = await open(receiver)
  const ids = await Promise.all([...BAD, 'good'].map((body) => outbox.enqueue(body)))
  await outbox.drain()
  await outbox.close()
  await queueOffline(receiver, readings(2))
  receiver.seen.length = 0
  return Object.assign(receiver, { ids, run: (...args) => saip(['outbox', ...args, '--dir', receiver.dir]) })
}

test('the command lists each queue with its age, and shows what was set aside, as text', async () => {
  const receiver = down(await troubled())
  const service = await open(receiver)
  assert.match(
    (await receiver.run()).stdout,
    new RegExp(`^${receiver.url} \\(in use\\)\\n  2 waiting, the oldest \\d+ seconds? old; 3 set aside\\n`),
  )
  const [{ oldest }] = JSON.parse((await receiver.run('list', '--json')).stdout)
  assert.ok(Math.abs(oldest - Date.now() / 1000) < 60)
  const { stdout } = await receiver.run('show', receiver.url)
  assert.match(
    stdout,
    new RegExp(
      `^${receiver.ids[0]} at 20.*Z, for "/telemetry/a": HTTP 422\\n  12 bytes: bad \\?\\[2J one\\n`,
    ),
  )
  const lines = (await receiver.run('show', '--json')).stdout.trim().split('\n').map(JSON.parse)
  assert.equal(
    lines.map(({ body, encoding }) => Buffer.from(body, encoding)),
    BAD.map((body) => Buffer.from(body)),
  )
  assert.match((await receiver.run('requeue')).stderr, 'SAIP_LOCKED')
  await service.close()
})

test('requeued messages keep their ids, in an outbox that batches too', async () => {
  const receiver = await troubled()
  assert.match(
    (await receiver.run('requeue', `--message=${receiver.ids[1]}`)).stdout,
    'Queued 1 message again',
  )
  assert.is(await requeueSetAside(receiver), 2)
  await deliver(receiver, [], { batch: 10 })
  assert.equal(
    receiver.seen.slice(-3).map(({ verdict }) => verdict.message),
    [1, 0, 2].map((i) => receiver.ids[i]),
  )
  includes((await listOutboxes(receiver))[0], { waiting: 0, setAside: 0, oldest: undefined })
})

test('a message of several lines can be requeued line by line', async () => {
  const receiver = await troubled()
  assert.is(await requeueSetAside({ ...receiver, messages: [receiver.ids[2]], split: true }), 2)
  await deliver(receiver, [])
  assert.equal(receiver.accepted(), [...readings(2), 'bad', 'three'])
})

test('drop deletes only what is named, and a mistake deletes nothing', async () => {
  const receiver = await troubled()
  for (const args of [
    ['drop'],
    ['drop', '--waiting', '--set-aside'],
    ['drop', `--message=${receiver.ids[0]}`, '--message', 'AAAAAAAAAAAAAAAA'],
    ['drop', '--waiting', '--json'],
    ['erase'],
    ['move', receiver.url],
  ])
    includes(await receiver.run(...args), { status: 2 })
  assert.match((await receiver.run('drop', 'http://other.example', '--waiting')).stderr, 'SAIP_NO_OUTBOX')
  assert.match((await saip(['outbox', '--dir', tempDir()])).stderr, 'SAIP_NO_IDENTITY')
  includes(await receiver.run('drop', `--message=${receiver.ids[0]}`), { stdout: 'Dropped 1 message.\n' })
  includes((await listOutboxes(receiver))[0], { waiting: 2, setAside: 2 })
  assert.is(await dropMessages({ ...receiver, which: 'waiting' }), 2)
  includes(await receiver.run('drop', '--set-aside'), { stdout: 'Dropped 2 messages.\n' })
  includes(await deliver(receiver, ['new']), { dropped: 2, lost: 0 })
  assert.equal([receiver.accepted(), await setAsideIn(receiver)], [['new'], []])
})

test('a move keeps a batch that may have been stored as it was, and works while the new queue is in use', async () => {
  const receiver = down(await deviceAndReceiver())
  const old = await open(receiver, { batch: 3 })
  await Promise.all(readings(5).map((body) => old.enqueue(body)))
  await old.enqueue('own', { to: '/telemetry/own' })
  const batch = await until('an attempt', () => receiver.seen[0])
  await old.close()
  await failsWith(
    'SAIP_BAD_OPTION',
    () => moveOutbox({ dir: receiver.dir, url: 'mqtt://localhost/telemetry/a' }),
    /Nothing was moved/,
  )

  const url = `http://127.0.0.1:${await tcpProxy(new URL(receiver.url).port)}/telemetry/b`
  const service = await open({ ...up(receiver), url })
  assert.is(await moveOutbox({ dir: receiver.dir, queue: receiver.url, url }), 6)
  await service.drain()
  await service.close()
  const arrived = receiver.seen.filter(({ status }) => status === 200)
  assert.equal(
    arrived.map(({ path, body }) => `${path} ${body}`),
    [`/telemetry/b ${batch.body}`, '/telemetry/b reading 3', '/telemetry/b reading 4', '/telemetry/own own'],
  )
  assert.equal(
    [arrived[0].verdict.message, arrived[0].headers['content-type']],
    [batch.verdict.message, 'application/x-ndjson'],
  )
  await failsWith('SAIP_BAD_OPTION', () => requeueSetAside(receiver), /Name one of these/)
})

test('show prints no query and no header that may be a secret', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => body === 'bad' && [308, { Location: '/new?token=SECRET' }]
  const outbox = await open(receiver)
  await outbox.enqueue('bad', { to: '/telemetry/b?token=SECRET', headers: { Authorization: 'SECRET' } })
  await outbox.enqueue('good')
  await outbox.drain()
  await outbox.close()
  for (const flags of [[], ['--json']]) {
    const { stdout } = await saip(['outbox', 'show', '--dir', receiver.dir, ...flags])
    assert.ok(stdout.includes('"/telemetry/b"') && !stdout.includes('SECRET'), stdout)
  }
  await requeueSetAside({ dir: receiver.dir, follow: true })
  await deliver(up(receiver), [])
  includes(receiver.seen.at(-1), { path: '/telemetry/a', body: 'bad' })
})

test('a move keeps messages in a folder that the user chose', async () => {
  const [receiver, outbox] = [await deviceAndReceiver(), tempDir()]
  await queueOffline(receiver, ['one'], { outbox })
  const url = `${receiver.url}-new`
  assert.is(await moveOutbox({ dir: receiver.dir, queue: outbox, url }), 1)
  await deliver({ ...receiver, url }, [], { outbox })
  assert.equal([arrivals(receiver), await listOutboxes(receiver)], [['/telemetry/a-new one'], []])
})

test("another user's outbox is not changed", async () => {
  const [receiver, { geteuid }] = [await deviceAndReceiver(), process]
  await queueOffline(receiver, ['one'])
  process.geteuid = () => geteuid() + 1
  await failsWith(
    'SAIP_FILE',
    () => moveOutbox({ dir: receiver.dir, url: 'http://127.0.0.1/a' }),
    /runuser -u/,
  ).finally(() => {
    process.geteuid = geteuid
  })
  assert.equal(
    (await listOutboxes(receiver)).map(({ waiting }) => waiting),
    [1],
  )
})

for (const { name, json, copy } of releases()) {
  test(`${name}: its outbox is listed, requeued and moved to a corrected path, with every id`, async () => {
    const [{ port, path, stats, requests, setAside }, dir] = [json('facts.json').outbox, copy('identity')]
    const receiver = Object.assign(await deviceAndReceiver(), { dir, answer: () => [200] })
    const [listed] = await listOutboxes({ dir })
    includes(listed, { waiting: stats.waiting, setAside: setAside.length })
    assert.ok(listed.url.startsWith(`http://127.0.0.1:${port}`) && listed.oldest)
    await requeueSetAside({ dir })
    await moveOutbox({ dir, queue: `http://127.0.0.1:${port}${path}`, url: `${receiver.url}-new` })
    await deliver({ dir, url: `${receiver.url}-new` }, [])
    assert.equal(
      receiver.seen.map((seen) => [/b1\.([\w-]+)/.exec(seen.headers.saip)[1], seen.path, seen.body]),
      [...requests, ...setAside].map((sent) => [
        sent.message,
        sent.path === path ? `${path}-new` : sent.path,
        `${b64(sent.body)}`,
      ]),
    )
  })
}

test.run()
