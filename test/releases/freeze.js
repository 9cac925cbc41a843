// `npm run freeze` has the checked-out commit write one of everything that users store, into a new folder here.
// Every key in it is made for the purpose, and protects nothing.
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { readHeader, readNonce, readRecord } from 'saip-agent'
import {
  createIdentity,
  delegate,
  openAgent,
  openOutbox,
  readIdentity,
  rotateIdentity,
} from 'saip-agent/node'
import { root, tempDir, until } from '../support/basics.js'
import { exported } from '../support/boards.js'
import { startBoard } from '../support/c-agent.js'
import { AUDIENCE, ID, INTENT } from '../support/device.js'
import { fixedBoard } from '../support/fixed-board.js'
import { readInterface } from '../support/interface.js'
import { dumpTables, startPostgres } from '../support/postgres.js'
import { freePort, output, SAIP, serve } from '../support/processes.js'
import { startMosquitto, startRedis } from '../support/servers.js'
import { startSwtpm } from '../support/swtpm.js'
import { checksumsOf, RELEASES } from './folders.js'
import { freezeProvenance } from './freeze-provenance.js'

const git = async (...args) => (await output('git', args, { cwd: root })).trim()
const command = (...args) => output(process.execPath, [SAIP, ...args])

const release = join(RELEASES, await git('rev-parse', '--short=7', 'HEAD'))
if (existsSync(release)) throw new Error(`${release} exists, and a release is never written again`)
if (await git('status', '--porcelain', 'src', 'targets', 'firmware-glue'))
  throw new Error('The product has changes that are not committed, so this is no release')

const folder = tempDir()
const at = (...names) => join(folder, ...names)
const saveJson = (name, value) => writeFileSync(at(name), `${JSON.stringify(value, null, 2)}\n`)

const makeIdentity = (name, options) =>
  createIdentity({ dir: at(name), id: ID, intent: { ...INTENT, rate: '1000/min' }, ...options })

const zoneOf = async (name) => {
  const zone = join(tempDir(), 'zone')
  writeFileSync(zone, await command('record', '--dir', at(name)))
  return zone
}

/** Stops a rotation where it waits for the vendor: to publish the new record, or to delete the old. */
const rotateHalfWay = async (name, { published }) => {
  const records = [(await makeIdentity(name)).record]
  let next
  await rotateIdentity({
    dir: at(name),
    noWait: true,
    lookUp: async () => ({ records, ttl: 0 }),
    publish({ record }, how) {
      next = record
      if (published && how === 'beside') records.push(record)
    },
  })
  return { old: records[0], next }
}

const freezeTpmIdentity = async () => {
  const tpm = await startSwtpm()
  const identity = await makeIdentity('identity-tpm', { key: 'tpm', tpm: tpm.tcti })
  await tpm.powerOff()
  cpSync(join(tpm.dir, 'tpm2-00.permall'), at('swtpm/tpm2-00.permall'))
  return identity
}

/** Some messages are set aside, one is delivered, three are in a batch that got no answer, and the rest wait. */
const freezeOutbox = async () => {
  const [port, attempts] = [await freePort(), []]
  const server = createServer(async (request, response) => {
    const body = await buffer(request)
    attempts.push(readNonce(readHeader(request.headers.saip).nonce).message)
    if (body.includes('bad') || body.includes('good'))
      response.writeHead(body.includes('bad') ? 400 : 200).end()
    else request.socket.destroy()
  }).listen(port, '127.0.0.1')
  const url = `http://127.0.0.1:${port}/telemetry/a`
  const options = { dir: at('identity'), url, maxBytes: 4096, onSetAside() {} }
  const enqueue = async (outbox, body, given = {}) => ({
    message: await outbox.enqueue(body, given),
    method: given.method ?? 'POST',
    path: given.to ?? '/telemetry/a',
    body: Buffer.from(body).toString('base64'),
    ...(given.headers && { headers: given.headers }),
  })

  const first = await openOutbox(options)
  const bad = [...[1, 2, 3, 4, 5].map((n) => `bad reading ${n} °C`), Buffer.from('bad \xff', 'latin1')]
  const setAside = await Promise.all(bad.map((body) => enqueue(first, body)))
  await first.enqueue('good')
  await first.drain()
  await first.close()

  attempts.length = 0
  const second = await openOutbox({ ...options, maxBytes: 16384, batch: 3 })
  const lines = Array.from({ length: 12 }, (_, n) => `{"n":${n}}`)
  const queued = await Promise.all(lines.map((line) => enqueue(second, line)))
  queued.push(await enqueue(second, Buffer.of(0, 10, 255)))
  queued.push(
    await enqueue(second, 'x', { to: '/telemetry/b?q=1', method: 'PUT', headers: { 'x-unit': 'C' } }),
  )
  await until('the batch', () => attempts.length)
  await second.close()
  server.close()
  const body = Buffer.from(`${lines.slice(0, 3).join('\n')}\n`).toString('base64')
  const requests = [{ ...queued[0], message: attempts[0], body }, ...queued.slice(3)]
  return { port, path: '/telemetry/a', stats: second.stats(), requests, setAside }
}

const freezeBoard = async () => {
  const files = await exported('--dir', at('identity'))
  const kept = ['saip.id', 'saip.n0']
  const boot = await fixedBoard(files, kept)
  const boots = [await boot(), await boot(), await boot()]
  mkdirSync(at('board'))
  for (const [i, name] of kept.entries()) writeFileSync(at('board', name), boots.at(-1).contents[i], 'latin1')
  return { headers: boots.map(({ request }) => request.headers.SAIP) }
}

const freezeFirmware = async () => {
  await command('firmware', '--dir', at('identity'), '--out', at('firmware.img'))
  const [board, geometry, readings] = [
    startBoard(),
    [512, 4, 8],
    Array.from({ length: 20 }, (_, n) => `{"n":${n}}`),
  ]
  await board.call('image', readFileSync(at('firmware.img')))
  await board.call('flash', ...geometry)
  await board.boot()
  await board.open({ audience: AUDIENCE, path: '/telemetry/a' })
  for (const reading of readings) await board.call('put', reading)
  await board.deliverNext()
  const [flash] = await board.call('dump')
  writeFileSync(at('firmware-flash.bin'), flash)
  const waiting = []
  for (const _ of readings.slice(1)) waiting.push(await board.deliverNext())
  return { geometry, waiting }
}

const freezeGrant = async () => {
  const { record } = await makeIdentity('identity-gateway', { id: 'gateway-1.acme.example' })
  const from = Math.floor(Date.now() / 1000)
  saveJson('grant.json', await delegate({ dir: at('identity'), to: readRecord(record).pk, from }))
  return { from }
}

const freezeLog = async () => {
  const broker = await startMosquitto()
  const args = ['--zone', await zoneOf('identity'), '--mqtt', broker.url, '--topic', 'telemetry/#']
  const collector = await serve(args, at('collector.jsonl'))
  const agent = await openAgent({ dir: at('identity') })
  const post = (path, body, force) => agent.fetch(collector.url + path, { method: 'POST', body, force })
  await post('/telemetry/a', '21.5 °C')
  await post('/telemetry/a?unit=raw', Buffer.of(0, 255))
  await post('/admin', 'forced', true)
  await command(
    'send',
    `${broker.url}/telemetry/m`,
    '--data',
    '22',
    '--dir',
    at('identity'),
    '--outbox',
    tempDir(),
  )
  await until('four lines', () => collector.stored().length === 4)
  await collector.stop()
  await broker.stop()
  return { lines: 4 }
}

/** A collector with receipts, and a device that can earn a revocation from it. */
const scoringCollector = async (out, more = []) => {
  const flags = ['--zone', await zoneOf('identity'), '--receipt-dir', at('identity-receiver')]
  const collector = await serve([...flags, '--scoring', 'draft', ...more], out)
  const agent = await openAgent({ dir: at('identity') })
  const post = async (path, body) => {
    const request = { method: 'POST', url: collector.url + path, body }
    return fetch(request.url, { ...request, headers: await agent.sign({ ...request, force: true }) })
  }
  const earnRevocation = (body) =>
    until('a revocation', async () => /revoked/.test((await post('/admin', body)).headers.get('saip-result')))
  return { collector, post, earnRevocation }
}

/** A log that has been rotated away, so that only the collector's own files know its messages, its chain and the sanction. */
const freezeCollectorState = async () => {
  await makeIdentity('identity-receiver', { id: AUDIENCE })
  mkdirSync(at('collector'))
  const { collector, earnRevocation } = await scoringCollector(at('collector/out.jsonl'))
  // Only a revocation never lapses.
  await earnRevocation('21.5')
  await collector.stop()
  const messages = collector.stored().map(({ message }) => message)
  renameSync(collector.out, at('collector/moved-away.jsonl'))
  return { messages }
}

/** Rows of each kind in a chain, a revocation, and the fleet file of the collector that stored them. */
const freezePostgres = async () => {
  const [server, admin] = [await startPostgres(), `127.0.0.1:${await freePort()}`]
  const flags = ['--admin', admin, '--fleet-file', at('fleet.jsonl')]
  const { collector, post, earnRevocation } = await scoringCollector(server.url, flags)
  for (const body of ['{"celsius":21.50}', '21.5 °C', Buffer.of(0, 255)]) await post('/telemetry/a', body)
  await earnRevocation('1')
  const [{ id, heard, refusal }] = (await (await fetch(`http://${admin}/fleet/data`)).json()).rows
  await collector.stop()
  writeFileSync(at('postgres.sql'), await dumpTables(server.url))
  const rows = await server.sql(
    `SELECT message, encode(body, 'base64') AS body FROM saip_messages ORDER BY seq`,
  )
  await server.stop('SIGQUIT')
  return { postgres: { rows }, fleet: { id, heard, refusal: { at: refusal.at, cause: refusal.cause } } }
}

/** Each key as the command that makes it again. */
const dumpRedis = async ({ cli }) => {
  const commands = []
  for (const key of (await cli('keys', '*')).split('\n').sort()) {
    if ((await cli('type', key)) === 'string') commands.push(['set', key, await cli('get', key)])
    else {
      const scoresFirst = (await cli('zrange', key, '0', '-1', 'withscores')).split('\n').reverse()
      commands.push(['zadd', key, ...scoresFirst])
    }
  }
  return commands
}

/** Three requests, which is all that the rate allows, and the last costs a point. */
const freezeRedis = async () => {
  const redis = await startRedis()
  await makeIdentity('identity-meter', { intent: { ...INTENT, rate: '3/day' } })
  const args = ['--zone', await zoneOf('identity-meter'), '--redis', redis.url, '--audience', AUDIENCE]
  const [collector, agent] = [await serve(args), await openAgent({ dir: at('identity-meter') })]
  const [time, requests] = [Date.now(), []]
  for (const path of ['/telemetry/a', '/telemetry/b', '/admin']) {
    const request = { method: 'POST', path, body: '21.5' }
    const headers = await agent.sign({ ...request, audience: AUDIENCE, time, force: true })
    await fetch(collector.url + path, { ...request, headers })
    requests.push({ ...request, headers })
  }
  await collector.stop()
  saveJson('redis.json', await dumpRedis(redis))
  await redis.stop()
  return { time, requests }
}

const freezeBench = async () => {
  const tpm = await startSwtpm()
  writeFileSync(at('bench.json'), await command('bench', '--seconds', '0.05', '--json', '--tpm', tpm.tcti))
  await tpm.powerOff()
}

await makeIdentity('identity', { maxDelegation: 3600 })
const facts = {
  identity: await readIdentity({ dir: at('identity') }),
  tpm: await freezeTpmIdentity(),
  rotating: await rotateHalfWay('identity-rotating', { published: false }),
  switched: await rotateHalfWay('identity-switched', { published: true }),
  outbox: await freezeOutbox(),
  board: await freezeBoard(),
  firmware: await freezeFirmware(),
  grant: await freezeGrant(),
  log: await freezeLog(),
  collectorState: await freezeCollectorState(),
  ...(await freezePostgres()),
  redis: await freezeRedis(),
  provenance: await freezeProvenance(at('provenance')),
}
saveJson('facts.json', facts)
saveJson('interface.json', await readInterface())
await freezeBench()
writeFileSync(at('SHA256SUMS'), checksumsOf(folder))
cpSync(folder, release, { recursive: true })
console.log(`Wrote ${release}. Commit it, and never change it.`)
process.exit()
