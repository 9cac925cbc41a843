import { createPrivateKey, createPublicKey } from 'node:crypto'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { readRecord } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { seedToPkcs8 } from '../../dist/crypto/pkcs8.js'
import { readIds } from '../../dist/provision/manifest.js'
import { b64, failsWith, includes, root, tempDir } from '../support/basics.js'
import { newKeys, p256 } from '../support/certificates.js'
import { pkOf, problemsIn, readAll, seedOf } from '../support/manifests.js'
import { output, saip } from '../support/processes.js'

const domain = 'acme.example'
const A = pkOf(1)
const ED = 'NOI9NWPivLT2mu_xJLDEQwhSUgq-fdsKUmvZ0ELo9ao'
const P256 = 'Anw4W1Z9Rmfko0hyFjtv_5rhbu3B06-PjaHAGSvhoW3-'

const CASES = join(root, 'test/cases')
const caseOf = (name) => readFileSync(join(CASES, name))
const cell = (text) => `"${text.replaceAll('"', '""')}"`
const withKey = (text) => `serial,pk\na,${cell(text)}\n`
const keyIn = async (input) => /pk=([^;]+)/.exec((await readAll(input)).txt)[1]
const withExpiry = (text) => `serial,pk,expires\na,${A},${cell(text)}\n`

test('a public key is read as tools and secure elements print it', async () => {
  const files = readdirSync(CASES).filter((name) => name.startsWith('key-'))
  assert.is(files.length, 8)
  for (const name of files) assert.is(await keyIn(caseOf(name)), name.includes('-ed-') ? ED : P256, name)

  for (const [name, expected] of [
    ['key-ed-pem.csv', ED],
    ['key-p256-pem.csv', P256],
  ]) {
    const pem = `${caseOf(name)}`.split('"')[1]
    const key = createPublicKey(pem)
    const [der, jwk] = [key.export({ type: 'spki', format: 'der' }), key.export({ format: 'jwk' })]
    const point = der.subarray(expected === ED ? -32 : -65)
    const pairs = point.toString('hex').match(/../g)
    const text = await output('openssl', ['pkey', '-pubin', '-text', '-noout'], { input: pem })
    const forms = [
      pem.replaceAll('\n', '\r\n'),
      pem.replaceAll('\n', ' '),
      pem.replaceAll('\n', '\\n'),
      der.toString('base64url'),
      der.toString('hex'),
      point.toString('base64'),
      point.subarray(-64).toString('base64'),
      pairs.join(' ').toUpperCase(),
      pairs.join('-'),
      `{ ${pairs.map((pair) => `0x${Number(`0x${pair}`).toString(16)}`).join(', ')} }`,
      /pub:[\s\da-f:]+\n/.exec(text)[0],
      `0x${b64(expected).toString('hex')}`,
      JSON.stringify(jwk),
    ]
    for (const form of forms) assert.is(await keyIn(withKey(form)), expected, form)
    assert.is(await keyIn(JSON.stringify({ serial: 'a', pk: jwk })), expected)
    if (expected !== P256) continue
    const blob = Buffer.concat([
      Buffer.from('\0\0\0\x13ecdsa-sha2-nistp256\0\0\0\x08nistp256\0\0\0\x41'),
      point,
    ])
    assert.is(await keyIn(withKey(`ecdsa-sha2-nistp256 ${blob.toString('base64')} line 2; bench`)), P256)
  }
})

test('a key of another kind, a damaged one and one given twice are refused', async () => {
  const spki = (...args) => newKeys(...args).publicKey.export({ type: 'spki', format: 'pem' })
  for (const [input, message] of [
    [withKey(spki('rsa', { modulusLength: 512 })), /is RSA/],
    [withKey(spki('x25519')), /not a valid/],
    [withKey(spki('ec', { namedCurve: 'secp256k1' })), /not a valid/],
    [withKey('-----BEGIN CERTIFICATE-----\nAAAA'), /certificate/],
    [withKey(`0x${'00'.repeat(32)}`), /not a valid/],
    [`${caseOf('key-p256-65-hex.csv')}`.replace('fccc', 'fcce'), /no point of P-256/],
    [`${caseOf('key-ed-pem.csv')}`.replaceAll('"', ''), /first line of a PEM/],
    [`${caseOf('key-p256-pem.csv')}\nb,${P256}`, /same key$/],
  ])
    assert.match((await problemsIn(input))[0], message)
})

test('a private key is refused by name in any column, and no part of it is shown', async () => {
  const ed = createPrivateKey({ key: seedToPkcs8(seedOf(1)), format: 'der', type: 'pkcs8' })
  const ec = p256().privateKey
  const der = (key, type, more) => key.export({ type, format: 'der', ...more })
  const pair = Buffer.concat([seedOf(1), b64(A)])
  const openssh = Buffer.concat([Buffer.from('openssh-key-v1\0'), pair]).toString('base64')
  const secrets = [
    ['PEM', ed.export({ type: 'pkcs8', format: 'pem' })],
    ['PEM', ec.export({ type: 'sec1', format: 'pem' })],
    ['OpenSSH', openssh],
    ['PKCS #8', der(ed, 'pkcs8').toString('base64')],
    ['PKCS #8', der(ec, 'pkcs8').toString('hex')],
    ['encrypted PKCS #8', der(ec, 'pkcs8', { cipher: 'aes-128-cbc', passphrase: 'x' }).toString('base64')],
    ['SEC1', der(ec, 'sec1').toString('base64')],
    [
      'SEC1',
      der(ec, 'sec1')
        .toString('hex')
        .replace(/..(?!$)/g, '$&:'),
    ],
    ['JWK', JSON.stringify(ec.export({ format: 'jwk' }))],
    ['an Ed25519 secret', pair.toString('hex')],
    ['an Ed25519 secret', pair.toString('base64')],
  ]
  const assertHidden = (secret, said) => {
    for (const part of secret.match(/[\w+/:]{12}/g)) assert.not.ok(said.includes(part), said)
  }
  for (const [form, secret] of secrets) {
    for (const column of ['serial', 'pk', 'mac', 'expires', 'txt', 'note']) {
      const row = { serial: 'a', pk: A, [column]: secret }
      for (const input of [JSON.stringify(row), `${Object.keys(row)}\n${Object.values(row).map(cell)}`]) {
        const said = `${await problemsIn(input)}`
        assert.match(said, `"${column}" holds a private key (${form}`)
        assertHidden(secret, said)
      }
    }
    // The key file itself, given by mistake.
    for (const read of [readAll, readIds]) {
      const { message } = await failsWith('SAIP_BAD_MANIFEST', () => read(secret, { domain }))
      assert.match(message, 'holds a private key')
      assertHidden(secret, message)
    }
  }
  const unquoted = secrets[1][1]
  assert.is((await problemsIn(`serial,pk\na,${unquoted}`)).length, 1)
  for (const seed of [seedOf(1).toString('hex'), seedOf(1).toString('base64')])
    for (const column of ['mac', 'ip', 'rate', 'expires', 'intent'])
      assertHidden(seed, `${await problemsIn(`serial,pk,${column}\na,${A},${seed}`)}`)

  for (const heading of ['Private Key', 'privKey', 'secret_key', 'Seed', 'PK (private)']) {
    const input = `serial,pubkey,${heading}\na,${A},${pair.toString('hex')}`
    assert.match((await problemsIn(input))[0], `"${heading}" is headed as a private key`)
    assert.is((await readAll(input, { ignoreColumns: [heading] })).ids.length, 1)
    assert.equal(await readIds(input, { domain }), ['a.acme.example'])
  }
  assert.match((await problemsIn(`serial,seed\na,${A}`, { mapColumns: { seed: 'pk' } }))[0], 'private key')
})

test('a heading that nearly means something is refused until it is mapped or ignored', async () => {
  assert.match(
    `${await problemsIn(caseOf('head-idplusserial.csv'))}`,
    /"Device Serial" may mean serial, yet "ID"/,
  )
  const mapColumns = { device_serial: 'serial' }
  assert.equal((await readAll(caseOf('head-idplusserial.csv'), { mapColumns })).ids, ['a1.acme.example'])
  await failsWith('SAIP_BAD_MANIFEST', () => readIds(caseOf('head-idplusserial.csv'), { domain }))
  assert.equal(await readIds(caseOf('head-wifi.csv'), { domain }), ['a1.acme.example'])
  for (const keysOut of [undefined, tempDir()]) {
    const said = `${await problemsIn(caseOf('head-key.csv'), { keysOut })}`
    assert.match(said, '"Device Public Key" may mean pk')
    assert.not.match(said, '--keys-out')
  }
  assert.match(
    (await problemsIn(`Batch 7\nDevice Serial;Public Key\na;${A}`))[0],
    /^2 .*'Device Serial=serial'/,
  )

  const near = {
    mac: ['wifiMac', 'BLE MAC Addr', 'eth0_mac', 'HW Address', 'MAC1'],
    scope: ['Allowed Paths', 'scopes'],
    exclude: ['Excluded Scopes', 'exlude'],
    rate: ['Max Rate', 'rateLimit'],
    expires: ['Valid Until', 'Expiration Date', 'expires_at', 'exp', 'Gültig bis'],
    ip: ['IPv4', 'Static IP'],
    asn: ['AS Number'],
    intent: ['Purpose'],
    userAgent: ['UA'],
    maxDelegation: ['Delegation'],
  }
  for (const [column, headings] of Object.entries(near)) {
    for (const heading of headings) {
      const line = JSON.stringify({ serial: 'a', pk: A, [heading]: '' })
      assert.match(
        `${await problemsIn(`${line}\n${line}`)}`,
        new RegExp(`^1 [^\\n]* may mean ${column}\\. [^.]*$`),
      )
    }
  }
  const far = [
    'Date',
    'Score',
    'Machine',
    'HMAC',
    'Baud Rate',
    'IP Rating',
    'Ship To',
    'Firmware Path',
    'Board Serial',
    'Key Slot',
  ]
  includes((await readAll(`serial,pk,${far}\na,${A}`)).columns, { ignored: far })

  const plain = `serial,pk,ip\na,${A},192.0.2.1`
  assert.not.match((await readAll(plain, { ignoreColumns: ['IP'] })).txt, 'ip=')
  assert.match((await problemsIn(plain, { ignoreColumns: ['IP Adress'] }))[0], 'no column "IP Adress"')
  for (const options of [
    { mapColumns: { ip: 'colour' } },
    { mapColumns: { ip: 'asn' }, ignoreColumns: ['IP'] },
  ])
    await failsWith('SAIP_BAD_OPTION', () => readAll(plain, options))
})

test('the flags that a refusal suggests work, and the columns are said each time', async () => {
  const provision = (...args) =>
    saip(['provision', join(CASES, 'head-wifi.csv'), '--domain', domain, ...args])
  const refused = await provision()
  includes(refused, { status: 1, stdout: '' })
  const said =
    'Columns used: "Serial" as serial, "Public Key" as pk. Ignored: "WiFi MAC", "Scopes", "Rate Limit", "Expiry".'
  assert.match(refused.stderr, said)
  const [mapped, ignored] = await Promise.all(
    [...refused.stderr.matchAll(/(--\S+) '(.*?)'/g)].map(([, flag, value]) => provision(flag, value)),
  )
  assert.match(
    mapped.stdout,
    'mac=B8:27:EB:4A:3C:11; mac-type=real; aloi=iot; aloi-scope=/telemetry/*; aloi-rate=1/min; aloi-expires=1798761600',
  )
  assert.match(mapped.stderr, '"Expiry" as expires. Ignored: none.')
  assert.match(ignored.stdout, /mac-type=virtual"/)
  assert.match(ignored.stderr, said)
})

test('devices may stand in a wrapper, and beside what a TPM proved', async () => {
  assert.equal((await readAll(caseOf('wrapped.json'))).ids, ['a1.acme.example'])
  const devices = [{ serial: 'a', pk: A }]
  const nested = await readAll(JSON.stringify({ batch: 7, data: { devices } }))
  assert.equal([nested.ids, nested.columns.ignored], [['a.acme.example'], ['batch']])
  assert.equal((await readAll(JSON.stringify({ serial: 'b', pk: A, parts: devices }))).ids, [
    'b.acme.example',
  ])
  assert.match((await problemsIn(JSON.stringify({ scope: '/a', devices })))[0], 'outside the list')
  assert.match(
    (await problemsIn(JSON.stringify({ devices, rejects: devices })))[0],
    'Both "devices" and "rejects"',
  )

  const [entry] = nested.entries
  const proved = await readAll(
    JSON.stringify({ ...entry, ttl: 300, tpm: { maker: 'IFX', serial: '1', mac: 1.5 } }),
  )
  includes(proved, { entries: [entry], warnings: [] })
  assert.equal(proved.columns.ignored, ['name', 'ttl', 'tpm'])
})

test('a date is read if it can mean only one day', async () => {
  const expiry = async (input) =>
    new Date(1000 * readRecord((await readAll(input)).txt).intent.expires).toJSON()
  const dates = {
    '2030-01-31T00:00': [
      ...[
        '2030/1/31',
        '2030.01.31',
        '20300131',
        '31012030',
        '31/01/2030',
        '1/31/2030',
        '31.1.2030',
        '1/31/30',
      ],
      ...['31 Jan 2030', '31-JAN-2030', '31JAN2030', 'January 31st, 2030', 'Thu, 31 Jan 2030 00:00:00 GMT'],
      ...[
        '31. Januar 2030',
        '31 de enero de 2030',
        '2030年1月31日',
        '1/31/2030 12:00 AM',
        '1896048000',
        '1896048000000',
      ],
    ],
    '2030-05-05T00:00': ['05/05/2030'],
    '2030-02-01T00:00': ['2030/02/01', '1 févr. 2030'],
    '2030-01-31T13:30': [
      '2030-01-31T13:30',
      '1/31/2030 1:30:00 PM',
      '2030-01-31 14:30:00.000 +0100',
      '2030-01-31 08:30-05',
    ],
  }
  for (const [iso, forms] of Object.entries(dates))
    for (const form of forms) assert.is(await expiry(withExpiry(form)), `${iso}:00.000Z`, form)
  assert.is(await expiry(caseOf('date-excel.csv')), '2030-01-31T00:00:00.000Z')

  for (const [form, message] of [
    ['01/02/2030', '2030-02-01 or 2030-01-02'],
    ['01.02.2030 00:00', '2030-02-01 or 2030-01-02'],
    ['31-Jan-30', '2030-01-31 or 2031-01-30'],
    ...['30/02/2030', 'Jan 2030', '2030', '47514', '2030-01-31 25:00', '2030-01-31 12:00 CET', 'never'].map(
      (form) => [form, 'real date'],
    ),
  ])
    assert.match((await problemsIn(withExpiry(form)))[0], message, form)
})

test('what cannot be right is refused, and what is unlikely gets one warning for the file', async () => {
  assert.match((await problemsIn(caseOf('mac-bcast.csv')))[0], 'blank flash')
  const row = (column, value) => `serial,pk,${column}\na,${A},${value}`
  for (const [input, message] of [
    [caseOf('date-past.csv'), /^Row 2: the expiry has passed/],
    [caseOf('lan-ip.csv'), /^Row 2: the ip is not a public/],
    [row('ip', '192.0.2.1 fe80::1'), /not a public/],
    [row('mac', '01:00:5E:00:00:01'), /multicast/],
    [row('mac', 'B8:27:EB:FF:FF:FF'), /placeholder/],
    [withExpiry('2130-01-31 23:59'), /read as UTC/],
    [`serial,pk\nFFFFFFFF,${A}`, /blank flash/],
    [`ID,Barcode,pk\n1,x7,${A}\n2,x8,${ED}`, /only count the rows/],
    [
      `serial,pk,ip\n${[1, 2, 3, 4, 5, 6, 7].map((n) => `a${n},${pkOf(n)},10.0.0.${n}`).join('\n')}`,
      /^Rows 2, 3, 4, 5, 6 and 2 more: /,
    ],
  ]) {
    const { warnings } = await readAll(input)
    assert.is(warnings.length, 1, `${input}`)
    assert.match(warnings[0], message)
  }
  for (const input of [
    row('ip', '0.0.0.0/0 192.0.2.1'),
    row('mac', 'B8:27:EB:4A:3C:11'),
    withExpiry('2130-01-31 00:00:00'),
  ])
    assert.equal((await readAll(input)).warnings, [])
})

test("a record's name is read as its id, unless the device chose that id", async () => {
  const ids = ['x1.acme.example']
  for (const name of ['x1._saip.acme.example', 'X1._SAIP.Acme.Example.', 'x1._saip', 'X1.ACME.EXAMPLE.']) {
    const warnings = []
    assert.equal(await readIds(name, { domain, onWarning: (message) => warnings.push(message) }), ids)
    assert.is(warnings.length, +/_saip/i.test(name))
    includes(await readAll(`id,pk\n${name},${A}`), { ids })
  }
  includes(await readAll(`serial,pk\nx1._saip.acme.example,${A}`), { ids })
  assert.match((await problemsIn(`id,pk\n_saip.acme.example,${A}`))[0], 'vendor record')
  const own = JSON.stringify({ id: 'x1._saip.acme.example', txt: `v=saip1; pk=${A}` })
  includes(await readAll(own), { ids: ['x1._saip.acme.example'], warnings: [] })
  assert.equal(await readIds(own), ['x1._saip.acme.example'])
  assert.equal(await readIds('#serial numbers\nsn-1\nserial-a', { domain }), [
    'sn-1.acme.example',
    'serial-a.acme.example',
  ])
})

test.run()
