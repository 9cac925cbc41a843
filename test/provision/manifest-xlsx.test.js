import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { openZip } from '../../dist/provision/manifest/xlsx/zip.js'
import { readIds } from '../../dist/provision/manifest.js'
import { failsWith, includes, root } from '../support/basics.js'
import { manifestOf, pkOf, problemsIn, readAll } from '../support/manifests.js'
import { saip } from '../support/processes.js'
import { sharedWorkbook, workbook, zipOf } from '../support/workbooks.js'

const domain = 'acme.example'
const A = pkOf(1)
const HEADER = ['serial', 'pk', 'expires', 'note']
const number = (value, style = 0) => `<c s="${style}"><v>${value}</v></c>`
const oneRow = (cells, options) => workbook([{ rows: [HEADER, cells] }], options)

test('a workbook that LibreOffice saved gives the records of its CSV, from stdin too', async () => {
  const input = readFileSync(join(root, 'test/cases/libreoffice.xlsx'))
  const csv = `serial,pk,mac,expires\n000123,${A},B8:27:EB:4A:3C:11,2130-01-31\nsn-124,${pkOf(2)},,\n`
  const { entries } = await readAll(csv)
  const { stdout, stderr } = await saip(['provision', '-', '--domain', domain, '--format', 'json'], { input })
  assert.equal(JSON.parse(stdout), entries)
  assert.match(
    stderr,
    /Columns used from the sheet "Batch 7": "Serial Number" as serial, .* Ignored: "Note"\./,
  )
  assert.equal(await readIds(input, { domain }), ['000123.acme.example', 'sn-124.acme.example'])
})

test('a sheet of many pieces gives the records of its CSV', async () => {
  const csv = manifestOf(2000)
  assert.equal((await readAll(sharedWorkbook(csv))).entries, (await readAll(csv)).entries)
})

test('a serial is what its cell shows', async () => {
  const options = {
    formats: ['000000', '"SN-"00\\-000', 49],
    strings: ['<r><rPr><b/></rPr><t>a</t></r><r><t>&#98;_x0031_</t></r><rPh><t>no</t></rPh>'],
  }
  for (const [cell, serial] of [
    ['<c t="s"><v>0</v></c>', 'ab1'],
    ['<c t="inlineStr"><is><r><t>a</t></r> <r><t><![CDATA[2]]></t></r></is></c>', 'a2'],
    ['<c t="str"><f>"a"&amp;3</f><v>a3</v></c>', 'a3'],
    [number(123), '123'],
    [number('1.23456789012345E+14'), '123456789012345'],
    [number(123, 1), '000123'],
    [number(1234567, 1), '1234567'],
    [number(1234, 2), 'sn-01-234'],
    [number(7, 3), '7'],
  ])
    includes(await readAll(oneRow([cell, A, '<c/>', '<c t="e"><v>#N/A</v></c>'], options)), {
      ids: [`${serial}.${domain}`],
    })
  const sparse = workbook([
    {
      rows: [
        ['serial', 'x', 'pk'],
        ['a', `<c r="C2" t="str"><v>${A}</v></c>`, '', 'aside'],
      ],
    },
  ])
  assert.equal((await readAll(sparse)).columns.ignored, ['x', 'column 5, which has no heading'])
})

test('a cell that has lost its value is refused, by its place', async () => {
  for (const [cell, message] of [
    [number('8.9652900000000001E+19'), 'over 15 digits'],
    [number(1234567890123450), 'over 15 digits'],
    [number(1.5), 'not a whole number'],
    [number(100000, 1), 'shown in another form'],
    [number(47514, 2), 'turned into a date'],
    ['<c t="e"><f>1/0</f><v>#DIV/0!</v></c>', 'the error "#DIV/0!"'],
    ['<c><f>A1</f><v></v></c>', 'no saved result'],
    ['<c t="b"><v>1</v></c>', 'TRUE or FALSE'],
  ])
    assert.match(
      `${await problemsIn(oneRow([cell, A], { formats: [11, 16] }))}`,
      new RegExp(`^2 The cell A2 \\(serial\\) .*${message}`),
    )
  const merged = { rows: [HEADER, ['a', A, '2130-01-01'], ['b', pkOf(2)]], after: '<mergeCell ref="C2:C3"/>' }
  assert.match((await problemsIn(workbook([merged])))[0], 'expires is merged down to row 3')
})

test('a date cell counts from 1900 or 1904', async () => {
  const formats = [14, '[$-409]d\\-mmm\\-yy;@']
  for (const [cell, from1904, seconds] of [
    [number(47514, 1), false, 1896048000],
    [number(46052, 2), true, 1896048000],
    [number(47514.5, 2), false, 1896091200],
    ['<c t="d"><v>2030-01-31T00:00:00</v></c>', false, 1896048000],
  ])
    assert.match(
      (await readAll(oneRow(['a', A, cell], { formats, from1904 }))).txt,
      `aloi-expires=${seconds}`,
    )
  assert.match((await problemsIn(oneRow(['a', A, number(47514)])))[0], 'The expiry')
})

test('of several sheets, the one that lists devices is read, and nothing hidden is revoked', async () => {
  const sheet = (name, state) => ({ name, state, rows: [HEADER, [name, A]] })
  const notes = { name: 'Notes', rows: [['Each serial is on the box']] }
  const one = await readAll(workbook([notes, sheet('old', 'hidden'), sheet('new')]))
  includes(one, {
    ids: ['new.acme.example'],
    warnings: ['These sheets were not read: "Notes", "old" (hidden)'],
  })
  const two = workbook([sheet('a'), sheet('b'), sheet('c', 'veryHidden')])
  assert.match((await problemsIn(two))[0], '"a", "b". Choose one with --sheet')
  includes(await readAll(two, { sheet: 'C' }), { ids: ['c.acme.example'] })
  assert.match((await problemsIn(two, { sheet: 'd' }))[0], 'no sheet "d"')
  assert.match((await problemsIn('serial\na', { sheet: 'd' }))[0], 'not a workbook')

  const filtered = workbook([
    { rows: [HEADER, `<row r="9" hidden="1">${number(7)}<c t="str"><v>${A}</v></c></row>`] },
  ])
  assert.match((await readAll(filtered)).warnings[0], /^Row 9: hidden/)
  assert.match(
    (await failsWith('SAIP_BAD_MANIFEST', () => readIds(filtered, { domain }))).message,
    'Row 9: It is hidden',
  )
})

test('other kinds of file are refused by name', async () => {
  const compound = Buffer.from('d0cf11e0a1b11ae1', 'hex')
  for (const [input, message] of [
    [compound, '.xls'],
    [Buffer.concat([compound, Buffer.from('EncryptedPackage', 'utf16le')]), 'encrypted'],
    [oneRow(['a', A], { flags: 1 }), 'encrypted'],
    [zipOf({ 'content.xml': '' }), '.ods'],
    [zipOf({ 'batch.csv': '' }), 'zip file'],
    ['<html><table>', 'HTML'],
    [workbook([{ rows: [HEADER, '<row><c></row>'] }]), 'damaged'],
  ])
    assert.match((await problemsIn(input))[0], message)
})

test('a workbook that is cut or has a wrong byte is refused, or gives the same records', async () => {
  const whole = oneRow(['a', A])
  const { entries } = await readAll(whole)
  for (let at = 4; at < whole.length; at += 7) {
    for (const input of [whole.subarray(0, at), whole.map((byte, i) => (i === at ? byte ^ 0x55 : byte))]) {
      const result = await readAll(input).catch((error) => error)
      if (result.entries) assert.equal(result.entries, entries)
      else assert.is(result.code, 'SAIP_BAD_MANIFEST', result.stack)
    }
  }
})

test('the limit on the unpacked size holds, whatever the headers claim', async () => {
  const zip = openZip(zipOf({ zeros: Buffer.alloc(2 ** 22) }, { claimedSize: 100 }))
  zip.spend(255 * 2 ** 20)
  let unpacked = 0
  await failsWith('SAIP_TOO_LARGE', async () => {
    for await (const piece of zip.unpack('zeros')) unpacked += piece.length
  })
  assert.ok(unpacked > 100 && unpacked <= 2 ** 20)

  const half = 'x'.repeat(2 ** 19)
  const repeated = workbook([{ rows: [HEADER, Array(513).fill('<c t="s"><v>0</v></c>')] }], {
    strings: [`<t>${half}</t>`],
  })
  for (const [input, message] of [
    [repeated, 'unpacks to over 256 MiB'],
    [oneRow([half.repeat(3)]), 'over 1 MiB'],
    [oneRow(['<c r="XFD2"><v>1</v></c>']), '1024 columns'],
  ])
    assert.match((await failsWith('SAIP_TOO_LARGE', () => readAll(input))).message, message)
})

test.run()
