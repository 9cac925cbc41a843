// Every part is killed at seeded points in the stream. READINGS=10000 is the long run.
import { once } from 'node:events'
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { parseEntry } from '../../dist/collector/entry.js'
import { root, SEED, sha256, tempDir, until } from '../support/basics.js'
import { httpMeddler } from '../support/meddler.js'
import { freePort, SAIP, saip, serve, start } from '../support/processes.js'
import { receiptedSite } from '../support/receipts.js'
import { startMosquitto } from '../support/servers.js'

const READINGS = Number(process.env.READINGS ?? 500)
const KILLS_EACH = READINGS > 1000 ? 10 : 2
/** About what a stored line takes, to tell from the file's size how far the stream has come. */
const LINE_BYTES = 900
/** On a busy machine replies come in few large pieces, and chance alone might lose none. */
const SURELY_LOST = 15

const chance = (label) => sha256(`${SEED} ${label}`).readUInt32BE() / 2 ** 32

/** Passes everything on, but now and then ends a connection in place of a reply. */
const lossyProxy = async (port, odds) => {
  const proxy = { lost: 0, port: await freePort() }
  let replies = 0
  const isLost = (n) => n === SURELY_LOST || chance(`reply ${n}`) < odds
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true })
    const end = () => [client, upstream].map((socket) => socket.destroy())
    for (const socket of [client, upstream]) socket.on('error', end).on('close', end)
    client.pipe(upstream)
    upstream.on('data', (reply) => (isLost(replies++) && ++proxy.lost ? end() : client.write(reply)))
  })
  await once(server.listen(proxy.port, '127.0.0.1').unref(), 'listening')
  return proxy
}

/** A kill in the middle of a write can leave half a line, which an audit rightly names. */
const withoutHalfLines = (log) => {
  const [lines, copy] = [readFileSync(log, 'utf8').trimEnd().split('\n'), join(tempDir(), 'out')]
  const whole = lines.filter((line) => parseEntry(line))
  assert.ok(lines.length - whole.length <= KILLS_EACH)
  writeFileSync(copy, `${whole.join('\n')}\n`)
  return copy
}

const checkReceipts = async (log, key, { times = [], used = [], tricks = [] }) => {
  const { status, stdout } = await saip([
    'verify',
    '--log',
    log,
    `--receiver=${key}`,
    '--receipts',
    'required',
    '--json',
  ])
  assert.equal([status, JSON.parse(stdout).chains.length], [0, 1])
  assert.equal([...used], tricks)
  const isMisled = ([signed, real]) => signed > 86400 * 365 && (signed > real + 1 || signed < real - 35)
  assert.equal(times.filter(isMisled), [])
}

const storm = async (scheme, batch = [], receipts = undefined) => {
  const { dir, zone, receiver } = await receiptedSite(
    '--scope',
    '/telemetry/*',
    '--rate',
    batch.length ? '10/sec' : '400/sec',
  )
  const [out, port] = [join(tempDir(), 'out'), await freePort()]
  const broker = scheme === 'mqtt' && (await startMosquitto(receipts ? 'persistence false' : ''))
  const startCollector = () =>
    serve(
      [
        '--zone',
        zone,
        ...(receipts ? ['--receipt-dir', receiver.dir] : []),
        ...(broker ? ['--mqtt', broker.url, '--topic', 'telemetry/#'] : []),
      ],
      out,
      port,
    )
  const proxy =
    receipts && !broker
      ? await httpMeddler(port, chance, 0.05)
      : await lossyProxy(broker ? broker.port : port, batch.length ? 0.1 : 0.01)
  const clock = receipts ? ['--import', join(root, 'test/support/in-1970.js')] : []
  const trust = receipts ? [`--receiver=${receiver.key}`, '--timeout', '2', ...receipts] : []
  const startSender = (input) =>
    start(
      process.execPath,
      [
        ...clock,
        SAIP,
        'send',
        `${scheme}://127.0.0.1:${proxy.port}/telemetry/a`,
        '--dir',
        dir,
        ...batch,
        ...trust,
      ],
      { input },
    )

  const readings = Array.from({ length: READINGS }, (_, i) => `{"n":${i}}`)
  let collector = await startCollector()
  let sender = startSender(readings.join('\n'))
  await until('the readings to be queued', () => sender.stderr.includes('Queued'))
  const complaints = []
  const restart = {
    async sender() {
      complaints.push((await sender.stop('SIGKILL')).stderr)
      sender = startSender('')
    },
    async collector() {
      complaints.push((await collector.stop('SIGKILL')).stderr)
      collector = await startCollector()
    },
    ...(broker && { broker: () => broker.stop().then(broker.start) }),
  }
  const lines = READINGS / (batch[1] ?? 1)
  const kills = Object.keys(restart).flatMap((part) =>
    Array.from({ length: KILLS_EACH }, (_, i) => ({ part, at: 0.8 * lines * chance(`${part} ${i}`) })),
  )
  for (const { part, at } of kills.sort((a, b) => a.at - b.at)) {
    await until(`line ${at}`, () => statSync(out).size >= at * LINE_BYTES, 300_000)
    await restart[part]()
  }
  assert.is((await sender.ended).status, 0, sender.stderr)
  // With receipts, what is delivered is in the file already.
  if (!receipts)
    await until('the last reading', () => readFileSync(out, 'latin1').includes(`:${READINGS - 1}}`), 300_000)
  complaints.push((await collector.stop()).stderr)
  if (broker) await broker.stop()

  const stored = collector.stored().flatMap(({ body }) => body.trim().split('\n'))
  // A broker that forgets can drop some of those in flight and pass on the rest.
  if (receipts && broker) assert.equal(stored.toSorted(), readings.toSorted())
  else assert.equal(stored, readings)
  if (receipts) await checkReceipts(withoutHalfLines(out), receiver.key, proxy)
  assert.equal(
    collector.stored().filter((line) => line.violation || line.class !== 3),
    [],
  )
  assert.not.match(complaints.join(), /exceeded|violation|set aside|lost in/)
  assert.ok(proxy.lost > 0)
  if (process.env.READINGS)
    console.log(`${scheme} ${batch.join(' ')}: ${kills.length} kills, ${proxy.lost} replies lost`)
}

for (const [name, ...args] of [
  ['HTTP', 'http'],
  ['HTTP in batches', 'http', ['--batch', `${READINGS / 50}`]],
  ['MQTT', 'mqtt'],
  ['HTTP with receipts, past a party that forges, replays and holds back', 'http', [], []],
  ['HTTP in frames, past the same', 'http', [], ['--frame']],
  ['MQTT with receipts, through a broker that saves nothing', 'mqtt', [], []],
]) {
  const outcome = storm(...args)
  outcome.catch(() => {})
  test(`${READINGS} readings over ${name}: none lost, none twice, in order where that is promised, and no violation`, () =>
    outcome)
}

test.run()
