// What receipts cost the collector, and what an audit costs beyond its signature checks.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { openAgent } from 'saip-agent/node'
import { auditLogs } from '../dist/collector/audit/audit.js'
import { chooseBackend } from '../dist/crypto/choose.js'
import { tempDir } from '../test/support/basics.js'
import { SAIP, serve } from '../test/support/processes.js'
import { receiptedSite } from '../test/support/receipts.js'
import { interleaveBatches, measureProcess, printTable } from './harness.js'

const [ROUND, CONNECTIONS, LONG_LOG] = [2000, 32, 300_000]
const body = 'x'.repeat(200)
const site = await receiptedSite('--scope', '/telemetry/*')
const agent = await openAgent({ dir: site.dir })
const NONCES = ['--max-nonces', '100000000']

const signed = async (count) => {
  const requests = []
  while (requests.length < count) {
    const { SAIP } = await agent.sign({ method: 'POST', path: '/telemetry/a', audience: '127.0.0.1', body })
    requests.push(
      `POST /telemetry/a HTTP/1.1\r\nHost: a\r\nSAIP: ${SAIP}\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
    )
  }
  return requests
}

/** Bare sockets, so that the load takes little of the second core. */
const send = ({ url }, requests) =>
  Promise.all(
    Array.from({ length: CONNECTIONS }, async () => {
      const socket = connect({ host: '127.0.0.1', port: new URL(url).port, noDelay: true })
      while (requests.length) {
        socket.write(requests.pop())
        assert.match(`${await once(socket, 'data')}`, /^HTTP\/1.1 200/)
      }
      socket.destroy()
    }),
  )

const [plain, receipted] = [await serve(['--zone', site.zone, ...NONCES]), await site.collect(NONCES)]
const sideOf = (collector) => ({ prepare: () => signed(ROUND), run: (requests) => send(collector, requests) })
const rates = await interleaveBatches(ROUND, {
  'without receipts': sideOf(plain),
  'with receipts': sideOf(receipted),
})
await plain.stop()
printTable(
  ['the collector, over HTTP', 'requests/s', '× without'],
  Object.entries(rates).map(([name, { median }]) => [
    name,
    Math.round(1e6 / median).toLocaleString('en'),
    (rates['without receipts'].median / median).toFixed(2),
  ]),
)

const lines = readFileSync(receipted.out, 'utf8').split('\n')
const short = join(tempDir(), 'short')
writeFileSync(short, `${lines.slice(0, ROUND).join('\n')}\n`)

/** A line's four signatures, each over a message of its own length. */
const sodium = chooseBackend('sodium')
const bareChecks = Array.from({ length: 4 * ROUND }, (_, i) => {
  const [key, message] = [sodium.keyPair(), Buffer.alloc([220, 160, 110, 690][i % 4], i)]
  return [sodium.checker(key.publicKey), message, key.sign(message)]
})
const times = await interleaveBatches(ROUND, {
  'four bare signature checks': {
    run: () => bareChecks.map(([check, message, signature]) => assert.ok(check(message, signature))),
  },
  'the audit of a line': {
    run: async () =>
      assert.equal(
        (await auditLogs({ files: [short], receivers: site.receivers, onFault() {} })).verified,
        ROUND,
      ),
  },
})
console.log()
printTable(
  ['auditing', 'µs', '× bare'],
  Object.entries(times).map(([name, { median }]) => [
    name,
    median.toFixed(1),
    (median / times['four bare signature checks'].median).toFixed(2),
  ]),
)

const peaks = []
for (let stored = lines.length - 1; stored < LONG_LOG; ) {
  await send(receipted, await signed(ROUND))
  stored += ROUND
  if (stored % (LONG_LOG / 3)) continue
  const { megabytes, stdout } = measureProcess([
    SAIP,
    'verify',
    '--log',
    receipted.out,
    `--receiver=${site.receiver.key}`,
  ])
  assert.match(stdout, new RegExp(`${stored} lines verified, and 0 failed`))
  peaks.push([stored.toLocaleString('en'), megabytes.toFixed(0)])
}
await receipted.stop()
console.log()
printTable(['lines in `saip verify --log`', 'peak MB'], peaks)
