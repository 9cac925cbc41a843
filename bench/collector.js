// `saip serve` over real HTTP, beside the bare verifier: to a file, to PostgreSQL, in two workers, and for an hour.
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { createVerifier, zoneFileRecords } from 'saip-agent/verify'
import { until } from '../test/support/basics.js'
import { AUDIENCE } from '../test/support/device.js'
import { sql, startPostgres } from '../test/support/postgres.js'
import { freePort, serve } from '../test/support/processes.js'
import { startRedis } from '../test/support/servers.js'
import { median, printTable } from './harness.js'
import { makeFleet, onTheWire, openConnections } from './load.js'

const DEVICES = 1000
const CONNECTIONS = 128
const BATCH = 4000
const WARM_ROUNDS = 2
const ROUNDS = Number(process.env.ROUNDS ?? 5)
const MINUTES = Number(process.env.MINUTES ?? 60)

const [postgres, redis] = await Promise.all([startPostgres(), startRedis()])

const collector = async (zone, out, more = [], options = {}) => {
  const flags = ['--zone', zone, '--audience', AUDIENCE, '--admin', `127.0.0.1:${await freePort()}`]
  return serve([...flags, ...more], out, undefined, options)
}

/** In microseconds, for all its threads. The kernel counts hundredths of a second. */
const cpuOf = (pid, { withEndedChildren = false } = {}) => {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return 10_000 * fields.slice(11, withEndedChildren ? 15 : 13).reduce((sum, ticks) => sum + +ticks, 0)
}

const postgresCpu = () => {
  let total = 0
  for (const pid of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    try {
      if (readFileSync(`/proc/${pid}/status`, 'utf8').includes(`\nPPid:\t${postgres.pid()}\n`))
        total += cpuOf(pid)
    } catch {
      // It has just ended.
    }
  }
  return total + cpuOf(postgres.pid(), { withEndedChildren: true })
}

const ownCpu = () => process.cpuUsage().user + process.cpuUsage().system

/** A side is `{ prepare, run, meters }`, and each meter reads the CPU time of one part. */
const bareSide = (fleet) => {
  const verifier = createVerifier({
    audience: AUDIENCE,
    records: zoneFileRecords(fleet.zone),
    requireBound: true,
  })
  return {
    prepare: () => fleet.sign(BATCH),
    async run(requests) {
      for (const request of requests) assert.equal((await verifier.verify(request)).class, 3)
    },
    meters: { verifying: ownCpu },
  }
}

const httpSide = async (fleet, { out, shared, workers = 1 }) => {
  const flags = shared
    ? ['--redis', redis.url, '--redis-prefix', `w${workers}`, '--workers', `${workers}`]
    : []
  const server = await collector(fleet.zone, out, flags)
  const own = () => cpuOf(server.child.pid)
  const worker = (number) => () => cpuOf(server.workerPids(number)[0])
  return {
    stop: server.stop,
    prepare: async () => [
      (await fleet.sign(BATCH)).map(onTheWire),
      await openConnections(server.url, CONNECTIONS),
    ],
    run: ([requests, send]) => send(requests),
    meters: {
      ...(workers > 1 ? { verifying: worker(1), second: worker(2), primary: own } : { verifying: own }),
      ...(out && { postgres: postgresCpu }),
      ...(shared && { redis: () => cpuOf(redis.pid()) }),
      generator: ownCpu,
    },
  }
}

/** The sides take turns, so that a change in the machine's load falls on all alike. Each figure is the median of the rounds. */
const measure = async (sides) => {
  const results = sides.map(() => ({ rates: [], spent: {} }))
  for (let round = -WARM_ROUNDS; round < ROUNDS; round++) {
    for (const [i, { prepare, run, meters }] of sides.entries()) {
      const prepared = await prepare()
      const before = Object.entries(meters).map(([part, read]) => [part, read()])
      const started = performance.now()
      await run(prepared)
      if (round < 0) continue
      const { rates, spent } = results[i]
      rates.push((1000 * BATCH) / (performance.now() - started))
      for (const [part, then] of before.reverse())
        spent[part] = [...(spent[part] ?? []), (meters[part]() - then) / BATCH]
    }
  }
  return results.map(({ rates, spent }) => ({
    rate: median(rates),
    cpu: Object.fromEntries(Object.entries(spent).map(([part, all]) => [part, median(all)])),
  }))
}

const sum = (numbers) => numbers.reduce((total, number = 0) => total + number, 0)

/** The rate that its CPU times allow: a process has one core at most, and all share this machine's. Other load hardly changes it. */
const capacity = ({ cpu }) => {
  const processes = cpu.second ? 2 : 1
  return (
    1e6 *
    Math.min(processes / sum([cpu.verifying, cpu.second]), availableParallelism() / sum(Object.values(cpu)))
  )
}

const compareRates = async () => {
  const fleet = makeFleet(DEVICES)
  const database = () => postgres.newDatabase()
  const sides = {
    'the bare verifier': bareSide(fleet),
    'one collector, to a file': await httpSide(fleet, {}),
    'to PostgreSQL': await httpSide(fleet, { out: await database() }),
    'to PostgreSQL, with Redis': await httpSide(fleet, { out: await database(), shared: true }),
    'two workers, with both': await httpSide(fleet, { out: await database(), shared: true, workers: 2 }),
  }
  const results = await measure(Object.values(sides))
  for (const side of Object.values(sides)) await side.stop?.()

  const names = Object.keys(sides)
  const goals = ['', '≥ 0.6', '≥ 0.7', '', '> 1']
  printTable(
    [
      `${DEVICES} devices, ${CONNECTIONS} connections`,
      'requests/s',
      '× the row above',
      'requests/s that the CPU times allow',
      '× the row above',
      'goal',
    ],
    results.map((result, i) => [
      names[i],
      Math.round(result.rate).toLocaleString('en'),
      i ? (result.rate / results[i - 1].rate).toFixed(2) : '',
      Math.round(capacity(result)).toLocaleString('en'),
      i ? (capacity(result) / capacity(results[i - 1])).toFixed(2) : '',
      goals[i],
    ]),
  )
  console.log()
  const parts = {
    verifying: 'collector, or worker 1',
    second: 'worker 2',
    primary: 'primary',
    postgres: 'PostgreSQL',
    redis: 'Redis',
    generator: 'load generator',
  }
  printTable(
    ['µs of CPU a request', ...Object.values(parts), 'all', 'cores busy'],
    results.map(({ rate, cpu }, i) => [
      names[i],
      ...Object.keys(parts).map((part) => cpu[part]?.toFixed(0) ?? ''),
      sum(Object.values(cpu)).toFixed(0),
      ((sum(Object.values(cpu)) * rate) / 1e6).toFixed(2),
    ]),
  )
}

/** Each device sends a reading a minute, by a clock that jumps to the next minute once all are stored. */
const runAnHour = async () => {
  let minute = 0
  const fleet = makeFleet(DEVICES, () => Date.now() + 60_000 * minute)
  const env = { NODE_OPTIONS: `--import=${new URL('fast-clock.js', import.meta.url)}` }
  const url = await postgres.newDatabase()
  const servers = [
    await collector(fleet.zone, undefined, [], { env }),
    await collector(fleet.zone, url, [], { env }),
  ]
  const samples = (server) => server.stdout.split('\n').slice(0, -1)
  const rows = []
  while (minute < MINUTES) {
    const requests = (await fleet.sign(DEVICES)).map(onTheWire)
    minute++
    await Promise.all(
      servers.map(async (server) => {
        await (await openConnections(server.url, CONNECTIONS / 4))([...requests])
        server.child.kill('SIGUSR2')
        await until('the next minute', () => samples(server).length === minute)
      }),
    )
    if (minute % 10) continue
    const bytes = servers.flatMap((server) => Object.values(JSON.parse(samples(server).at(-1))))
    rows.push([minute, (minute * DEVICES).toLocaleString('en'), ...bytes.map((n) => (n / 1e6).toFixed(1))])
  }
  for (const server of servers) await server.stop()
  assert.equal(servers[0].stored().length, MINUTES * DEVICES)
  assert.equal(+(await sql(url, 'SELECT count(*) FROM saip_messages'))[0].count, MINUTES * DEVICES)
  printTable(['minute', 'stored', 'file: MB held', 'MB resident', 'PostgreSQL: MB held', 'MB resident'], rows)
}

await compareRates()
console.log()
if (MINUTES) await runAnHour()
await Promise.all([postgres.stop(), redis.stop()])
