import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { readRecord, vmac } from 'saip-agent'
import { exportRecords, readManifest, vendorEntry } from 'saip-agent/provision'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readZone } from '../../dist/dns/zone-read.js'
import { readIds } from '../../dist/provision/manifest.js'
import { b64, failsWith, includes, sha256, tempDir } from '../support/basics.js'
import { duktapeBoard } from '../support/boards.js'
import { AUDIENCE, ID, INTENT, verifierFor } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { manifestOf, pkOf, problemsIn } from '../support/manifests.js'
import { saip } from '../support/processes.js'

const domain = 'acme.example'
const [A, B] = [pkOf(1), pkOf(2)]
const PLAIN = `serial,pk,mac,note\n000123,${A},B8:27:EB:4A:3C:11,Büro\n0001E5,${B},,x\n`
const EXPECTED = [
  {
    id: '000123.acme.example',
    name: '000123._saip.acme.example',
    txt: `v=saip1; pk=${A}; mac=B8:27:EB:4A:3C:11; mac-type=real`,
  },
  {
    id: '0001e5.acme.example',
    name: '0001e5._saip.acme.example',
    txt: `v=saip1; pk=${B}; mac=${vmac(b64(B), sha256)}; mac-type=virtual`,
  },
]

test('a manifest reads the same however it was saved', async () => {
  const objects = [
    { serial: '000123', 'Public Key': A, MAC: 'b827eb4a3c11', other: {} },
    { id: '0001E5.acme.example', pk: B, mac: null },
  ]
  const forms = {
    plain: PLAIN,
    'byte-order mark and CRLF': `\ufeff${PLAIN.replaceAll('\n', '\r\n')}`,
    'old Mac line ends': PLAIN.replaceAll('\n', '\r'),
    'UTF-16 with tabs': Buffer.from(`\ufeff${PLAIN.replaceAll(',', '\t')}`, 'utf16le'),
    'UTF-16, big-endian': Buffer.from(`\ufeff${PLAIN}`, 'utf16le').swap16(),
    'Windows-1252': Buffer.from(PLAIN.replace('000123', '000123\xa0'), 'latin1'),
    semicolons: PLAIN.replaceAll(',', ';').replace('Büro', 'a, b'),
    'sep=': `sep=|\n${PLAIN.replaceAll(',', '|')}`,
    'a title and empty rows': `Serial\n"Batch 7, line 2\n,,,\n\n${PLAIN.replaceAll('\n', '\n,,,\n')}`,
    headings: PLAIN.replace('serial,pk,mac', ' Serial Number ,PUBLIC KEY (base64),"MAC Address"'),
    'quotes and blanks': PLAIN.replace(/[^,\n]+/g, ' "$&"').replace('Büro', 'two\nlines'),
    'guards of a spreadsheet': PLAIN.replace('000123', '="000123"').replace('0001E5', "'0001E5"),
    'a numbering column': PLAIN.replace(/^(?=.)/gm, (_, at) => (at ? `${at},` : 'ID,')),
    'joined files': PLAIN.replace('0001E5', 'serial,pk,mac,note\n0001E5'),
    'a key in hex': PLAIN.replace(A, b64(A).toString('hex')),
    'a MAC with dashes': PLAIN.replaceAll(':', '-'),
    'a MAC with dots': PLAIN.replace(/B8[^,]*11/, 'b827.eb4a.3c11'),
    'JSON Lines': `${objects.map((object) => JSON.stringify(object)).join('\r\n\r\n')}\n`,
    'a JSON array': JSON.stringify(objects, null, 2),
    'our own JSON': [...exportRecords(EXPECTED, { format: 'json' })].join('\n'),
  }
  for (const [name, text] of Object.entries(forms))
    assert.equal(await readManifest(Buffer.from(text), { domain: 'Acme.Example.' }), EXPECTED, name)
})

test("a row's own cells come before the common intent", async () => {
  const text = `serial,pk,mac,ip,asn,scope,Rate,User Agent,expires\na,${A},none,"192.0.2.0/24, ::1",AS1 2,"/a,/b",5/MIN,A/1,2100-01-01\nb,${B},none`
  const [first, second] = await readManifest(text, { domain, intent: INTENT })
  const common = 'aloi-exclude=/telemetry/debug'
  assert.is(
    first.txt,
    `v=saip1; pk=${A}; ip=192.0.2.0/24; ip=::1; asn=1,2; aloi=iot; aloi-scope=/a,/b; ${common}; aloi-rate=5/min; aloi-ua=A/1; aloi-expires=4102444800`,
  )
  assert.is(second.txt, `v=saip1; pk=${B}; aloi=iot; aloi-scope=/telemetry/*; ${common}`)
})

test('every problem is listed with its row', async () => {
  const rows = [
    [`8.96529E+19,${pkOf(3)}`, /^4 A spreadsheet turned/],
    ['bad-key,AAAA', /^5 The key is not/],
    [`weak,${'A'.repeat(43)}`, /^6 The key is not/],
    [`A,${pkOf(4)}`, /^7 Rows 3 and 7 have the same id/],
    [`c,${b64(A).toString('base64')}`, /^8 Rows 3 and 8 have the same key/],
    [`d,${pkOf(5)},b8-27-eb-00-00-01`, /^9 Rows 3 and 9 have the same MAC/],
    [`e,${pkOf(6)},,/a; aloi=x`, /^10 The scope holds a ";"/],
    [`f,${pkOf(7)},827EB000001`, /^11 The MAC/],
    [`g.h,${pkOf(8)}`, /^12 The serial/],
    ['i', /^13 It has no public key/],
    [`,${pkOf(9)}`, /^14 It has no serial/],
    [`j,${pkOf(10)},,/a,,,/b`, /^15 It has more cells/],
    [`k,${pkOf(11)},,,300.1.1.1`, /^16 ip is/],
    [`l,${pkOf(12)},,,,46023`, /^17 The expiry/],
    ['m,#NAME?', /^18 .*formula/],
    ['n,"open', /^19 A quote is not closed/],
  ]
  const problems = await problemsIn(
    `Title\nserial,pk,mac,scope,ip,expires\na,${A},B8:27:EB:00:00:01\n${rows.map(([row]) => row).join('\n')}\n`,
  )
  assert.is(problems.length, rows.length, problems.join('\n'))
  for (const [i, [, message]] of rows.entries()) assert.match(problems[i], message, problems[i])
})

test('a file that is no manifest says what it lacks', async () => {
  const files = [
    ['', /no header/],
    ['serial,pk\n', /no device/],
    ['serial,SN,pk\n', /Two columns/],
    ['s1\nserial\ns2', /above the header/],
    [`serial,pk\na,${A}\nserial,pk,rate\n`, /second header/],
    [JSON.stringify({ ...EXPECTED[0], ip: '::1' }), /would be left out/],
    ['PK\x03\x04', /workbook/],
    ['[{"id":', /not valid JSON/],
    ['[\n{"id":"a",}\n]', /^2 The file is not valid JSON/],
    [`{"serial":89652900000000000001,"pk":"${A}"}`, /as text/],
    [`{"id":"a.other.example","pk":"${A}"}`, /not under acme.example/],
  ]
  for (const [text, message] of files) assert.match((await problemsIn(text))[0], message)
  assert.match((await problemsIn(PLAIN, { domain: undefined }))[0], /--domain/)
})

test('a bad manifest prints no record and makes no key', async () => {
  const keys = join(tempDir(), 'keys')
  const result = await saip(['provision', '-', '--domain', domain, '--keys-out', keys], {
    input: 'serial\na\nb c\nd e\n',
  })
  includes(result, { status: 1, stdout: '' })
  assert.match(result.stderr, /Row 3: .*\nRow 4: .*\n.*2 problems/)
  assert.throws(() => readdirSync(keys))
})

test("a device's own record is published as it is", async () => {
  const { dir, zone } = await enrol('--scope', '/a')
  const { stdout: input } = await saip(['record', '--dir', dir, '--format', 'json'])
  const { stdout, stderr } = await saip(['provision', '-', '--domain', domain, '--scope', '/b'], { input })
  assert.is(stdout, readFileSync(zone, 'utf8'))
  assert.match(stderr, 'is not applied to 1 of the rows')
})

test('--keys-out makes keys that a board signs with, and never makes one twice', async () => {
  const keys = join(tempDir(), 'keys')
  const provision = (...args) =>
    saip(['provision', '-', '--domain', domain, '--keys-out', keys, '--format', 'json', ...args], {
      input: `serial,pk\nSensor-1\nb,${B}\n`,
    })
  includes(await provision('--dry-run'), { status: 0, stdout: '' })
  assert.throws(() => readdirSync(keys))
  const first = await provision()
  const file = join(keys, `${ID}.saip.id`)
  const before = readFileSync(file, 'utf8')
  assert.equal(
    [(await provision()).stdout, readFileSync(file, 'utf8'), statSync(file).mode & 0o777],
    [first.stdout, before, 0o600],
  )
  assert.not.match(first.stdout + first.stderr, JSON.parse(before).seed)

  const [{ txt }] = JSON.parse((await provision('--scope', '/telemetry/*')).stdout)
  assert.equal(readRecord(txt).pk, readRecord(JSON.parse(first.stdout)[0].txt).pk)
  const files = Object.fromEntries(
    readdirSync(keys).map((name) => [name.replace(`${ID}.`, ''), readFileSync(join(keys, name))]),
  )
  const [headers] = await (await duktapeBoard(files)).boot(
    `say(require('saip').open().sign({ path: '/telemetry/a', audience: '${AUDIENCE}' }))`,
  )
  includes(await verifierFor(txt).verify({ method: 'POST', path: '/telemetry/a', headers }), {
    class: 3,
    id: ID,
  })

  writeFileSync(file, before.slice(0, -9))
  includes(await provision(), { status: 1, stdout: '' })
  assert.is(readFileSync(file, 'utf8'), before.slice(0, -9))
})

test('Route 53 batches keep to its limits, and hold every record once', async () => {
  const intent = { purpose: 'iot', userAgent: 'a "b" \\'.repeat(40) }
  const vendors = Array.from({ length: 1500 }, (_, i) => vendorEntry(`d${i}.example`, { asn: [1] }))
  const entries = [...(await readManifest(manifestOf(300), { domain, intent })), ...vendors]
  for (const [replace, weight] of [
    [false, 1],
    [true, 2],
  ]) {
    const batches = [...exportRecords(entries, { format: 'route53', replace })].map(
      (line) => JSON.parse(line).Changes,
    )
    const lines = batches.flatMap((changes) => {
      const values = changes.map((change) => change.ResourceRecordSet.ResourceRecords[0].Value)
      assert.ok(weight * values.length <= 1000 && weight * values.join('').length <= 32000)
      assert.ok(changes.every((change) => change.Action === (replace ? 'UPSERT' : 'CREATE')))
      return changes.map((change, i) => `${change.ResourceRecordSet.Name} TXT ${values[i]}`)
    })
    assert.equal(
      Object.entries(readZone(lines.join('\n'))),
      entries.map(({ name, txt }) => [name, [txt]]),
    )
  }
  await failsWith('SAIP_TOO_LARGE', () => [
    ...exportRecords([{ name: 'a', txt: '"'.repeat(2000) }], { format: 'route53' }),
  ])
})

test('a list of ids may be plain lines or a manifest', async () => {
  const ids = EXPECTED.map(({ id }) => id)
  for (const text of [PLAIN, '# lost\r\n000123\r\n# serial\r\n\r\n0001E5.acme.example\r\n000123'])
    assert.equal(await readIds(text, { domain }), ids)
})

test('rows keep their numbers in a large file whose cells have several lines', async () => {
  const text = manifestOf(2000)
    .replace(/(?<=\d)\n|(?<=[a-f])\n(?=d[1-9])/g, `,"${'note\n'.repeat(20)}"\n`)
    .replace('mac', 'mac,note')
  assert.is((await readManifest(text, { domain })).length, 2000)
  assert.equal(await problemsIn(`${text}x,"open\n`), ['2002 A quote is not closed'])
})

test.run()
