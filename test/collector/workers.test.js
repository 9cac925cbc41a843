import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { request } from 'node:https'
import { join } from 'node:path'
import { connectAsync } from 'mqtt'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Batches } from '../../dist/collector/workers/batches.js'
import { includes, tempDir, until } from '../support/basics.js'
import { ID } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { mockDns, txt } from '../support/mock-dns.js'
import { ask, deviceInZone, fingerprintOf, liveLinks } from '../support/operator.js'
import { PASSWORD, startPostgres } from '../support/postgres.js'
import { freePort, saip, serve } from '../support/processes.js'
import { accepts, selfSigned, startMosquitto, startRedis } from '../support/servers.js'

const [postgres, redis, broker, device, first, second, receiver] = await Promise.all([
  startPostgres(),
  startRedis(),
  startMosquitto(),
  deviceInZone(),
  selfSigned(),
  selfSigned(),
  enrol(),
])
const dns = await mockDns((name) => ({ answers: [txt(name, device.record)] }))
const [live, refused, admin] = [liveLinks(first), join(tempDir(), 'refused'), `127.0.0.1:${await freePort()}`]
const SHARED = ['--workers', '2', '--redis', redis.url]
const server = await serve(
  [
    ...[...SHARED, ...live.flags, '--resolver', dns.server, '--admin', admin, '--receipt-dir', receiver.dir],
    ...['--mqtt', broker.url, '--topic', 'telemetry/#', '--refused', refused, '--scoring', 'draft'],
  ],
  postgres.url,
  undefined,
  { detached: true },
)
const url = server.url.replace('http', 'https')

test.after(() => Promise.all([server.stop('SIGKILL'), postgres.stop(), redis.stop(), broker.stop()]))

const said = (pattern) => until(pattern, () => pattern.test(server.stderr))
const rows = async () => +(await postgres.sql('SELECT count(*) FROM saip_messages'))[0].count
const storedByMetrics = async () =>
  +/saip_messages_total{outcome="stored"} (\d+)/.exec((await ask(`http://${admin}`, '/metrics')).text)?.[1]
const metricsAddUp = () => until('the metrics', async () => (await storedByMetrics()) === (await rows()))
const isGone = (pid) => !existsSync(`/proc/${pid}`) || /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))

/** The answers that each worker gave to an anonymous request, which it logs under its number. */
const askEachWorker = async () => {
  const [from, answers] = [server.stderr.length, []]
  await until('both workers to answer', async () => {
    answers.push(await ask(url, '/'))
    return [1, 2].every((number) => server.stderr.includes(`worker ${number}: 401`, from))
  })
  return answers
}

const publish = async (payload, headers) => {
  const client = await connectAsync(broker.url, { protocolVersion: 5 })
  await client.publishAsync('telemetry/m', payload, {
    qos: 1,
    properties: headers && { userProperties: headers },
  })
  await client.endAsync()
}

test('between them workers accept a request once and store a message once, and the metrics add up', async () => {
  await askEachWorker()
  for (let round = 0; round < 5; round++) {
    const message = `${round}`.padStart(16, 'm')
    const copy = await device.signed()
    const copies = await Promise.all([1, 2, 3, 4].map(() => ask(url, '/telemetry/a', copy)))
    assert.equal(copies.map(({ status }) => status).sort(), [200, 401, 401, 401])
    const retries = await Promise.all([1, 2, 3, 4].map(() => device.post(url, { message })))
    assert.equal(retries.map(({ text }) => !!JSON.parse(text).duplicate).sort(), [false, true, true, true])
  }
  assert.is(await rows(), 10)
  await metricsAddUp()
  includes(await ask(`http://${admin}`, '/healthz'), { status: 200 })
  assert.not.match(server.stderr, PASSWORD)
  assert.match(server.stderr, `the fleet page is at http://${admin}/ `)
})

test("the operator's address lists and clears the workers' sanctions", async () => {
  await device.post(url, { path: '/admin', force: true })
  includes(JSON.parse((await ask(`http://${admin}`, '/sanctions')).text)[0], { id: ID, points: 1 })
  assert.match(
    (await ask(`http://${admin}`, `/sanctions/${ID}`, { method: 'DELETE' })).text,
    '"cleared":true',
  )
})

test('SIGHUP to the whole group renews the certificate in every worker, and ends none', async () => {
  live.point(second)
  process.kill(-server.child.pid, 'SIGHUP')
  await said(/Read the TLS certificate again/)
  await until('the new certificate', async () =>
    (await askEachWorker()).every(({ shown }) => shown === fingerprintOf(second)),
  )
  assert.equal([server.workerPids(1).length, server.workerPids(2).length], [1, 1])
})

test('a worker that dies is replaced, with the last good certificate and the subscription, and no count goes back', async () => {
  await metricsAddUp()
  const before = await rows()
  live.point({ key: first.key })
  process.kill(server.workerPids(1)[0], 'SIGKILL')
  await said(/Worker 1 was ended by SIGKILL. Another starts in 0.1 s/)
  assert.is(await storedByMetrics(), before)
  const signing = { method: 'PUBLISH', path: '/telemetry/m', body: 'meanwhile', audience: '127.0.0.1' }
  await publish('meanwhile', await device.agent.sign(signing))
  await publish('unsigned')

  await until('its replacement', () => server.workerPids(1).length === 2)
  for (const { shown } of await askEachWorker()) assert.is(shown, fingerprintOf(second))
  await until('the refusal', () => readFileSync(refused, 'utf8').includes('unsigned'))
  assert.is(readFileSync(refused, 'utf8').split('\n').length, 2)
  assert.is(await rows(), before + 1)
  await metricsAddUp()
  assert.not.match(server.stderr, 'Lost mqtt')
})

test('a replacement that cannot start is tried again ever later, while the other worker serves', async () => {
  await broker.stop()
  process.kill(server.workerPids(1)[1], 'SIGKILL')
  await said(/Worker 1 failed: Cannot connect to mqtt.* Another starts in 0.[24] s/)
  await until('an answer', async () => (await device.post(url, { message: 'w'.repeat(16) })).status === 200)
  await broker.start()
  await until('its replacement', () => server.workerPids(1).length === 3)
})

test("it is unhealthy while the workers' Redis is down", async () => {
  await redis.stop()
  includes(await ask(`http://${admin}`, '/healthz'), { status: 503, text: '{"state":false,"disk":true}\n' })
  await redis.start()
  await until('health', async () => (await ask(`http://${admin}`, '/healthz')).status === 200)
})

test('SIGTERM lets a request under way finish, and leaves no process', async () => {
  const { headers } = await device.signed({ body: 'slow' })
  const slow = request(`${url}/telemetry/a`, {
    method: 'POST',
    headers: { ...headers, Expect: '100-continue' },
    rejectUnauthorized: false,
  })
  await once(slow, 'continue')
  process.kill(-server.child.pid, 'SIGTERM')
  await until('it to stop listening', () =>
    accepts(new URL(url).port).then(
      () => false,
      () => true,
    ),
  )
  assert.is((await once(slow.end('slow'), 'response'))[0].resume().statusCode, 200)
  includes(await server.ended, { status: 0 })
  assert.ok([...server.workerPids(1), ...server.workerPids(2)].every(isGone))
})

test('no worker outlives a primary that is killed', async () => {
  const other = await serve([...SHARED, '--zone', device.zone], postgres.url, 0)
  const chosen = /Listening on (\S+)/.exec(other.stderr)[1]
  includes(await device.post(chosen), { status: 200 })
  await other.stop('SIGKILL')
  await until('the workers to end', () => [...other.workerPids(1), ...other.workerPids(2)].every(isGone))
})

test('a set-up that cannot share is refused, and what is wrong for all workers fails once with its own status', async () => {
  const listen = async () => ['--listen', `127.0.0.1:${await freePort()}`]
  const cases = [
    [['--workers', '2', '--out', refused, ...(await listen())], 2, /need --redis URL.*; and --out postgres:/],
    [
      [...SHARED, '--mqtt', broker.url, '--topic', 't', '--zone', '/dev/null'],
      2,
      /--listen.*regular file for --zone/,
    ],
    [[...SHARED, ...(await listen()), '--throttle', 'fast'], 2, /"fast".*SAIP_BAD_OPTION/],
    [[...SHARED, ...(await listen()), '--zone', `${refused}.none`], 1, /does not exist.*SAIP_FILE/],
    [[...SHARED, '--listen', `127.0.0.1:${redis.port}`], 1, /another program has that port/],
  ]
  const check = async ([args, expected, pattern]) => {
    const { status, stderr } = await saip(['serve', ...args], {
      env: { SAIP_OUT: postgres.url, SAIP_REDIS: '' },
    })
    assert.is(status, expected, stderr)
    assert.match(stderr, pattern, stderr)
    assert.match(stderr, /^saip: .*\n(See .*\n)?$/, stderr)
    assert.not.match(stderr, PASSWORD)
  }
  await Promise.all(cases.map(check))
})

test('observations wait for a primary that lags, up to a limit that is told', async () => {
  const [sent, errors] = [[], []]
  const batches = new Batches(
    async (batch) => sent.push(batch.length),
    (message) => errors.push(message),
  )
  for (let i = 0; i < 100_002; i++) batches.add({})
  await batches.flush()
  assert.equal([sent, errors], [[100_000], ['The metrics miss 2 requests, since the primary lagged']])
})

test.run()
