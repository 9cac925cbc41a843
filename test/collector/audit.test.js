import { createPublicKey, verify } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { createIdentity, openAgent } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { auditLogs } from '../../dist/collector/audit/audit.js'
import { releases } from '../releases/folders.js'
import { b64, includes, SEED, sha256, tempDir } from '../support/basics.js'
import { saip, serve } from '../support/processes.js'
import { makeReceiver, receiptedSite } from '../support/receipts.js'

const site = await receiptedSite()
const agent = await openAgent({ dir: site.dir })
const linesIn = (file) => readFileSync(file, 'utf8').trimEnd().split('\n')

const logOf = async (collector, count) => {
  for (let i = 0; i < count; i++)
    await agent.fetch(`${collector.url}/a?n=${i}`, { method: 'POST', body: `reading ${i}` })
  await collector.stop()
  return linesIn(collector.out)
}
const [LINES, OTHERS, PLAIN] = [
  await logOf(await site.collect(), 10),
  await logOf(await site.collect(), 3),
  await logOf(await serve(['--zone', site.zone]), 2),
]

const fileOf = (lines, change = (text) => text) => {
  const file = join(tempDir(), 'log')
  writeFileSync(file, change(`${lines.join('\n')}\n`))
  return file
}
const audit = (files, ...args) =>
  saip(['verify', '--log', ...files, `--receiver=${site.receiver.key}`, ...args])
const edited = (at, change) => LINES.with(at, JSON.stringify({ ...JSON.parse(LINES[at]), ...change }))

const faultsIn = async (...files) => {
  const faults = []
  await auditLogs({
    files: files.map((lines) => fileOf(lines)),
    receivers: site.receivers,
    onFault: ({ line, kind }) => faults.push([line, kind]),
  })
  return faults.sort(([a], [b]) => a - b)
}

test('it names the first line that was removed, added, moved or changed, and no line for one that is only near it', async () => {
  const { received, receipt } = JSON.parse(LINES[4])
  for (const [lines, ...expected] of [
    [LINES],
    [LINES.toSpliced(4, 1), [5, 'removed']],
    [LINES.toSpliced(1, 5), [2, 'removed']],
    [LINES.toSpliced(4, 0, LINES[1]), [5, 'added']],
    [LINES.toSpliced(4, 0, PLAIN[0]), [5, 'added']],
    [
      [...LINES, PLAIN[0]],
      [11, 'added'],
    ],
    [edited(4, { receipt: undefined }), [5, 'added'], [6, 'removed']],
    [edited(4, { body: 'reading 9' }), [5, 'changed']],
    [edited(4, { path: '/b' }), [5, 'changed']],
    [edited(4, { received: received + 1 }), [5, 'changed']],
    [edited(4, { violation: 'rate-exceeded' }), [5, 'changed']],
    [edited(3, { receipt }), [4, 'changed']],
    [edited(4, { header: 7 }), [5, 'changed']],
  ])
    assert.equal(await faultsIn(lines), expected)
  assert.equal((await faultsIn(LINES.with(3, LINES[4]).with(4, LINES[3])))[0], [4, 'moved'])
  assert.equal((await faultsIn([...LINES.slice(1), LINES[0]]))[0], [1, 'moved'])
})

test('what a crash or a run without receipts can leave hides no removal', async () => {
  const half = LINES[4].slice(0, 100)
  assert.equal(await faultsIn(LINES.toSpliced(4, 0, half)), [[5, 'changed']])
  assert.equal(await faultsIn(LINES.toSpliced(4, 3, half)), [
    [5, 'changed'],
    [6, 'removed'],
  ])
  assert.equal(await faultsIn(LINES.toSpliced(4, 3, PLAIN[0])), [
    [5, 'added'],
    [6, 'removed'],
  ])
})

test('a line that another reader could take for something else is changed', async () => {
  const { body, path, header } = JSON.parse(LINES[4])
  for (const lines of [
    edited(4, { body: { t: 99, type: 'Buffer', data: [...Buffer.from(body)] } }),
    edited(4, { body: body.replace('4', '\u0134'), encoding: 'latin1' }),
    edited(4, { body: btoa(body), encoding: 'base64' }),
    edited(4, { encoding: undefined }),
    edited(4, { header: [header] }),
    edited(4, { path: [path] }),
    edited(4, { path: `http://x${path}` }),
    edited(4, { topic: 'a' }),
    edited(4, { delegated: true }),
    edited(4, { Body: 'reading 9' }),
    LINES.with(4, LINES[4].replace('{', '{"b\\u006fdy" :"reading 9",')),
  ])
    assert.equal(await faultsIn(lines), [[5, 'changed']], lines[4])
  assert.equal(await faultsIn(edited(4, { later: { body: [{ body: '":\\' }] } })), [])
})

test('odd bodies and an unsigned parameter that looks like a nonce pass, but no other spelling of a body', async () => {
  const collector = await site.collect()
  for (const body of [Buffer.from([255]), '\ufffd', '\ufeff{"a":"\\"}\\', '']) {
    const request = { url: `${collector.url}/a`, method: 'POST', body }
    const SAIP = `xnonce="b1.a.b.c.other"; ${(await agent.sign(request)).SAIP}`
    includes(await fetch(request.url, { method: 'POST', body, headers: { SAIP } }), { status: 200 })
  }
  const lines = await logOf(collector, 0)
  assert.equal(await faultsIn(lines), [])
  assert.equal(
    await faultsIn([lines[0].replace('"/w=="', '"/w==99"'), lines[1].replace('\ufffd', '\\ud800')]),
    [
      [1, 'changed'],
      [2, 'changed'],
    ],
  )
})

test('lines for different audiences may take turns', async () => {
  const collector = await site.collect(['--audience', 'a.example', '--audience', 'b.example'])
  for (const audience of ['a.example', 'b.example', 'a.example'])
    includes(await agent.fetch(collector.url, { method: 'POST', body: '1', audience }), { status: 200 })
  assert.equal(await faultsIn(await logOf(collector, 0)), [])
})

test('a first line that was signed anew and lost its receipt is changed', async () => {
  const dir = tempDir()
  const { id, message, ts, path } = JSON.parse(LINES[0])
  const { record } = await createIdentity({ dir, id })
  const request = { url: `http://127.0.0.1${path}`, method: 'POST', body: '99', message, time: 1000 * ts }
  const { SAIP: header } = await (await openAgent({ dir })).sign(request)
  const lines = edited(0, { body: '99', header, record, receipt: undefined })
  assert.equal(await faultsIn(lines.slice(0, 1)), [])
  assert.equal(await faultsIn(lines), [[1, 'changed']])
  assert.equal(await faultsIn([...PLAIN, ...LINES.slice(3)], LINES.slice(0, 3)), [])
  assert.equal(await faultsIn(PLAIN, LINES.slice(3)), [])
})

test('the last line shows when it is moved to the top of an older file', async () => {
  assert.equal(await faultsIn([LINES[5], ...LINES.slice(0, 3)], LINES.slice(3, 5)), [[2, 'moved']])
})

test('of all ways to pick and order the lines, only an unbroken run passes', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.nat(4), { minLength: 1, maxLength: 6 }), async (picks) => {
      const isRun = picks.every((pick, i) => pick === picks[0] + i)
      assert.is((await faultsIn(picks.map((pick) => LINES[pick]))).length === 0, isRun)
    }),
    { seed: SEED, numRuns: 300 },
  ))

test('files come gzipped and in any order, a missing one shows, and both ends of each chain are printed', async () => {
  const [oldest, middle, newest] = [
    fileOf(LINES.slice(0, 3), gzipSync),
    fileOf(LINES.slice(3, 7), (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`),
    fileOf(LINES.slice(7)),
  ]
  const { status, stdout } = await audit([newest, fileOf(OTHERS), middle, oldest])
  assert.is(status, 0, stdout)
  assert.match(
    stdout,
    new RegExp(
      `has 10 receipts, from its beginning.\\n  first  sha256:\\w{64}\\n.*${oldest}, line 1\\n  last .*\\n.*${newest}, line 3\\n`,
    ),
  )
  assert.match(stdout, /has 3 receipts.*13 lines verified, and 0 failed.\n$/s)
  assert.match((await audit([newest, oldest])).stdout, `${newest}, line 1: A line before it was removed`)
  assert.match((await audit([newest])).stdout, /its beginning is not in these files.\n {2}after {2}sha256:/)
  const cut = await audit([fileOf(LINES, (text) => gzipSync(text).subarray(0, 900))])
  assert.ok(cut.status === 1 && /damaged or cut short.*SAIP_BAD_INPUT/.test(cut.stderr), cut.stderr)
})

test('a lost tail or a lost chain shows against a head, and another key verifies nothing', async () => {
  const [{ last }] = JSON.parse((await audit([fileOf(LINES)], '--json')).stdout).chains
  includes(await audit([fileOf(LINES)], '--head', last.hash, `sha256:${last.hash}`), { status: 0 })
  for (const lines of [LINES.slice(0, -1), OTHERS, []]) {
    const { status, stdout } = await audit([fileOf(lines)], '--head', `sha256:${last.hash}`)
    assert.ok(status === 1 && stdout.includes(`No chain has the receipt sha256:${last.hash}`))
  }
  const stranger = await saip(['verify', '--log', fileOf(LINES), '--receiver', (await makeReceiver()).record])
  assert.match(stranger.stdout, /first fault is at line 1.\n0 lines verified, and 10 failed/)
})

test('lines from before receipts count as missing, which only `required` fails', async () => {
  const file = fileOf([...linesIn(join(releases()[0].folder, 'collector.jsonl')), ...LINES])
  assert.match((await audit([file])).stdout, /4 lines had no receipt.\n14 lines verified, and 0 failed/)
  const required = await audit([file], '--receipts', 'required')
  assert.ok(
    required.status === 1 &&
      /^Line 1: Receipts are required.*10 lines verified, and 4 failed/s.test(required.stdout),
  )
  includes(await audit([fileOf([])], '--receipts', 'required'), { status: 1 })
  includes(await audit([fileOf(LINES.toSpliced(4, 1))], '--receipts', 'none'), { status: 0, stderr: '' })
  assert.match((await saip(['verify', '--log', file])).stderr, 'The receipts were not checked')
  for (const args of [
    ['--receipts', 'required'],
    ['--head', 'a'.repeat(64)],
    [`--receiver=${site.receiver.key}`, '--head', 'abc'],
  ])
    includes(await saip(['verify', '--log', file, ...args]), { status: 2 })
})

test("TRACE's JSON verifies with no code of ours, links up, and overwrites nothing", async () => {
  const trace = join(tempDir(), 'trace.jsonl')
  includes(await audit([fileOf(LINES)], '--trace', trace), { status: 0 })
  includes(await audit([fileOf(OTHERS)], '--trace', trace), { status: 1 })
  const canonical = (object) => JSON.stringify(object, Object.keys(object).sort())
  const hashOf = (object) => `sha256:${sha256(canonical(object)).toString('hex')}`
  let previous = `sha256:${'0'.repeat(64)}`
  const records = linesIn(trace).map((line) => JSON.parse(line))
  for (const {
    action: { action_ref, ...action },
    evidence,
    receipt,
    trusted_issuer_keys: keys,
  } of records) {
    const { signature, ...signed } = receipt
    assert.ok(
      verify(
        null,
        Buffer.from(canonical(signed)),
        createPublicKey({ format: 'jwk', key: keys[receipt.issuer_key_id] }),
        b64(signature),
      ),
    )
    includes(receipt, {
      action_ref: hashOf(action),
      evidence_hash: hashOf(evidence),
      previous_receipt_hash: previous,
    })
    assert.is(action_ref, receipt.action_ref)
    previous = hashOf(receipt)
  }
  assert.is(records.length, 10)
})

test.run()
