import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { recordName } from 'saip-agent'
import { createAgent } from 'saip-agent/node'
import { checkTranscript, signTranscript, verifyTranscript } from 'saip-agent/provenance'
import { dnsRecords, staticRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { checkHistory } from '../../dist/cli/commands/provenance/transcript/history-check.js'
import { readHistory } from '../../dist/cli/commands/provenance/transcript/history-read.js'
import { failsWith, includes, root, tempDir } from '../support/basics.js'
import { AUDIENCE, ed25519Key, ID, NAME, recordOf } from '../support/device.js'
import { handleRecords, handleZoneFile, testHandle } from '../support/handles.js'
import { mockDns } from '../support/mock-dns.js'
import { startPostgres } from '../support/postgres.js'
import { output, SAIP, saip, serve } from '../support/processes.js'
import { makeReceiver } from '../support/receipts.js'
import { fileOf, jsonBytes } from '../support/transcripts.js'

const OTHER = 'sensor-2.acme.example'
const BODIES = ['21.5 °C', Buffer.of(0xff, 0), '"\n\u2028']

const ana = testHandle('~ana.example')
const devices = [ID, OTHER].map((id) => {
  const key = ed25519Key()
  return { id, key, name: recordName(id), txt: recordOf(key) }
})
const records = staticRecords({ [NAME]: devices[0].txt })
const site = {}

/** Has a real collector store each body from each device, in turn. */
const collect = async (out) => {
  const server = await serve(
    ['--zone', site.zone, '--audience', AUDIENCE, '--receipt-dir', site.receiver.dir],
    out,
  )
  try {
    for (const body of BODIES)
      for (const { id, key, txt } of devices) {
        const agent = await createAgent({ id, key, record: txt })
        const reply = await agent.fetch(`${server.url}/telemetry/a?b=c`, {
          method: 'POST',
          body,
          audience: AUDIENCE,
        })
        assert.is(reply.status, 200)
      }
  } finally {
    await server.stop()
  }
  return server.out
}

site.receiver = await makeReceiver()
site.zone = handleZoneFile(ana, ...devices, { name: recordName(AUDIENCE), txt: site.receiver.record })
site.log = await collect()
site.lines = readFileSync(site.log, 'utf8').trim().split('\n')

test.after(() => site.postgres?.stop('SIGQUIT'))

const logOf = (lines) => fileOf(`${lines.join('\n')}\n`)

const withLine = (index, change) =>
  site.lines.with(index, JSON.stringify({ ...JSON.parse(site.lines[index]), ...change }))

const exported = async (files, options) => {
  const faults = []
  const onFault = (text) => faults.push(text)
  const { record, summary } = await readHistory({
    files,
    device: ID,
    receivers: [site.receiver.key],
    onFault,
    ...options,
  })
  includes(await checkTranscript(record), { valid: true, warnings: [] })
  const parsed = JSON.parse(record)
  const kinds = parsed.session.entries.map((entry) => entry['event-type'] ?? entry.status ?? entry.type)
  return { record: parsed, summary, faults, kinds }
}

/** As an auditor would, whatever the record's signer put in it. */
const audited = async (record, { source, receivers = [site.receiver.key] } = {}) => {
  const { envelope } = await signTranscript(jsonBytes(record), { signer: ana })
  return checkHistory(await verifyTranscript(envelope, { records: handleRecords(ana) }), source, receivers)
}

const PAIR = ['tool-call', 'success']
const WHOLE = { requests: 3, verifiedReceipts: 3, uncheckedReceipts: 0, failedLines: 0, logFaults: 0 }

test('each request is a call and its receipt the result, from several files, gzipped or not', async () => {
  const files = [fileOf(gzipSync(`${site.lines.slice(0, 3).join('\n')}\n`)), logOf(site.lines.slice(3))]
  const { record, summary, kinds } = await exported(files, { records })
  includes(summary, { ...WHOLE, keys: 'dns' })
  assert.equal([record.session.format, ...kinds], ['autonomous', ...PAIR, ...PAIR, ...PAIR])
  for (const [index, body] of BODIES.entries()) {
    const [call, result] = record.session.entries.slice(2 * index)
    assert.ok(Buffer.from(call.input.body, call.input.encoding).equals(Buffer.from(body)))
    includes(call, { name: 'POST /telemetry/a?b=c', 'call-id': result['call-id'] })
    includes(result.output, { receipt: JSON.parse(site.lines[2 * index]).receipt, reason: 'stored' })
  }
  assert.not.match(JSON.stringify(record), OTHER)
  includes(await audited(record, { source: records }), { ...WHOLE, faults: [] })
  includes((await exported(files.toReversed())).summary, { ...WHOLE, keys: 'log' })
})

test('a database is exported as a file is', async () => {
  site.postgres = await startPostgres()
  const { record, summary } = await exported([await collect(site.postgres.url)])
  includes(summary, WHOLE)
  includes(await audited(record), { ...WHOLE, faults: [] })
})

test('a line that does not verify is never a call, and a gap in the log is told', async () => {
  const othersReceipt = JSON.parse(site.lines[1]).receipt
  for (const change of [
    { body: '99\ud800' },
    { header: null },
    { received: 'x' },
    { receipt: othersReceipt },
  ]) {
    const { record, summary, kinds, faults } = await exported([logOf(withLine(2, change))])
    includes(summary, { requests: 2, verifiedReceipts: 2, failedLines: 1 })
    assert.equal(kinds.toSorted(), [...PAIR, ...PAIR, 'unverified-line'].sort())
    assert.match(faults[0], ', line 3: ')
    includes(await audited(record), { requests: 2, failedLines: 1 })
  }
  includes((await exported([site.log, site.log])).summary, { requests: 3, failedLines: 3 })
  includes((await exported([site.log], { records: staticRecords({}) })).summary, {
    requests: 0,
    failedLines: 3,
  })
  const gap = await exported([logOf(site.lines.toSpliced(2, 1))])
  assert.equal(gap.kinds, [...PAIR, ...PAIR, 'log-fault'])
  includes(await audited(gap.record), { requests: 2, logFaults: 1 })
})

test('a receipt that was not checked is no success, and an auditor can still check it', async () => {
  const { record, summary, kinds } = await exported([logOf(withLine(0, { receipt: undefined }))], {
    receivers: [],
  })
  includes(summary, { requests: 3, verifiedReceipts: 0, uncheckedReceipts: 2, logFaults: undefined })
  assert.equal(kinds, ['tool-call', 'tool-call', 'unchecked', 'tool-call', 'unchecked'])
  assert.equal(Object.keys(record.session.entries[2].output), ['receipt'])
  includes(await audited(record), { requests: 3, verifiedReceipts: 2, faults: [] })
  includes(await audited(record, { receivers: [] }), { verifiedReceipts: 0, uncheckedReceipts: 2 })
})

test('an auditor finds what the signer of a history changed in it', async () => {
  const { record } = await exported([site.log])
  const others = (await exported([site.log], { device: OTHER })).record.session.entries
  for (const change of [
    (entries) => Object.assign(entries[0].input, { body: '99' }),
    (entries) => Object.assign(entries[0].input, { celsius: 99 }),
    (entries) => Object.assign(entries[0], { name: 'POST /other' }),
    (entries) => Object.assign(entries[0], { timestamp: '2020-01-01T00:00:00Z' }),
    (entries) => Object.assign(entries[0], { input: 5 }),
    (entries) => Object.assign(entries[1].output, { reason: 'duplicate' }),
    (entries) => Object.assign(entries[1].output, { receipt: entries[3].output.receipt }),
    (entries) => entries.push(entries[0], entries[1]),
    (entries) => entries.push(entries[1]),
    (entries) => entries.push(others[0], others[1]),
  ]) {
    const changed = structuredClone(record)
    change(changed.session.entries)
    assert.is((await audited(changed)).faults.length, 1, `${change}`)
  }
  includes(await audited(record, { receivers: [(await makeReceiver()).key] }), {
    requests: 0,
    failedLines: 3,
  })
  includes(await audited(record, { source: staticRecords({}) }), { requests: 0, failedLines: 3 })
  await failsWith('SAIP_BAD_TRANSCRIPT', () => audited({ ...record, metadata: undefined }), /not a history/)
  await failsWith('SAIP_NEWER_FORMAT', () =>
    audited({ ...record, metadata: { ...record.metadata, version: '2' } }),
  )
})

test('no history, and DNS that does not answer, are errors', async () => {
  const { received } = JSON.parse(site.lines[0])
  includes((await exported([site.log], { since: received, until: received + 86400 })).summary, WHOLE)
  for (const options of [{ device: 'none.acme.example' }, { until: received }, { since: received + 86400 }])
    await failsWith('SAIP_NO_RECORD', () => exported([site.log], options))
  const failing = dnsRecords({ servers: [(await mockDns(() => ({ flags: 2 }))).server] })
  await failsWith('SAIP_DNS_UNAVAILABLE', () => exported([site.log], { records: failing }))
})

test('both commands exit 1 for a history with a fault', async () => {
  const out = join(tempDir(), 'history.cose')
  const { dir, key } = site.receiver
  const log = logOf(withLine(0, { body: '99' }))
  const written = await saip(['transcript', 'export', '--log', log, '--id', ID, '--dir', dir, '--out', out])
  const checked = await saip(['transcript', 'verify', out, '--zone', site.zone, '--receiver', key])
  assert.equal([written.status, checked.status], [1, 1])
  for (const text of [written.stderr, checked.stdout]) assert.match(text, 'Lines that did not verify: 1.')
})

test('the page on transcripts works as it is written', async () => {
  const page = readFileSync(join(root, 'docs/transcripts.md'), 'utf8')
  const samples = (language) =>
    [...page.matchAll(new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 'gs'))].map((match) => match[1])
  const cwd = tempDir()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(root, join(cwd, 'node_modules/saip-agent'))
  const given = { 'readings.jsonl': site.log, collector: site.receiver.dir, 'acme.zone': site.zone }
  for (const [name, target] of Object.entries(given)) symlinkSync(target, join(cwd, name))
  writeFileSync(join(cwd, 'session.json'), samples('json')[0])
  writeFileSync(join(cwd, 'claude.jsonl'), '{"parentUuid":null}\n{"type":"user"}\n')
  writeFileSync(join(cwd, 'sample.mjs'), samples('js')[0])

  const script = `saip() { "${process.execPath}" "${SAIP}" "$@"; }\n${samples('sh').join('')}"${process.execPath}" sample.mjs`
  const printed = await output('sh', ['-ec', script], { cwd })
  for (const text of [
    'It is a valid record',
    'Payload: a valid record',
    'in the format "claude-jsonl"',
    '"end_line": 2',
    'Requests verified against DNS: 3. Receipts verified: 3.',
    '~ana.example example-model',
  ])
    assert.match(printed, text)
})

test.run()
