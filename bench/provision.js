// A manifest to a zone file, and live publishing in batches beside one update for each record.
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { publish, readManifest } from 'saip-agent/provision'
import { tempDir } from '../test/support/basics.js'
import { manifestOf } from '../test/support/manifests.js'
import { SAIP } from '../test/support/processes.js'
import { startKnot, ZONE } from '../test/support/real-dns.js'
import { sharedWorkbook } from '../test/support/workbooks.js'
import { measureProcess, printTable } from './harness.js'

const exports = []
for (const [rows, format] of [
  [10_000, 'csv'],
  [30_000, 'csv'],
  [100_000, 'csv'],
  [10_000, 'xlsx'],
  [100_000, 'xlsx'],
]) {
  const file = join(tempDir(), `manifest.${format}`)
  writeFileSync(file, format === 'csv' ? manifestOf(rows) : sharedWorkbook(manifestOf(rows)))
  const { ms, megabytes, stdout } = measureProcess([
    SAIP,
    'provision',
    file,
    '--domain',
    ZONE,
    '--scope',
    '/telemetry/*',
    '--rate',
    '60/min',
  ])
  assert.equal(stdout.split('\n').length, rows + 1)
  exports.push([
    `${rows.toLocaleString('en')}, .${format}`,
    (ms / 1000).toFixed(2),
    ((1000 * ms) / rows).toFixed(0),
    megabytes.toFixed(0),
  ])
}
printTable(['rows to a zone file', 'seconds', 'µs a row', 'peak MB'], exports)

const rateOf = async (count, batchSize) => {
  const [knot, entries] = await Promise.all([startKnot(), readManifest(manifestOf(count), { domain: ZONE })])
  const started = performance.now()
  assert.equal((await publish(entries, { ...knot.update, batchSize })).added, count)
  const rate = (1000 * count) / (performance.now() - started)
  await knot.stop()
  return rate
}
const [single, batched] = [await rateOf(5000, 1), await rateOf(5000)]
console.log()
printTable(
  ['5,000 records to Knot', 'records/s', '× one by one'],
  [
    ['one in each update', single.toFixed(0), '1.0'],
    ['in batches', batched.toFixed(0), (batched / single).toFixed(1)],
  ],
)
