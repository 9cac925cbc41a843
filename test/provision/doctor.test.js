import { once } from 'node:events'
import { chmodSync, readdirSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import packet from 'dns-packet'
import { readIdentity } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { diagnoseDns } from '../../dist/dns/diagnose.js'
import { includes } from '../support/basics.js'
import { ed25519Key, ID, INTENT, NAME, recordOf } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { mockDns, txt } from '../support/mock-dns.js'
import { run, SAIP, saip } from '../support/processes.js'

const key = ed25519Key()
const RECORD = recordOf(key)
const LONG = recordOf(key, { intent: { ...INTENT, userAgent: 'a'.repeat(300) } })
const inDays = (days) => Math.floor(Date.now() / 1000) + days * 86400

const faultsOf = async (byName, { local = RECORD, id = ID, ...answer } = {}) => {
  const lookUp = async (name) => ({
    records: [byName[name] ?? byName['*'] ?? []].flat(),
    ttl: 300,
    dnssec: true,
    ...answer,
  })
  const faults = (await diagnoseDns(id, local || undefined, lookUp)).filter(({ status }) => status !== 'ok')
  assert.ok(faults.every(({ remedy }) => remedy))
  return faults.map(({ status, check, text }) => `${status} ${check} ${text}`).join('\n')
}

test('each fault of a published record is found, and a good one has none', async () => {
  const soon = recordOf(key, { intent: { ...INTENT, expires: inDays(3) } })
  const cases = [
    [{ [NAME]: [RECORD, 'v=spf1'], '*': 'v=spf1' }, /^$/],
    [{}, /^fail record .* has no record$/],
    [{ [NAME]: 'v=saip1' }, /^fail record .* cut at a semicolon$/, { local: null }],
    [{ [NAME]: RECORD.split('; mac=')[0] }, /^fail record .* cut at a semicolon/],
    [{ [NAME]: `"${RECORD}"` }, /^fail record .* stray quotes$/, { local: null }],
    [{ [NAME]: RECORD.replace('telemetry', 'tele" "metry') }, /^fail record .* stray quotes/],
    [{ [NAME]: RECORD.replaceAll(';', '\\;') }, /^fail record .* literal/],
    [{ [NAME]: `${RECORD}; exp=soon` }, /^fail record .* exp is/],
    [{ [NAME]: LONG.slice(0, 255) }, /^fail record .* cut at 255/, { local: LONG }],
    [{ [NAME]: LONG.slice(0, 255) }, /^warn record .* probably cut at 255/, { local: null }],
    [{ [NAME]: LONG.slice(0, 255) }, /^$/, { local: LONG.slice(0, 255) }],
    ...[
      'fleet.acme.example.acme.example',
      'fleet.acme.example.fleet.acme.example',
      'fleet.fleet.acme.example',
    ].map((domain) => [
      { [`x._saip.${domain}`]: RECORD },
      new RegExp(`^fail record The record is at x._saip.${domain}$`),
      { id: 'x.fleet.acme.example' },
    ]),
    [{ '*': 'v=spf1 -all', [`${NAME}.acme.example`]: RECORD }, /^fail record The record is at/],
    [{ '*': 'v=spf1 -all' }, /^fail record A wildcard/],
    [{ '*': RECORD }, /^fail record A wildcard/],
    [
      { [`${NAME}.acme.example`]: RECORD },
      /^fail record .* acme.example.acme.example$|example\.acme\.example$/,
    ],
    [{ [NAME]: recordOf(ed25519Key()) }, /^fail match .* another key/],
    [{ [NAME]: recordOf(key, { intent: { purpose: 'api' } }) }, /^fail match .*"aloi=api"/],
    [{ [NAME]: recordOf(key, { mac: 'B8:27:EB:00:00:01', macType: 'real' }) }, /^fail match .* another MAC/],
    [{ [NAME]: recordOf(key, { asn: [1] }) }, /^warn match /],
    [{ [NAME]: [RECORD, recordOf(ed25519Key())] }, /^warn record .* 2 records$/],
    [{ [NAME]: RECORD }, /^warn ttl .*\nwarn dnssec /, { ttl: 86400, dnssec: false }],
    [{ [NAME]: soon }, /^warn expiry The intent expires/, { local: soon }],
    [{ [NAME]: recordOf(key, { exp: inDays(-1) }) }, /^fail expiry The record expired/, { local: null }],
  ]
  for (const [records, expected, options] of cases) {
    const faults = await faultsOf(records, options)
    assert.match(faults, expected, `${expected}: ${faults}`)
  }
})

test('the command checks the key, the MAC and the clock, and exits 1 on a fault', async () => {
  const { dir } = await enrol()
  const { record } = await readIdentity({ dir })
  const dns = await mockDns((name) =>
    name === NAME ? { flags: packet.AUTHENTIC_DATA, answers: [txt(name, record)] } : { flags: 3 },
  )
  const doctor = (...args) => saip(['doctor', '--resolver', dns.server, ...args])
  const healthy = await doctor('--dir', dir)
  includes(healthy, { status: 0 })
  assert.equal(healthy.stdout.match(/(?<=^ {2}ok +)\w+/gm), [
    'key',
    'mac',
    'clock',
    'record',
    'match',
    'ttl',
    'dnssec',
    'expiry',
  ])
  includes(await doctor(`${NAME.toUpperCase()}.`), { status: 0 })
  includes(await doctor('other.acme.example'), { status: 1 })

  const late = createServer((_, response) =>
    response.writeHead(401, { Date: new Date(Date.now() - 3600e3).toUTCString() }).end(),
  )
  await once(late.listen(0, '127.0.0.1').unref(), 'listening')
  assert.match(
    (await doctor(ID, '--url', `http://127.0.0.1:${late.address().port}/`)).stdout,
    /FAIL clock .* 360\d s from/,
  )
  const unset = await run(process.execPath, [
    '--import',
    'data:text/javascript,Date.now = () => 5',
    SAIP,
    'doctor',
    ID,
    '--resolver',
    dns.server,
  ])
  assert.match(unset.stdout, /FAIL clock .*1970/)

  const keyFile = join(
    dir,
    readdirSync(dir).find((file) => file.endsWith('.key')),
  )
  chmodSync(keyFile, 0o644)
  assert.match((await doctor('--dir', dir)).stdout, /WARN key .*chmod 600/s)
  writeFileSync(keyFile, '')
  includes(JSON.parse((await doctor('--dir', dir, '--json')).stdout)[0], { check: 'key', status: 'fail' })
  assert.match((await doctor('--dir', (await enrol('--mac', 'B8:27:EB:00:00:01')).dir)).stdout, /FAIL mac /)
})

test.run()
