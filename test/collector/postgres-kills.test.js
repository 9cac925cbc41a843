// Real collectors and outboxes on one PostgreSQL, through kills at seeded points. READINGS=10000 is the long run.
import { openMqttOutbox } from 'saip-agent/mqtt'
import { openOutbox } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { auditLogs } from '../../dist/collector/audit/audit.js'
import { includes, SEED, sha256, tempDir, until } from '../support/basics.js'
import { readings } from '../support/outboxes.js'
import { PASSWORD, sql, startPostgres } from '../support/postgres.js'
import { freePort } from '../support/processes.js'
import { receiptedSite } from '../support/receipts.js'
import { startMosquitto } from '../support/servers.js'

const READINGS = Number(process.env.READINGS ?? 240)
const KILLS_EACH = READINGS > 1000 ? 10 : 1
const PATIENCE_MS = 60_000 * KILLS_EACH
const OUTBOXES = 4

// With these, the server by itself would confirm a commit long before it wrote it. A kill loses nothing for want of fsync.
const settings = { synchronous_commit: 'off', wal_writer_delay: '10s', fsync: 'off' }
const [server, site] = await Promise.all([startPostgres({ settings }), receiptedSite()])

const chance = (label) => sha256(`${SEED} ${label}`).readUInt32BE() / 2 ** 32

const to = (url) => ({
  dir: site.dir,
  outbox: tempDir(),
  url: `${url}/telemetry/a`,
  maxDelayMs: 50,
  onWarning() {},
})

const opened = []

const bodiesIn = async (out) =>
  (await sql(out, 'SELECT body FROM saip_messages ORDER BY seq')).map(({ body }) => `${body}`)

const assertCleanAudit = async (out, verified) => {
  const faults = []
  const onFault = (fault) => faults.push(fault)
  const result = await auditLogs({ files: [out], receivers: site.receivers, required: true, onFault })
  assert.equal([faults, result.verified], [[], verified])
}

test(`${READINGS} readings through two collectors are each stored once, while those and PostgreSQL are killed`, async () => {
  const ports = [await freePort(), await freePort()]
  const begin = (port) => site.collect([], server.url, port)
  const collectors = await Promise.all(ports.map(begin))
  const outboxes = await Promise.all(
    Array.from({ length: OUTBOXES }, (_, n) =>
      openOutbox({ ...to(collectors[n % 2].url), receivers: site.receivers }),
    ),
  )
  opened.push(...outboxes)
  const complaints = []
  const restartCollector = (n) => async () => {
    complaints.push((await collectors[n].stop('SIGKILL')).stderr)
    collectors[n] = await begin(ports[n])
  }
  const restarts = [restartCollector(0), restartCollector(1), () => server.stop().then(server.start)]
  const kills = restarts
    .flatMap((restart, part) =>
      Array.from({ length: KILLS_EACH }, (_, n) => ({ restart, order: chance(`${part} ${n}`) })),
    )
    .sort((a, b) => a.order - b.order)

  // Each kill has readings of its own, so that it comes while they are being sent, however fast the machine is.
  const all = readings(READINGS)
  const waiting = () => outboxes.reduce((sum, outbox) => sum + outbox.stats().waiting, 0)
  for (const [round, { restart }] of kills.entries()) {
    const share = all.filter((_, n) => Math.floor(n / OUTBOXES) % kills.length === round)
    await Promise.all(share.map((body, n) => outboxes[n % OUTBOXES].enqueue(body)))
    const left = share.length * (0.6 + 0.35 * chance(`round ${round}`))
    await until('some to be delivered', () => waiting() <= left, PATIENCE_MS)
    await restart()
  }
  await until('all to be delivered', () => !waiting(), PATIENCE_MS)
  for (const collector of collectors) complaints.push((await collector.stop()).stderr)

  assert.equal((await bodiesIn(server.url)).sort(), all.sort())
  await assertCleanAudit(server.url, READINGS)
  assert.not.match(complaints.join(), PASSWORD)
})

test('MQTT messages that come while PostgreSQL is down stay with the broker, and are stored once', async () => {
  const [broker, out] = await Promise.all([startMosquitto(), server.newDatabase()])
  const begin = () => site.collect(['--mqtt', broker.url, '--topic', 'telemetry/#'], out)
  let collector = await begin()
  // With no receipts the sender forgets what the broker has taken, so nothing is sent again.
  const outbox = await openMqttOutbox(to(broker.url))
  opened.push(outbox)
  const all = readings(30)
  const publish = async (from) => {
    for (const body of all.slice(from, from + 10)) await outbox.enqueue(body)
    await outbox.drain()
  }
  const stored = (count) =>
    until(`${count} rows`, async () => (await bodiesIn(out)).length >= count, PATIENCE_MS)
  const publishWhileDown = async (from) => {
    const before = collector.stderr.length
    await server.stop()
    await publish(from)
    await until('a failure to store', () => collector.stderr.includes('Cannot use postgres', before))
  }

  await publish(0)
  await stored(10)
  await publishWhileDown(10)
  await server.start()
  await stored(20)

  await publishWhileDown(20)
  await collector.stop('SIGKILL')
  // It starts, and can be stopped, though the broker's backlog cannot be stored yet.
  includes(await (await begin()).stop(), { status: 0 })
  collector = await begin()
  assert.is((await fetch(`${collector.url}/healthz`)).status, 503)
  await server.start()
  await stored(30)

  includes(await collector.stop(), { status: 0 })
  await broker.stop()
  assert.equal((await bodiesIn(out)).sort(), all.sort())
  await assertCleanAudit(out, all.length)
})

test.after.each(() => Promise.all(opened.splice(0).map((outbox) => outbox.close())))
test.after(() => server.stop('SIGQUIT'))

test.run()
