import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { zoneFileRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readZone } from '../../dist/dns/zone-read.js'
import { zoneLine } from '../../dist/dns/zone-write.js'
import { failsWith, SEED, tempDir, until } from '../support/basics.js'

const NAME = 'a._saip.acme.example'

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
    '$INCLUDE other': /not supported/,
  }
  for (const [line, message] of Object.entries(faults)) {
    assert.match((await failsWith('SAIP_BAD_ZONE', () => readZone(`\n${line}`), message)).message, /^Line 2 /)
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
  for (const [change, expected] of changes) {
    change()
    await until(expected, async () => (await state()) === expected)
  }
})

test.run()
