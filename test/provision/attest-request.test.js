// What the factory makes of a request. No TPM is needed for that.

import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { writeRecord } from 'saip-agent'
import { generateKey } from 'saip-agent/portable'
import { checkAnswer, createChallenge } from 'saip-agent/provision'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, hex, SEED, tempDir } from '../support/basics.js'
import { asStored, authority, endorse, newKeys, p256, pem, rootsFolder } from '../support/certificates.js'

const newMasterKey = () => {
  const jwk = p256().publicKey.export({ format: 'jwk' })
  const [x, y] = [jwk.x, jwk.y].map((number) => Buffer.from(number, 'base64url'))
  const txt = writeRecord({ pk: Buffer.concat([Buffer.of(2 + (y[31] & 1)), x]) })
  const area = ({ nameAlg = '000b', attributes = '00040472' } = {}) =>
    hex(
      `0023${nameAlg}${attributes}000000100018000b000300100020${x.toString('hex')}0020${y.toString('hex')}`,
    ).toString('base64')
  return { txt, area }
}

const master = newMasterKey()
const root = authority('Root')
const plant = authority('Plant', { issuer: root })
const ek = p256().publicKey
const rsa = newKeys('rsa', { modulusLength: 2048 })
const good = endorse(plant, ek)
const [roots, challenges] = [[rootsFolder(root, plant)], tempDir()]

const request = ({ certificates = [good], chain = [], ...fields } = {}) =>
  JSON.stringify({
    attest: 'request',
    version: 1,
    id: 'gw-1.acme.example',
    txt: master.txt,
    publicArea: master.area(),
    certificates: certificates.map((bytes) => Buffer.from(bytes).toString('base64')),
    chain: Buffer.concat(chain.map((each) => each.der ?? each)).toString('base64'),
    ...fields,
  })

const challenge = async (fields, options) =>
  JSON.parse(await createChallenge(request(fields), { roots, challenges, ...options }))

const trusting = (...files) => ({ roots: [rootsFolder(...files)] })

const refusesCertificate = (pattern, fields, options) =>
  failsWith('SAIP_ATTEST_CERTIFICATE', () => challenge(fields, options), pattern)

test("the key is the certificate's, whatever its header, padding or key id", async () => {
  const modulus = Buffer.from(rsa.publicKey.export({ format: 'jwk' }).n, 'base64url').toString('base64')
  const oaep = endorse(plant, rsa.publicKey, { oaep: true })
  const bare = endorse(plant, rsa.publicKey, { oaep: true, usage: undefined, purpose: undefined })
  for (const stored of [oaep, asStored(oaep), asStored(oaep, 0), pem(oaep), bare])
    assert.is((await challenge({ certificates: [stored], ek: 'AAAA' })).ek, modulus)
})

test('roots may be files or folders, PEM or DER, as any editor saves them', async () => {
  const bundle = `Makers\n${pem(root.der)}\n${pem(plant.der)}`
  for (const content of [
    bundle,
    bundle.replaceAll('\n', '\r\n'),
    Buffer.from(`\ufeff${bundle}`, 'utf16le'),
  ]) {
    const dir = rootsFolder(content, 'Not a certificate')
    for (const path of [dir, join(dir, '0.crt')])
      assert.is((await challenge({}, { roots: [path] })).ekType, 'ecc')
  }
  await failsWith('SAIP_BAD_OPTION', () => challenge({}, trusting('Not one')), /no readable certificate/)
  await failsWith('SAIP_BAD_OPTION', () => challenge({}, { roots: [] }), /--roots/)
  await failsWith('SAIP_FILE', () => challenge({}, { roots: [join(tempDir(), 'no')] }), /does not exist/)
})

test("a chain ends only at the user's root", async () => {
  assert.ok(await challenge({ chain: [plant, Buffer.alloc(9)] }, trusting(root)))
  await refusesCertificate(/"CN=Plant", which is not among the roots/, {}, trusting(root))
  await refusesCertificate(/"CN=Root", which is not.*--trust-intermediates/, {}, trusting(plant))
  assert.ok(await challenge({}, { ...trusting(plant), trustIntermediates: true }))
  for (const trustIntermediates of [false, true]) {
    const options = { ...trusting(authority('Other')), trustIntermediates }
    await refusesCertificate(/"CN=Root", which is not/, { chain: [plant, root] }, options)
  }
  await refusesCertificate(/"CN=Root" did not sign/, {}, trusting(authority('Root'), plant))
  await refusesCertificate(/"CN=Plant" did not sign/, { certificates: [endorse(authority('Plant'), ek)] })
  assert.ok(await challenge({}, trusting(authority('Root'), authority('Plant'), root, plant)))
})

test('each issuer must be an authority that may issue this', async () => {
  const faults = [
    [{ ca: false }, /not a certificate authority/],
    [{ usage: 0x80 }, /may not sign certificates/],
    [{ purpose: '1.3.6.1.5.5.7.3.1' }, /other things than TPMs/],
    [{ extra: '2.5.29.30' }, /critical extension.*2.5.29.30/],
    [{ to: '210101000000Z' }, /"CN=Line" expired at 2021-01-01/],
    [{ keys: newKeys('rsa', { modulusLength: 1024 }) }, /under 2048 bits/],
  ]
  for (const [options, pattern] of faults) {
    const line = authority('Line', { issuer: root, ...options })
    await refusesCertificate(pattern, { certificates: [endorse(line, ek)], chain: [line] })
  }
  const last = authority('Last', { issuer: root, pathLength: 0 })
  const below = authority('Below', { issuer: last })
  assert.ok(await challenge({ certificates: [endorse(last, ek)], chain: [last] }))
  await refusesCertificate(/allows only 0/, { certificates: [endorse(below, ek)], chain: [below, last] })
})

test('a chain that loops or is too long is refused', async () => {
  const keys = p256()
  const b = authority('B', { issuer: { subject: 'A', privateKey: keys.privateKey } })
  const a = authority('A', { issuer: b, keys })
  await refusesCertificate(/not among the roots/, { certificates: [endorse(a, ek)], chain: [a, b] })
  await refusesCertificate(/over 16 certificates/, { chain: Array(17).fill(plant) })
  const chain = [plant]
  while (chain.length < 7) chain.unshift(authority(`Level ${chain.length}`, { issuer: chain[0] }))
  await refusesCertificate(/over 8 certificates/, { certificates: [endorse(chain[0], ek)], chain })
})

test('dates count unless they are ignored; SHA-1 is a warning, and MD5 is refused', async () => {
  for (const [dates, pattern] of [
    [{ to: '240101000000Z' }, /expired at 2024-01-01.*--ignore-dates/],
    [{ from: '29990101000000Z' }, /not valid until 2999/],
  ]) {
    const fields = { certificates: [endorse(plant, ek, dates)] }
    await refusesCertificate(pattern, fields)
    assert.ok(await challenge(fields, { ignoreDates: true }))
  }
  const old = authority('Old', { keys: rsa, hash: 'sha1' })
  const warnings = []
  const options = { ...trusting(old), onWarning: (text) => warnings.push(text) }
  for (const hash of ['sha256', 'sha1'])
    await challenge({ certificates: [endorse(old, ek, { hash })] }, options)
  assert.match(warnings.join('\n'), /^[^\n]*relies on SHA-1$/)
  await refusesCertificate(/not supported/, { certificates: [endorse(old, ek, { hash: 'md5' })] }, options)
})

test("a maker's certificate for anything but an endorsement key is refused", async () => {
  const faults = [
    [{ ca: true }, /an authority's/],
    [{ chip: undefined }, /names no TPM's maker/],
    [{ purpose: '2.23.133.8.3' }, /for something else/],
    [{ purpose: undefined, usage: undefined }, /does not say what its key is for/],
    [{ usage: 0x80 }, /lacks keyAgreement/],
    [{ usage: 0x88 }, /may also sign/],
    [{ extra: '2.999.2' }, /critical extension/],
  ]
  for (const [options, pattern] of faults)
    await refusesCertificate(pattern, { certificates: [endorse(plant, ek, options)] })
  const p384 = endorse(plant, newKeys('ec', { namedCurve: 'P-384' }).publicKey)
  await refusesCertificate(/neither RSA 2048 nor P-256.*another.*not readable/, {
    certificates: [p384, 'junk'],
  })
  assert.is((await challenge({ certificates: [p384, good] })).ekType, 'ecc')
})

test('a key at the point at infinity, on which Node aborts, is refused wherever it stands', async () => {
  const publicKey = { export: () => hex('3019301306072a8648ce3d020106082a8648ce3d03010703020000') }
  await refusesCertificate(/neither RSA/, { certificates: [endorse(authority('Nobody'), publicKey)] })
  const odd = authority('Odd', { issuer: root, keys: { ...p256(), publicKey } })
  await refusesCertificate(/not supported/, { certificates: [endorse(odd, ek)], chain: [odd] })
})

test('no change to a byte of a certificate passes', async () => {
  const changes = fc.tuple(fc.nat(good.length - 1), fc.integer({ min: 1, max: 255 }))
  for (const [at, mask] of fc.sample(changes, { seed: SEED, numRuns: 200 })) {
    const changed = Buffer.from(good)
    changed[at] ^= mask
    await refusesCertificate(/./, { certificates: [changed] })
  }
})

test("the public area must be the record's key, made in a TPM for good", async () => {
  const faults = [
    [{ txt: writeRecord({ pk: generateKey().publicKey }) }, /software key/],
    [{ txt: newMasterKey().txt }, /pk is another/],
    [{ publicArea: master.area({ attributes: '00040470' }) }, /lacks fixedTPM\./],
    [{ publicArea: master.area({ attributes: '00040462' }) }, /lacks fixedParent\./],
    [{ publicArea: master.area({ attributes: '00040452' }) }, /lacks sensitiveDataOrigin\./],
    [{ publicArea: master.area({ attributes: '00050472' }) }, /unrestricted signing key/],
    [{ publicArea: master.area({ attributes: '00020472' }) }, /unrestricted signing key/],
    [{ publicArea: master.area({ nameAlg: '0004' }) }, /name algorithm/],
    [{ publicArea: master.area({ nameAlg: '0010' }) }, /name algorithm/],
  ]
  for (const [fields, pattern] of faults) await failsWith('SAIP_ATTEST_KEY', () => challenge(fields), pattern)
})

test('a request that is not one is refused, and leaves nothing', async () => {
  const options = { roots, challenges: tempDir() }
  const faults = [
    [' \n', /empty.*earlier step/],
    ['null', /not one JSON object/],
    [request() + request(), /not one JSON object/],
    ['x'.repeat(70_000), /over the limit/],
    [request({ attest: 'answer' }), /this is the answer/],
    [request({ version: undefined }), /no version/],
    [request({ id: '*.acme.example' }), /"id"/],
    [request({ certificates: [] }), /"certificates"/],
    [request({ publicArea: master.area().slice(0, 40) }), /cut short/],
    [request({ txt: `${master.txt}; ${newMasterKey().txt.match(/pk=[^;]+/)}` }), /"pk" is given twice/],
    [request({ txt: `="a=b; ${master.txt}; c=d"` }), /must start with v=saip1/],
    [request({ txt: `${master.txt}; a=\nb` }), /printable ASCII/],
  ]
  for (const [text, pattern] of faults)
    await failsWith('SAIP_ATTEST_INPUT', () => createChallenge(text, options), pattern)
  await failsWith('SAIP_NEWER_FORMAT', () => createChallenge(request({ version: 2 }), options))
  await failsWith('SAIP_BAD_OPTION', () => createChallenge(request(), { ...options, validFor: 1e6 }))
  assert.equal(readdirSync(options.challenges), [])
})

const answerTo = (name) => JSON.stringify({ attest: 'answer', version: 1, challenge: name, proof: '' })

test('the folder of challenges is private, swept, bounded and versioned', async () => {
  const dir = tempDir()
  const options = { challenges: dir }
  for (const file of ['notes.txt', `1-${'0'.repeat(32)}.json`, `1-${'1'.repeat(32)}.used`])
    writeFileSync(join(dir, file), '')
  const name = (await challenge({}, options)).challenge
  assert.equal(readdirSync(dir).sort(), [`${name}.json`, 'notes.txt'])
  await failsWith('SAIP_ATTEST_INPUT', () => checkAnswer(answerTo(`../${name}`), options), /"challenge"/)

  const file = join(dir, `${name}.json`)
  const stored = JSON.parse(readFileSync(file))
  const readOut = JSON.stringify({
    ...JSON.parse(answerTo(name)),
    proof: hex(stored.proofHash).toString('base64'),
  })
  await failsWith('SAIP_ATTEST_ANSWER', () => checkAnswer(readOut, options), /is wrong/)
  writeFileSync(file, JSON.stringify({ ...stored, version: 2 }))
  await failsWith('SAIP_NEWER_FORMAT', () => checkAnswer(answerTo(name), options))
  writeFileSync(file, '')
  await failsWith('SAIP_FILE', () => checkAnswer(answerTo(name), options), /damaged/)

  chmodSync(dir, 0o777)
  await failsWith('SAIP_FILE', () => challenge({}, options), /Other users can write/)
  await failsWith('SAIP_FILE', () => checkAnswer(answerTo(name), options), /Other users can write/)
  chmodSync(dir, 0o700)
  for (let i = 1; i < 10_000; i++)
    writeFileSync(join(dir, `99999999999-${`${i}`.padStart(32, '0')}.used`), '')
  await failsWith('SAIP_TOO_LARGE', () => challenge({}, options), /10000 challenges/)
})

test.run()
