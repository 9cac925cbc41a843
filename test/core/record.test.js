import { ECDH } from 'node:crypto'
import { isIP } from 'node:net'
import { Point } from '@noble/ed25519'
import fc from 'fast-check'
import { aloiHash, isId, readRecord, recordName, txtStrings, vendorRecordName, writeRecord } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { prefixHolds, readPrefix } from '../../dist/core/address.js'
import { fromBase64 } from '../../dist/core/bytes.js'
import { isPublicKey, isWeakPoint } from '../../dist/core/public-key.js'
import { failsWith, hex, SEED, sha256 } from '../support/basics.js'
import { ed25519Key, p256Key } from '../support/device.js'

fc.configureGlobal({ seed: SEED, numRuns: 300 })

const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length })
const pk = new Uint8Array(ed25519Key(sha256('key')).publicKey)
const BASE = writeRecord({ pk })
const time = fc.integer({ min: 0, max: 10 ** 12 - 1 })
const some = (item) => fc.array(item, { minLength: 1, maxLength: 4 })
const pattern = fc.stringMatching(/^[/*][!-+\--:<-~]{0,20}$/)

const intents = fc.record(
  {
    purpose: fc.constantFrom('iot', 'crawl', 'sync'),
    scope: some(pattern),
    exclude: some(pattern),
    rate: fc.stringMatching(/^[1-9]\d{0,5}\/(sec|min|hour|day)$/),
    userAgent: fc.stringMatching(/^[!-:<-~][ -:<-~]{0,60}[!-:<-~]$/),
    expires: time,
  },
  { requiredKeys: ['purpose'], noNullPrototype: true },
)

const records = fc
  .tuple(
    fc.record(
      {
        pk: fc.oneof(
          bytes(32).map((seed) => new Uint8Array(ed25519Key(seed).publicKey)),
          bytes(32)
            .map((x) => Uint8Array.of(2, ...sha256(x)))
            .filter(isPublicKey),
        ),
        ip: some(fc.oneof(fc.ipV4(), fc.ipV6(), fc.constantFrom('192.0.2.0/24', '2001:db8::/32'))),
        asn: some(fc.integer({ min: 0, max: 2 ** 32 - 1 })),
        re: some(fc.domain()),
        exp: time,
        dlgMax: time,
        intent: intents,
      },
      { requiredKeys: ['pk'], noNullPrototype: true },
    ),
    fc.option(
      fc.record({
        mac: fc.stringMatching(/^[0-9A-F]{2}(:[0-9A-F]{2}){5}$/),
        macType: fc.constantFrom('real', 'virtual'),
      }),
    ),
  )
  .map(([record, mac]) => ({ ...record, ...mac }))

test('a record reads back as it was written', () => {
  fc.assert(
    fc.property(records, (record) => assert.equal(readRecord(txtStrings(writeRecord(record))), record)),
  )
})

test('parameters are written in the order of the protocol', () => {
  const intent = {
    expires: 5,
    userAgent: 'A/1 (b)',
    rate: '1/sec',
    exclude: ['/x'],
    scope: ['/a', '/b'],
    purpose: 'iot',
  }
  const record = {
    intent,
    dlgMax: 6,
    exp: 7,
    re: ['r'],
    asn: [1, 2],
    ip: ['::1', '192.0.2.1'],
    macType: 'real',
    mac: 'b8:27:eb:00:00:01',
    pk,
  }
  assert.is(
    writeRecord(record),
    `${BASE}; mac=B8:27:EB:00:00:01; mac-type=real; ip=::1; ip=192.0.2.1; asn=1,2; re=r; exp=7; dlg-max=6; ` +
      'aloi=iot; aloi-scope=/a,/b; aloi-exclude=/x; aloi-rate=1/sec; aloi-ua=A/1 (b); aloi-expires=5',
  )
})

test('a 600-byte record reads the same wherever its strings are cut', () => {
  const start = `${BASE}; aloi=iot; aloi-ua=Acme "2.0" \\ (a b); aloi-scope=/a, /b/*, /`
  const text = start.padEnd(600, 'x')
  const expected = [readRecord(text), aloiHash(text, sha256)]
  const check = (cuts) => {
    const strings = [0, ...cuts].map((from, i) => text.slice(from, cuts[i]))
    assert.equal([readRecord(strings), aloiHash(strings, sha256)], expected)
  }
  for (let cut = 0; cut <= 600; cut++) check([cut])
  fc.assert(fc.property(fc.array(fc.nat(600)), (cuts) => check(cuts.sort((a, b) => a - b))))
  assert.equal(
    txtStrings(text).map((part) => part.length),
    [255, 255, 90],
  )
})

test('a reader takes blanks, any case of name, empty parts, unknown names and either alphabet', () => {
  const text = ` ;\tPK = ${Buffer.from(pk).toString('base64')} ;; V=saip1; __proto__=1; x=a=b; ALOI=other; `
  assert.equal(readRecord(text), { pk, intent: { purpose: 'other' } })
})

test("what is not SAIP's is ignored, however odd", () => {
  for (const text of ['', 'v=spf1 -all', 'v=saip2; pk=x', 'v=SAIP1', 'é;;=', 'xv=saip1'])
    assert.is(readRecord(text), undefined)
})

test('each fault of a record is named', async () => {
  const faults = {
    'x=é': /printable/,
    flag: /no "="/,
    'V=saip1': /"v" is given twice/,
    'mac=B8:27:EB:00:00:01': /mac-type/,
    'mac=B8:27:EB:00:00:01; mac-type=other': /mac-type/,
    'mac=B8-27-EB-00-00-01; mac-type=real': /mac is/,
    'ip=192.0.2.0/33': /ip is/,
    'ip=192.0.2.1,192.0.2.2': /ip is/,
    'asn=AS1': /asn is/,
    'asn=4294967296': /asn is/,
    [`aloi-scope=${'/a,'.repeat(65)}`]: /at most 64/,
    'exp=01': /exp is/,
    'dlg-max=-1': /dlg-max is/,
    'aloi-rate=0/sec': /aloi-rate is/,
    'aloi-rate=1/week': /aloi-rate is/,
    'aloi-expires=1e9': /aloi-expires is/,
    [`x=${'y'.repeat(8192)}`]: /limit is 8192/,
  }
  for (const [part, message] of Object.entries(faults)) {
    await failsWith('SAIP_BAD_RECORD', () => readRecord(`${BASE}; ${part}`), message)
  }
  await failsWith('SAIP_BAD_RECORD', () => readRecord('v=saip1'), /pk/)
})

test("a writer keeps users' text from becoming a parameter", async () => {
  const intents = [
    { userAgent: 'a; aloi-scope=*' },
    { userAgent: 'a\nb' },
    { userAgent: ' a' },
    { scope: ['/a,*'] },
    { scope: ['/é'] },
    { scope: [] },
    { scope: '/a' },
    { purpose: 'spy' },
    { expires: 1.5 },
  ]
  for (const intent of intents) await failsWith('SAIP_BAD_RECORD', () => writeRecord({ pk, intent }))
})

test('ids and their names', async () => {
  assert.is(recordName('a.b.example'), 'a._saip.b.example')
  assert.is(vendorRecordName('a.b.example'), '_saip.b.example')
  const label = 'a'.repeat(63)
  assert.ok(isId(`${label}.${label}`) && isId(`${label}.${label.slice(1)}.a`))
  for (const id of [
    'a',
    'A.b',
    'a..b',
    'a.b.',
    '.a.b',
    'a.b\n',
    `${label}a.b`,
    `${label}.${label}.a`,
    undefined,
  ]) {
    await failsWith('SAIP_BAD_ID', () => recordName(id))
  }
})

const succeeds = (action) => {
  try {
    action()
    return true
  } catch {
    return false
  }
}

test('key validity agrees with noble and with OpenSSL', () => {
  fc.assert(
    fc.property(bytes(32).map(sha256), (x) => {
      assert.is(
        isPublicKey(x),
        succeeds(() => Point.fromBytes(x)),
      )
      const point = Buffer.of(2 + (x[0] & 1), ...x)
      assert.is(
        isPublicKey(point),
        succeeds(() => ECDH.convertKey(point, 'prime256v1')),
      )
    }),
  )
  assert.not(isPublicKey(Buffer.of(4, ...p256Key().publicKey.subarray(1))))
  assert.not(isPublicKey(hex('02ffffffff00000001000000000000000000000000ffffffffffffffffffffffff')), 'x = p')
})

test('all eight points of small order, and every y >= p, are weak with either sign', () => {
  const generator = Point.fromHex('26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05')
  const points = [generator]
  while (!points.at(-1).is0()) points.push(points.at(-1).add(generator))
  assert.is(points.length, 8)
  const large = Array.from({ length: 19 }, (_, i) => Buffer.of(0xed + i, ...hex(`${'ff'.repeat(30)}7f`)))
  for (const key of [...points.map((point) => point.toBytes()), ...large]) {
    assert.ok(isWeakPoint(key) && !isPublicKey(key))
    key[31] ^= 0x80
    assert.ok(isWeakPoint(key) && !isPublicKey(key))
  }
  assert.not(isWeakPoint(hex(`eb${'ff'.repeat(30)}7f`)))
})

test('base64 is read in either alphabet, and in one spelling of the bits', () => {
  fc.assert(
    fc.property(fc.uint8Array(), fc.constantFrom('base64', 'base64url'), (data, encoding) =>
      assert.equal(fromBase64(Buffer.from(data).toString(encoding)), data),
    ),
  )
  for (const text of ['A', 'AB', 'AA=', 'A===', 'AA==AA==', 'AA A', 'AAé=', '===='])
    assert.is(fromBase64(text), undefined, text)
})

test('addresses are read as Node reads them, and prefixes match by bits', () => {
  const near = fc.array(fc.constantFrom(':', '::', '1', 'ffff', '1:2:3', '1.2.3.4', '.', '256', '01', 'g'), {
    maxLength: 9,
  })
  fc.assert(
    fc.property(
      fc.oneof(
        fc.ipV4(),
        fc.ipV6(),
        near.map((parts) => parts.join('')),
      ),
      (text) => assert.is(!!readPrefix(text), !!isIP(text), text),
    ),
    { numRuns: 5000 },
  )
  const holds = (prefix, address) => prefixHolds(readPrefix(prefix), readPrefix(address))
  assert.ok(holds('10.0.0.0/9', '10.127.255.255') && !holds('10.0.0.0/9', '10.128.0.0'))
  assert.ok(holds('2001:db8::/33', '2001:db8:7fff::1') && !holds('2001:db8::/33', '2001:db8:8000::'))
  assert.ok(holds('0.0.0.0/0', '::ffff:102:304') && holds('::ffff:1.2.3.0/120', '1.2.3.4'))
  assert.not(holds('::/0', '1.2.3.4') || holds('0.0.0.0/0', '::1'))
})

test.run()
