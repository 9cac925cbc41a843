// Proof of a TPM from end to end, on swtpm.

import { createPublicKey, randomBytes, X509Certificate } from 'node:crypto'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { answerChallenge, createIdentity, readIdentity, requestAttestation } from 'saip-agent/node'
import { checkAnswer, createChallenge } from 'saip-agent/provision'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { proofOf } from '../../dist/system/attest/messages.js'
import { b64, failsWith, hex, includes, root, tempDir } from '../support/basics.js'
import { asStored, authority, endorse, p256, pem, rootsFolder } from '../support/certificates.js'
import { output, run, SAIP, saip } from '../support/processes.js'
import { startEndorsedSwtpm, startSwtpm } from '../support/swtpm.js'

const ID = 'gateway-1.acme.example'

/** Beside the TPM's own, the functions that work with files in its folder. */
const equip = async (tpm) => {
  const dir = tempDir()
  await createIdentity({ dir, id: ID, key: 'tpm', tpm: tpm.tcti })
  const write = (name, content) => writeFileSync(join(tpm.dir, name), content)
  const store = async (index, content, readers = 'ownerread|authread') => {
    write('nv.bin', content)
    await tpm.tool(`nvdefine ${index} -C o -s ${content.length} -a ownerwrite|no_da|${readers}`)
    await tpm.tool(`nvwrite ${index} -C o -i nv.bin`)
  }
  return { ...tpm, identity: dir, write, store, read: (name) => readFileSync(join(tpm.dir, name)) }
}

const [rsa, ecc] = await Promise.all([startEndorsedSwtpm().then(equip), startSwtpm().then(equip)])
test.after(() => Promise.all([rsa.powerOff(), ecc.powerOff()]))

// The second chip's P-256 key is not persisted. Its certificate takes two reads, and its issuer's lies across two indices.
const maker = authority('Root')
const plant = authority('Plant', { issuer: maker })
await ecc.tool('createek -G ecc -c ek.ctx -u ek.pem -f pem')
await ecc.tool('flushcontext -t')
const eccCertificate = endorse(plant, createPublicKey(ecc.read('ek.pem')), { filler: 900 })
await ecc.store('0x1c0000a', asStored(eccCertificate))
await ecc.store('0x1c00100', plant.der.subarray(0, 100))
await ecc.store('0x1c00101', plant.der.subarray(100), 'ownerread')

const factory = { roots: [...rsa.roots, rootsFolder(maker)], challenges: tempDir() }
const edited = (text, changes) => JSON.stringify({ ...JSON.parse(text), ...changes })
const requestOf = (tpm, options) => requestAttestation({ dir: tpm.identity, ...options })
const challengeFor = async (tpm, options) => createChallenge(await requestOf(tpm, options), factory)
const answerOf = (tpm, challenge, options) => answerChallenge(challenge, { dir: tpm.identity, ...options })
const prove = async (tpm, options) =>
  checkAnswer(await answerOf(tpm, await challengeFor(tpm, options), options), factory)

const assertTidy = async (tpm) => {
  for (const kind of ['transient', 'loaded-session']) assert.is(await tpm.tool(`getcap handles-${kind}`), '')
}

const samples = (language) =>
  [...readFileSync(join(root, 'docs/attestation.md'), 'utf8').matchAll(/```(\w+)\n(.*?)```/gs)]
    .filter((match) => match[1] === language)
    .map((match) => match[2])

/** Runs lines at a factory, where `ssh` leads to this identity, which has a home of its own. */
const atFactory = async (lines, identity) => {
  const cwd = tempDir()
  symlinkSync(rootsFolder(...rsa.roots.map((file) => readFileSync(file))), join(cwd, 'makers'))
  const functions = `saip() { "${process.execPath}" "${SAIP}" "$@"; }
    ssh() ( shift; export SAIP_DIR="${identity}" HOME="${tempDir()}"; "$@" )\n`
  return {
    cwd,
    ...(await run('sh', ['-ec', functions + lines], { cwd, env: { HOME: cwd, SAIP_CHALLENGES: '' } })),
  }
}

test("the manual's pipeline gives the record, and the chip for the books", async () => {
  const { cwd, status, stdout, stderr } = await atFactory(samples('sh')[0], rsa.identity)
  assert.is(status, 0, stderr)
  const { id, name, record } = await readIdentity({ dir: rsa.identity })
  assert.is(stdout, `${name}. 300 IN TXT "${record}"\n`)
  assert.match(stderr, /made in a TPM.*"swtpm" by "IBM".*from "CN=swtpm-localca"/s)

  const { tpm, ...rest } = JSON.parse(readFileSync(join(cwd, 'chips.jsonl')))
  assert.equal(rest, { id, name, ttl: 300, txt: record })
  await rsa.tool('nvread 0x1c00002 -o ek.der')
  const certificate = new X509Certificate(rsa.read('ek.der'))
  includes(tpm, {
    ek: 'rsa',
    root: 'CN=swtpm-localca-rootca',
    serial: certificate.serialNumber.toLowerCase(),
    fingerprint: certificate.fingerprint256.replaceAll(':', '').toLowerCase(),
    certificate: certificate.toString(),
  })
  await assertTidy(rsa)
})

test("the manual's program works", async () => {
  const cwd = tempDir()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(root, join(cwd, 'node_modules/saip-agent'))
  symlinkSync(rootsFolder(maker), join(cwd, 'makers'))
  writeFileSync(join(cwd, 'sample.mjs'), samples('js')[0])
  const env = { SAIP_DIR: ecc.identity, SAIP_CHALLENGES: join(cwd, 'new') }
  assert.is(await output(process.execPath, ['sample.mjs'], { cwd, env }), `${ID} Infineon Test chip\n`)
})

test('a software key is refused, and each later step fails', async () => {
  const dir = tempDir()
  await createIdentity({ dir, id: ID })
  const { status, stdout, stderr } = await atFactory(samples('sh')[0], dir)
  includes({ status, stdout }, { status: 1, stdout: '' }, stderr)
  assert.match(stderr, /software key.*request is empty.*challenge is empty.*answer is empty/s)
})

test("a device's bundle has the device's steps alone, and a step takes only its own flags", async () => {
  const bundle = join(root, 'dist/targets/raspberry-pi/saip.cjs')
  const onDevice = (step, input) =>
    run(process.execPath, [bundle, 'attest', step, '--dir', ecc.identity], { input })
  const challenge = await createChallenge((await onDevice('request', '')).stdout, factory)
  assert.is((await checkAnswer((await onDevice('answer', challenge)).stdout, factory)).id, ID)
  assert.match((await onDevice('check', '')).stderr, 'one of request, answer')
  assert.not.match(readFileSync(bundle, 'utf8'), 'saip-challenges')
  assert.match((await saip(['attest', 'check', '--roots', 'x'])).stderr, '--roots is not for')
})

test('an answer passes once, even when it is checked many times at once', async () => {
  const answer = await answerOf(ecc, await challengeFor(ecc))
  const wrong = edited(answer, { proof: randomBytes(32).toString('base64') })
  await failsWith('SAIP_ATTEST_ANSWER', () => checkAnswer(wrong, factory), /is wrong/)
  await failsWith('SAIP_ATTEST_ANSWER', () => checkAnswer(answer, { challenges: tempDir() }), /--challenges/)
  const results = await Promise.allSettled(Array.from({ length: 8 }, () => checkAnswer(answer, factory)))
  assert.equal(results.map(({ value, reason }) => value?.id ?? reason.code).sort(), [
    ...Array(7).fill('SAIP_ATTEST_REPLAY'),
    ID,
  ])
  await failsWith('SAIP_ATTEST_REPLAY', () => checkAnswer(answer, factory), /already answered/)
  const { challenge } = JSON.parse(await challengeFor(ecc))
  await failsWith('SAIP_ATTEST_ANSWER', () => checkAnswer(edited(answer, { challenge }), factory), /is wrong/)
})

test('a challenge expires, and its time cannot be put off', async () => {
  const answer = await answerOf(ecc, await challengeFor(ecc))
  const later = edited(answer, { challenge: JSON.parse(answer).challenge.replace(/^/, '1') })
  const { now } = Date
  Date.now = () => now() + 602_000
  try {
    await failsWith('SAIP_ATTEST_EXPIRED', () => checkAnswer(answer, factory))
    await failsWith('SAIP_ATTEST_ANSWER', () => checkAnswer(later, factory), /is not in/)
  } finally {
    Date.now = now
  }
})

test('nobody on the way can have the chip vouch for another id or text', async () => {
  const request = await requestOf(ecc)
  const { id, txt } = JSON.parse(request)
  for (const change of [{ id: 'other.acme.example' }, { txt: `${txt}; dlg-max=9999` }]) {
    const challenge = await createChallenge(edited(request, change), factory)
    await failsWith('SAIP_ATTEST_INPUT', () => answerOf(ecc, challenge), /is for (other|another record)/)
    const answer = await answerOf(ecc, edited(challenge, { id, txt }))
    await failsWith('SAIP_ATTEST_ANSWER', () => checkAnswer(edited(answer, change), factory), /is wrong/)
  }
})

test("another TPM's certificate is refused", async () => {
  const ekCertificate = Buffer.from(pem(endorse(maker, p256().publicKey)))
  await failsWith('SAIP_ATTEST_CERTIFICATE', () => prove(ecc, { ekCertificate }), /another TPM's/)
  // Nor can the chip that has the certified key answer for a master key in the other.
  const [own, other] = [JSON.parse(await requestOf(rsa)), JSON.parse(await requestOf(ecc))]
  const challenge = await createChallenge(
    JSON.stringify({ ...other, certificates: own.certificates }),
    factory,
  )
  await failsWith(
    'SAIP_ATTEST_KEY',
    () => answerOf(rsa, edited(challenge, { txt: own.txt })),
    /not in this TPM/,
  )
  await failsWith('SAIP_ATTEST_CERTIFICATE', () => requestOf(ecc, { ek: 'rsa' }), /no certificate.*--ek-cert/)
  await Promise.all([rsa, ecc].map(assertTidy))
})

test('an imported key is refused, also if it lies about its attributes', async () => {
  ecc.write('key.pem', p256().privateKey.export({ type: 'sec1', format: 'pem' }))
  for (const line of [
    'createprimary -G ecc -c parent.ctx',
    'import -C parent.ctx -G ecc -i key.pem -u key.pub -r key.priv -a sign|userwithauth',
    'load -C parent.ctx -u key.pub -r key.priv -c key.ctx',
    'evictcontrol -c key.ctx 0x81000100',
  ]) {
    await ecc.tool(line)
    await ecc.tool('flushcontext -t')
  }
  const dir = tempDir()
  await createIdentity({ dir, id: ID, key: 'tpm', tpm: ecc.tcti, tpmAdopt: '0x81000100' })
  const request = await requestAttestation({ dir })
  await failsWith('SAIP_ATTEST_KEY', () => createChallenge(request, factory), /imported.*lacks fixedTPM/)
  const area = b64(JSON.parse(request).publicArea)
  area[7] |= 0x32
  const challenge = await createChallenge(edited(request, { publicArea: area.toString('base64') }), factory)
  await failsWith('SAIP_ATTEST_KEY', () => answerChallenge(challenge, { dir }), /not in this TPM/)
  await assertTidy(ecc)
})

test('P-256 works persisted or not, and an endorsement password is asked for', async () => {
  await ecc.tool('changeauth -c e sesame')
  const password = { tpmEndorsementPassword: 'sesame' }
  for (const persist of [false, true]) {
    if (persist) await ecc.tool('createek -G ecc -c 0x81010002 -P sesame')
    await failsWith('SAIP_TPM_ENDORSEMENT', () => prove(ecc), /needed.*SAIP_TPM_ENDORSEMENT_PASSWORD/)
    await failsWith('SAIP_TPM_ENDORSEMENT', () => prove(ecc, { tpmEndorsementPassword: 'no' }), /wrong/)
    const { tpm } = await prove(ecc, password)
    includes(tpm, { ek: 'ecc', issuer: 'CN=Plant', serial: 'c0ffee', certificate: pem(eccCertificate) })
    await assertTidy(ecc)
  }
  await ecc.tool('changeauth -c e -p sesame')
})

const sized = (bytes) => Buffer.concat([Buffer.of(bytes.length >> 8, bytes.length), bytes])
const TOOLS_HEADER = hex('badcc0de00000001')

test('tpm2-tools open our credentials, and we open theirs', async () => {
  for (const [tpm, handle] of [
    [rsa, '0x81010001'],
    [ecc, '0x81010002'],
  ]) {
    const text = await challengeFor(tpm)
    const { challenge, id, txt, credential, seed } = JSON.parse(text)
    const proofFor = (secret) => proofOf(secret, challenge, id, txt).toString('base64')
    tpm.write('ours', Buffer.concat([TOOLS_HEADER, sized(b64(credential)), sized(b64(seed))]))
    await tpm.tool('startauthsession --policy-session -S session')
    await tpm.tool('policysecret -S session -c e')
    await tpm.tool(`activatecredential -c 0x81008000 -C ${handle} -i ours -o secret -P session:session`)
    await tpm.tool('flushcontext session')
    const answer = JSON.stringify({
      attest: 'answer',
      version: 1,
      challenge,
      proof: proofFor(tpm.read('secret')),
    })
    assert.is((await checkAnswer(answer, factory)).txt, txt)

    tpm.write('secret', randomBytes(32))
    await tpm.tool(`readpublic -c ${handle} -o ek.pub`)
    await tpm.tool('readpublic -c 0x81008000 -n name')
    await tpm.tool(`makecredential -u ek.pub -s secret -n ${tpm.read('name').toString('hex')} -o theirs`)
    const theirs = tpm.read('theirs').subarray(TOOLS_HEADER.length)
    const end = 2 + theirs.readUInt16BE()
    const sealed = { credential: theirs.toString('base64', 2, end), seed: theirs.toString('base64', end + 2) }
    assert.is(JSON.parse(await answerOf(tpm, edited(text, sealed))).proof, proofFor(tpm.read('secret')))
  }
})

test('RSA works when it is not persisted', async () => {
  await rsa.tool('evictcontrol -c 0x81010001')
  assert.is((await prove(rsa)).tpm.ek, 'rsa')
  await assertTidy(rsa)
})

test("a key that follows from the chip's own template and nonce is found", async () => {
  await ecc.tool('readpublic -c 0x81010002 -o template -f tpmt')
  const template = ecc.read('template').fill(0, 58, 90).fill(0, 92)
  // With userWithAuth, which also spares the policy.
  template[7] |= 0x40
  await ecc.store('0x1c0000c', template)
  await ecc.store('0x1c0000b', Buffer.from('a nonce'))
  ecc.write('policy', template.subarray(10, 42))
  // The tools take a point as the C structure: two sizes, little-endian, each before 128 bytes.
  const point = Buffer.alloc(260)
  point[0] = point[130] = 32
  point.write('a nonce', 2)
  ecc.write('unique', point)
  const attributes =
    'fixedtpm|fixedparent|sensitivedataorigin|userwithauth|adminwithpolicy|restricted|decrypt'
  await ecc.tool(
    `createprimary -C e -G ecc256:aes128cfb -a ${attributes} -L policy -u unique -o own.pem -f pem`,
  )
  await ecc.tool('flushcontext -t')
  const ekCertificate = endorse(maker, createPublicKey(ecc.read('own.pem')))
  assert.is((await prove(ecc, { ekCertificate })).tpm.certificate, pem(ekCertificate))
  await assertTidy(ecc)
})

test.run()
