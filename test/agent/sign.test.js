import { readHeader, readNonce, writeRecord } from 'saip-agent'
import * as node from 'saip-agent/node'
import * as portable from 'saip-agent/portable'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { makeSigner } from '../../dist/agent/signer.js'
import { chooseBackend } from '../../dist/crypto/choose.js'
import { BACKENDS, failsWith, includes, sha256 } from '../support/basics.js'
import {
  AUDIENCE,
  ed25519Key,
  ID,
  INTENT,
  makeDevice,
  p256Key,
  recordOf,
  verifierFor,
} from '../support/device.js'

const url = `https://${AUDIENCE}/telemetry/submit`

for (const backend of BACKENDS) {
  test(`${backend}: each request has a fresh key and nonce, and every backend verifies it`, async () => {
    const { seed, publicKey } = portable.generateKey()
    const device = await makeDevice({ key: seed, record: recordOf({ publicKey }), backend })
    seed.fill(0)
    const requests = await Promise.all(Array.from({ length: 300 }, () => device.request()))
    const headers = requests.map((request) => readHeader(request.headers.SAIP))
    for (const part of [
      (h) => `${h.rpk}`,
      (h) => readNonce(h.nonce).message,
      (h) => readNonce(h.nonce).attempt,
    ]) {
      assert.is(new Set(headers.map(part)).size, 300)
    }
    for (const other of BACKENDS) {
      const verifier = verifierFor(device.record, { backend: other })
      for (const request of requests.slice(-10)) includes(await verifier.verify(request), { class: 3 })
    }
  })

  test(`${backend}: a closed key cannot make its signature`, async () => {
    const pair = (await chooseBackend(backend)).keyPair()
    const before = `${pair.sign(sha256(''))}`
    pair.close()
    const after = await (async () => `${pair.sign(sha256(''))}`)().catch(() => 'refused')
    assert.is.not(after, before)
  })
}

test('the rolling key is wiped before the master key is awaited, and when a request is bad', async () => {
  const backend = await chooseBackend('node')
  const events = []
  const master = ed25519Key()
  const key = { ...master, sign: (message) => events.push('master') && master.sign(message) }
  const watched = { ...backend, keyPair: () => ({ ...backend.keyPair(), close: () => events.push('wiped') }) }
  const agent = makeSigner(watched, { id: ID, record: recordOf(master), key })
  await agent.sign({ url })
  await failsWith('SAIP_BAD_REQUEST', () => agent.sign({ url, method: 'G ET' }))
  assert.equal(events, ['wiped', 'master', 'master', 'wiped'])
})

test('an asynchronous P-256 master key works in both agents, but not in direct mode', async () => {
  const key = p256Key()
  const options = { id: ID, record: recordOf(key), key }
  for (const { createAgent } of [node, portable]) {
    const headers = await (await createAgent(options)).sign({ url })
    includes(
      await verifierFor(options.record).verify({ method: 'GET', path: '/telemetry/submit', headers }),
      { class: 3 },
    )
    await failsWith('SAIP_BAD_OPTION', () => createAgent({ ...options, mode: 'direct' }))
  }
})

test('every kind of body is signed as its bytes', async () => {
  const { agent } = await makeDevice()
  const digest = async (body) => readNonce(readHeader((await agent.sign({ url, body })).SAIP).nonce).digest
  const padded = new Uint8Array([0, 0xc3, 0xa9, 0])
  for (const body of [
    'é',
    padded.subarray(1, 3),
    padded.slice(1, 3).buffer,
    new DataView(padded.buffer, 1, 2),
  ]) {
    assert.is(await digest(body), sha256('é').toString('base64url'))
  }
  for (const body of [undefined, null, '', new Uint8Array()])
    assert.is(await digest(body), sha256('').toString('base64url'))
})

test('the audience is the host: lower case, punycode, and no port, brackets or trailing dot', async () => {
  const { agent } = await makeDevice()
  const hosts = { 'Bücher.Example.:8443': 'xn--bcher-kva.example', '[2001:DB8:0::1]:80': '2001:db8::1' }
  for (const [host, audience] of Object.entries(hosts)) {
    const headers = await agent.sign({ url: `https://${host}/telemetry/a` })
    assert.is(readNonce(readHeader(headers.SAIP).nonce).audience, audience)
  }
})

test('attempts at one message share its id and nothing else', async () => {
  const device = await makeDevice()
  const verifier = verifierFor(device.record)
  const message = 'AAAAbbbbCCCC-_09'
  for (let i = 0; i < 2; i++)
    includes(await verifier.verify(await device.request({ message })), { class: 3, message })
})

test('a path outside the intent is refused before any signing, unless the caller insists', async () => {
  const master = ed25519Key()
  let signatures = 0
  const device = await makeDevice({
    key: { ...master, sign: (message) => ++signatures && master.sign(message) },
  })
  const error = await failsWith(
    'SAIP_OUTSIDE_INTENT',
    () => device.request({ path: '/admin?token=hunter2' }),
    /aloi-scope=\/telemetry/,
  )
  assert.not.match(error.message, 'hunter2')
  await failsWith('SAIP_OUTSIDE_INTENT', () => device.request({ path: '/telemetry/DEBUG' }), /aloi-exclude/)
  assert.is(signatures, 0)
  const forced = await device.request({ path: '/admin', force: true })
  includes(await verifierFor(device.record).verify(forced), { class: 3, violation: 'scope-exceeded' })
})

test('the declared User-Agent comes with the header', async () => {
  const device = await makeDevice({ fields: { intent: { ...INTENT, userAgent: 'Acme/2.0 (a=b)' } } })
  const request = await device.request()
  assert.is(request.headers['User-Agent'], 'Acme/2.0 (a=b)')
  includes(await verifierFor(device.record).verify(request), { class: 3, violation: undefined })
})

test("a caller's mistake is an error with a code, and never a header", async () => {
  const { agent, key, record } = await makeDevice({ fields: { intent: undefined } })
  const requests = [
    {},
    { url: '/relative' },
    { url, method: 'PO"ST' },
    { url, body: { celsius: 1 } },
    { url, path: '/a b' },
    { url, path: `/${'a'.repeat(8192)}` },
    { url, audience: 'a"; x="y' },
    { url, message: 'short' },
  ]
  for (const request of requests) await failsWith('SAIP_BAD_REQUEST', () => agent.sign(request))

  for (const { createAgent } of [node, portable]) {
    const create = (options) => createAgent({ id: ID, record, key, ...options })
    await failsWith('SAIP_BAD_ID', () => create({ id: 'A' }))
    await failsWith('SAIP_BAD_RECORD', () => create({ record: 'v=spf1' }))
    await failsWith('SAIP_BAD_RECORD', () => create({ record: { pk: key.publicKey } }))
    await failsWith('SAIP_BAD_KEY', () => create({ key: new Uint8Array(64) }))
    await failsWith('SAIP_KEY_MISMATCH', () =>
      create({ record: writeRecord({ pk: ed25519Key().publicKey }) }),
    )
    await failsWith('SAIP_KEY_MISMATCH', () => create({ delegation: 'a"; x="y' }))
    await failsWith('SAIP_BAD_REQUEST', async () => (await create({ now: () => Number.NaN })).sign({ url }))
    await failsWith(
      'SAIP_BAD_KEY',
      async () => (await create({ key: { ...key, sign: () => new Uint8Array(71) } })).sign({ url }),
      /DER/,
    )
  }
  await failsWith('SAIP_BAD_BACKEND', () => node.createAgent({ id: ID, record, key, backend: 'quantum' }))
})

test('closing releases the key once, and ends signing', async () => {
  let closed = 0
  const { agent } = await makeDevice({ key: { ...ed25519Key(), close: () => void closed++ } })
  await Promise.all([agent.close(), agent.close()])
  assert.is(closed, 1)
  await failsWith('SAIP_CLOSED', () => agent.sign({ url }))
})

test('libsodium is the default where it is installed, and the environment can choose another', () => {
  assert.is(chooseBackend().name, 'sodium')
  process.env.SAIP_BACKEND = 'node'
  assert.is(chooseBackend().name, 'node')
  delete process.env.SAIP_BACKEND
})

test.run()
