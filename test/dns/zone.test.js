import { mkdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { createVerifier, zoneFileRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readRecordSource } from '../../dist/cli/flags/record-source.js'
import { readZone } from '../../dist/dns/zone-read.js'
import { zoneLine } from '../../dist/dns/zone-write.js'
import { failsWith, includes, root, SEED, tempDir } from '../support/basics.js'
import { AUDIENCE, makeDevice } from '../support/device.js'
import { later } from '../support/later.js'
import { output } from '../support/processes.js'

const NAME = 'a._saip.acme.example'
const HEAD = '$ORIGIN acme.example.\n@ SOA ns root 1 1 1 1 1\n'

/** Writes the files into a new folder, and returns the path of `main`. */
const write = (main, others = {}) => {
  const dir = tempDir()
  mkdirSync(join(dir, 'sub'))
  for (const [name, text] of Object.entries({ main, ...others })) writeFileSync(join(dir, name), text)
  return join(dir, 'main')
}

const recordsIn = (text, name = NAME, options) => zoneFileRecords(write(text), options)(name).records

test('any printable text survives a zone line', () => {
  fc.assert(
    fc.property(fc.string({ maxLength: 700, size: 'max' }), (text) =>
      assert.equal(readZone(zoneLine(NAME, text))[NAME], [text]),
    ),
    { seed: SEED },
  )
})

test('a zone as people write it', () => {
  const zone = `; devices
$TTL 1h
$DATE 20200101000000
$ORIGIN Acme.Example.
@ IN SOA ns root ( 1 2 3 ; serial and so on
   4 5 )
  IN NS ns
A._saip\tin 5m txt ( "v=saip1; " ; first
   "x=\\"\\065\\;" )
  TXT second
$ORIGIN _saip
@ TXT "vendor"
  b._saip.acme.example. 300 IN TXT "indented"`
  assert.equal(
    { ...readZone(zone) },
    {
      [NAME]: ['v=saip1; x="A;', 'second'],
      '_saip.acme.example': ['vendor'],
      'b._saip.acme.example': ['indented'],
    },
  )
})

test('what would be misread is an error with its line', async () => {
  const faults = {
    [`${NAME}. TXT "open`]: /not closed/,
    [`${NAME}. TXT ( "a"`]: /not closed/,
    [`${NAME}. TXT v=saip1; pk=a`]: /in quotes/,
    [`${NAME}. TXT “v=saip1; pk=a”`]: /curly/,
    [`${NAME}. "v=saip1"`]: /expected a line/,
    'a._saip TXT "x"': /\$ORIGIN/,
    'v=saip1; pk=a': /expected a line/,
    '$INCLUDE other': /only in a file/,
    '$INCLUD other': /is not \$ORIGIN/,
    [`${NAME}. CNAME keys`]: /"keys" is relative/,
    [`${NAME}. TXT \\# 3 0561`]: /3 bytes/,
    [`${NAME}. TXT \\# 2 0561`]: /cut short/,
    [`${NAME}. TXT "\\300"`]: /not a byte/,
    [`${NAME}. TXT ${'a'.repeat(2 ** 20)}`]: /longer than/,
    'keys.acme.example. TXT v=saip1;pk=a': /in quotes/,
    [`www.acme.example. TXT ( open\n${NAME}. TXT "swallowed"`]: /not closed/,
    '$GENERATE 1-99999999 d$._saip.acme.example. TXT x': /makes more than/,
    '$GENERATE 2-1 d$._saip.acme.example. TXT x': /not a range/,
  }
  for (const [line, message] of Object.entries(faults)) {
    assert.match(
      (await failsWith('SAIP_BAD_ZONE', () => readZone(`x.example. A 127.0.0.1\n${line}`), message)).message,
      /^Line 2 /,
    )
  }
})

test('a zone file is read again when it changes, and vouches for nobody while it is broken', async () => {
  const file = join(tempDir(), 'zone')
  await failsWith('SAIP_FILE', () => zoneFileRecords(file), /does not exist/)
  writeFileSync(file, `\ufeff${zoneLine(NAME, 'one')}\r\n`, 'utf16le')
  const lookUp = zoneFileRecords(file)
  const state = () => (async () => `[${lookUp(NAME).records}]`)().catch((error) => error.code)
  assert.is(await state(), '[one]')
  const changes = [
    [() => writeFileSync(file, '"'), 'SAIP_BAD_ZONE'],
    [() => rmSync(file), 'SAIP_FILE'],
    [() => writeFileSync(file, ''), '[]'],
  ]
  let skip = 0
  for (const [change, expected] of changes) {
    change()
    skip += 2
    assert.is(await later(performance, skip, state), expected)
  }
})

test('the zones of operators give z2 its record', () => {
  for (const name of ['no-origin', 'generate', 'bare-semicolon', 'curly-quotes', 'cname']) {
    const { records } = zoneFileRecords(join(root, `test/cases/${name}.zone`))('z2._saip.acme.example')
    assert.equal(records, [
      'v=saip1; pk=YfRduW_H0H8l4olW5q5nAGHPuLffnkrEHh5k32cEiRE; mac=9B:5D:11:25:48:39; mac-type=virtual; aloi=iot; aloi-scope=/telemetry/*',
    ])
  }
})

test('a line that is not ours is passed over, but its name does not count as empty', async () => {
  const theirs = [
    'www TXT "open',
    'www A )',
    'a..b A 127.0.0.1',
    'www',
    '$GENERATE 0-99999999 h$ A 127.0.0.1',
  ]
  for (const line of theirs) assert.equal(recordsIn(`${HEAD}${line}\na._saip TXT ours\n`), ['ours'], line)
  const lookUp = zoneFileRecords(
    write(`${HEAD}_alter TXT good\n TXT "open\nkeys TXT "open\na._saip CNAME keys`),
  )
  assert.equal(lookUp('_alter.acme.example').records, ['good'])
  await failsWith('SAIP_DNS_UNAVAILABLE', () => lookUp(NAME), /Line 5 of .*main: a quote/)
  await failsWith('SAIP_BAD_ZONE', () => recordsIn('serial,pk\na,b\n'), /Line 1 .* expected a line/)
  await failsWith('SAIP_BAD_ZONE', () => recordsIn(`${HEAD}a._saip CNAME b\n TXT c`), /a CNAME and a TXT/)
})

test("with no $ORIGIN, the zone's name comes from its SOA or the caller, and is never guessed", async () => {
  const relative = '@ SOA ns root 1 1 1 1 1\na._saip TXT ours\n'
  assert.equal(recordsIn(relative, NAME, { origin: 'Acme.Example.' }), ['ours'])
  assert.equal(recordsIn(relative.replace('@', 'acme.example.')), ['ours'])
  for (const head of ['', '@ SOA ns root 1 1 1 1 1\n', 'acme.example. SOA ns root 1 1 1 1 1\n'])
    assert.equal(recordsIn(`${head}${NAME} TXT whole`), ['whole'])
  for (const text of [relative, relative.replace('_saip', '_saip.fleet'), '$ORIGIN _saip\na TXT ours'])
    await failsWith('SAIP_BAD_ZONE', () => recordsIn(text), /relative.*--zone-origin/)
  await failsWith('SAIP_BAD_OPTION', () => recordsIn(relative, NAME, { origin: 'a b' }))
  const flags = { resolver: [], zone: write(relative), 'zone-origin': 'acme.example' }
  assert.equal(readRecordSource(flags)(NAME).records, ['ours'])
  assert.throws(() => readRecordSource({ ...flags, zone: undefined }), /needs --zone/)
})

test('what the file cannot tell is not "revoked"', async () => {
  const unknown = {
    'a._saip CNAME keys.other.example.': /outside the file/,
    '_saip DNAME other.example.': /alias of a.other.example/,
    '_saip NS ns.other.example.\na._saip TXT stale': /delegated/,
    'a._saip CNAME b\nb CNAME a._saip': /8 CNAMEs/,
  }
  for (const [lines, why] of Object.entries(unknown))
    await failsWith('SAIP_DNS_UNAVAILABLE', () => recordsIn(HEAD + lines), why)
  for (const line of ['a._saip CNAME gone', '* CNAME pages.hosting.invalid.'])
    assert.equal(recordsIn(HEAD + line), [])
  assert.equal(recordsIn(`${HEAD}_saip NS ns\n$ORIGIN _saip\n@ SOA ns root 1 1 1 1 1\na TXT child`), [
    'child',
  ])
})

test('a change to an included file counts as one to the main file does', async () => {
  const device = await makeDevice({ id: 'a.acme.example' })
  const line = zoneLine(NAME, device.record)
  const main = write(`${HEAD}$INCLUDE sub/outer`, { 'sub/outer': '$INCLUDE inner', 'sub/inner': line })
  const inner = join(main, '../sub/inner')
  const verifier = createVerifier({ audience: AUDIENCE, records: zoneFileRecords(main) })
  const changes = [
    [() => {}, { class: 3 }],
    [() => writeFileSync(inner, ''), { reason: 'no-record' }],
    [() => rmSync(inner), { reason: 'dns-unavailable' }],
    [() => writeFileSync(inner, line.slice(0, -1)), { reason: 'dns-unavailable' }],
    [() => writeFileSync(inner, line), { class: 3 }],
  ]
  for (const [index, [change, expected]] of changes.entries()) {
    change()
    const request = await device.request()
    includes(await later(performance, 2 * index, () => verifier.verify(request)), expected)
  }
})

test('an $INCLUDE that is missing, ambiguous, endless or too large is an error that names its line', async () => {
  const fails = (code, why, ...files) => failsWith(code, () => zoneFileRecords(write(...files)), why)
  await fails('SAIP_FILE', /^Line 2 of .*main: .*gone: it does not exist/, '\n$INCLUDE gone')
  await fails('SAIP_BAD_ZONE', /^Line 1 of \S*other: a quote/, '$INCLUDE other', { other: `${NAME}. TXT "` })
  await fails('SAIP_BAD_ZONE', /16 files deep/, '$INCLUDE main')
  await fails('SAIP_BAD_ZONE', /more than 4096/, '$INCLUDE empty\n'.repeat(4097), { empty: '' })
  await fails('SAIP_BAD_ZONE', /could mean/, '$INCLUDE sub/a', { 'sub/a': '$INCLUDE b', 'sub/b': '', b: '' })
  const main = write('$INCLUDE other')
  const other = join(main, '../other')
  await output('mkfifo', [other])
  await failsWith('SAIP_BAD_ZONE', () => zoneFileRecords(main), /not a plain file/)
  rmSync(other)
  writeFileSync(other, '')
  truncateSync(other, 256 * 2 ** 20)
  await failsWith('SAIP_TOO_LARGE', () => zoneFileRecords(main), /over the limit of 268435456/)
})

test.run()
