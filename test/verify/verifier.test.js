import { Point } from '@noble/ed25519'
import { claimsOf, planDelegation, planRequest, webPlatform, writeRecord } from 'saip-agent'
import { createVerifier, memoryState, refusalFor, staticRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { BACKENDS, failsWith, hex, includes, sha256, sleep, vectors } from '../support/basics.js'
import {
  AUDIENCE,
  ed25519Key,
  ID,
  INTENT,
  makeDevice,
  NAME,
  p256Key,
  recordOf,
  verifierFor,
} from '../support/device.js'

const T = 1_790_000_000
const at = (seconds) => () => seconds * 1000

/** A request made with the core alone, as no honest agent would make it. */
const forge = async (record, { rpk, sign, master, claims }) => {
  const request = { method: 'GET', path: '/telemetry/a', audience: AUDIENCE, body: new Uint8Array(), ts: T }
  const nonce = { message: 'A'.repeat(16), attempt: 'A'.repeat(8) }
  const plan = planRequest(
    webPlatform(sha256),
    { ...claimsOf(ID, record, sha256), ...claims },
    { ...request, ...nonce, rpk },
  )
  const [rcert, macProof] = await Promise.all(
    [plan.rcert, plan.macProof].map((message) => message && master.sign(message)),
  )
  return { ...request, headers: { SAIP: plan.header(await sign(plan.sig), rcert, macProof) } }
}

test('a verdict names the sender only once it is proven', async () => {
  const device = await makeDevice({ now: at(T) })
  const verifier = verifierFor(device.record, { now: at(T) })
  const request = await device.request()
  includes(await verifier.verify({ ...request, body: 'other' }), {
    class: 1,
    step: 10,
    id: undefined,
    message: undefined,
    claimedId: ID,
  })
  const verdict = await verifier.verify(request)
  includes(verdict, {
    class: 3,
    id: ID,
    ts: T,
    bound: true,
    delegated: false,
    dnssec: false,
    record: device.record,
  })
  includes(await verifier.verify(request), { class: 1, reason: 'replay', id: ID, message: verdict.message })
})

test('headers may come in any of the usual shapes, but only one SAIP header', async () => {
  const device = await makeDevice()
  const request = await device.request()
  const { SAIP } = request.headers
  const reasonFor = async (headers) =>
    (await verifierFor(device.record).verify({ ...request, headers })).reason
  for (const headers of [{ saip: SAIP }, { sAiP: [SAIP] }, new Headers({ SAIP })])
    assert.is(await reasonFor(headers), undefined)
  for (const headers of [
    { saip: [SAIP, SAIP] },
    { saip: SAIP, SAIP },
    new Headers([
      ['saip', SAIP],
      ['saip', SAIP],
    ]),
  ]) {
    assert.is(await reasonFor(headers), 'malformed')
  }
  for (const headers of [{}, { saip: undefined }, new Headers()])
    assert.is(await reasonFor(headers), 'anonymous')
})

test('the body is read only after the signatures hold, and a parsed one is explained', async () => {
  const device = await makeDevice()
  const request = await device.request()
  let reads = 0
  const body = async () => ++reads && request.body
  const verifier = verifierFor(device.record)
  includes(await verifier.verify({ ...request, body, path: '/telemetry/b' }), { reason: 'bad-rcert' })
  assert.is(reads, 0)
  assert.match((await verifier.verify({ ...request, body: { parsed: true } })).detail, /raw body/)
  includes(await verifier.verify({ ...request, body: () => Promise.reject(new Error('reset')) }), {
    reason: 'body-mismatch',
  })
  includes(await verifier.verify({ ...request, body }), { class: 3 })
})

test('DNS is not asked about a request that is stale or meant for another', async () => {
  const device = await makeDevice({ now: at(T) })
  const records = () => assert.unreachable('asked')
  const verify = async (options, more) =>
    createVerifier({ audience: AUDIENCE, records, ...options }).verify(await device.request(more))
  includes(await verify({ now: at(T + 11), window: 10 }), { reason: 'stale' })
  includes(await verify({ now: () => Number.NaN }), { reason: 'stale' })
  includes(await verify({ now: at(T) }, { audience: 'other.example' }), { reason: 'wrong-audience' })
  includes(await verify({ now: at(T + 10), window: 10 }), { reason: 'dns-unavailable' })
})

test('the record that gets furthest gives the verdict, whatever the order', async () => {
  const device = await makeDevice()
  const ladder = [
    ['v=spf1', 'no-record'],
    ['v=saip1', 'bad-record'],
    [recordOf(device.key, { exp: 1 }), 'record-expired'],
    [recordOf(ed25519Key()), 'bad-rcert'],
    [recordOf(device.key, { mac: 'B8:27:EB:00:00:01', macType: 'real' }), 'mac-mismatch'],
    [recordOf(device.key, { macType: 'real' }), 'bad-mac-proof'],
    [recordOf(device.key, { intent: { purpose: 'api' } }), 'aloi-hash-mismatch'],
    [recordOf(device.key, { ip: ['192.0.2.1'] }), 'network-mismatch'],
    [device.record, undefined],
  ]
  for (const [i, [, reason]] of ladder.entries()) {
    const records = ladder.slice(0, i + 1).map(([text]) => text)
    for (const order of [records, records.toReversed()]) {
      includes(await verifierFor(order).verify(await device.request({ source: '192.0.2.2' })), { reason })
    }
  }
  const nine = [...ladder.map(([text]) => text), `${device.record}; x=1`]
  includes(await verifierFor(nine).verify(await device.request()), { reason: 'bad-record' })
})

for (const backend of BACKENDS) {
  test(`${backend}: a rolling key that anyone can sign for is refused`, async () => {
    const master = ed25519Key()
    const record = recordOf(master)
    // Under the neutral point, R = B and S = 1 satisfy the equation for every message.
    const sign = () => Buffer.concat([Point.BASE.toBytes(), hex('01'.padEnd(64, '0'))])
    for (const rpk of [hex('01'.padEnd(64, '0')), hex(`ee${'ff'.repeat(30)}7f`), hex('02'.padEnd(64, '0'))]) {
      const request = await forge(record, { rpk, sign, master })
      includes(await verifierFor(record, { backend, now: at(T) }).verify(request), {
        reason: 'bad-signature',
      })
    }
  })

  test(`${backend}: a signature with the group's order added to S is refused`, async () => {
    const master = ed25519Key()
    const record = recordOf(master)
    const sign = async (message) => {
      const signature = await master.sign(message)
      const s = BigInt(`0x${signature.subarray(32).reverse().toString('hex')}`) + Point.CURVE().n
      return Buffer.concat([signature.subarray(0, 32), hex(s.toString(16).padStart(64, '0')).reverse()])
    }
    const verifier = verifierFor(record, { backend, now: at(T) })
    includes(await verifier.verify(await forge(record, { sign, master })), { reason: 'bad-signature' })
    includes(await verifier.verify(await forge(record, { sign: master.sign, master })), { class: 3 })
  })
}

test('a P-256 key cannot sign directly', async () => {
  const master = p256Key()
  const record = recordOf(master)
  const verdict = await verifierFor(record, { now: at(T) }).verify(
    await forge(record, { sign: master.sign, master }),
  )
  includes(verdict, { reason: 'bad-signature' })
})

test('a MAC that the record does not name is proven as virtual or real by its value', async () => {
  const key = ed25519Key()
  const verifier = verifierFor(writeRecord({ pk: key.publicKey, intent: INTENT }))
  const reasonFor = async (fields) =>
    (await verifier.verify(await (await makeDevice({ key, fields })).request())).reason
  assert.is(await reasonFor({}), undefined)
  assert.is(await reasonFor({ mac: 'B8:27:EB:00:00:01', macType: 'real' }), undefined)
  assert.is(await reasonFor({ mac: 'B8:27:EB:00:00:01' }), 'bad-mac-proof')
})

test('delegation, between keys of either type, holds to the second and only for its id', async () => {
  for (const [master, key] of [
    [ed25519Key(), p256Key()],
    [p256Key(), ed25519Key()],
  ]) {
    const record = recordOf(master, { dlgMax: 60 })
    const verify = async (ts, { id = ID, signer = master, ...more } = {}) => {
      const plan = planDelegation(id, {
        key: key.publicKey,
        from: T,
        until: T + 60,
        scope: ['/telemetry/s*'],
        ...more,
      })
      const device = await makeDevice({
        key,
        record,
        delegation: plan.token(await signer.sign(plan.message)),
        now: at(ts),
      })
      return verifierFor(record, { now: at(T) }).verify(await device.request())
    }
    for (const ts of [T, T + 60]) includes(await verify(ts), { class: 3, delegated: true })
    const bad = [
      [T - 1],
      [T + 61],
      [T, { until: T + 61 }],
      [T, { id: 'b.acme.example' }],
      [T, { signer: key }],
      [T, { scope: ['/x'] }],
    ]
    for (const args of bad) includes(await verify(...args), { reason: 'bad-delegation' })
  }
})

test('network binding by ip, asn and the vendor record', async () => {
  const classFor = async (fields, source, { vendor = [], ...options } = {}) => {
    const device = await makeDevice({ fields })
    const records = staticRecords({ [NAME]: device.record, '_saip.acme.example': vendor })
    return (
      await createVerifier({ audience: AUDIENCE, records, ...options }).verify(
        await device.request({ source }),
      )
    ).class
  }
  const ip = ['192.0.2.0/24', 'fe80::/10']
  const lookupAsn = async (address) => ({ '198.51.100.1': 64500 })[address]
  const cases = [
    [3, { ip }, undefined],
    [3, { ip }, 'fe80::1%eth0'],
    [2, { ip }, 'unknown'],
    [2, { ip }, '192.0.2.0/24'],
    [1, { ip }, '198.51.100.1', { requireNetwork: true }],
    [3, {}, '198.51.100.1', { vendor: ['v=saip1; ip=192.0.2.1'] }],
    [3, { ip, asn: [1] }, '198.51.100.1'],
    [3, { ip }, '198.51.100.1', { vendor: ['v=saip1; asn=1'] }],
    [3, { asn: [64500] }, '::ffff:198.51.100.1', { lookupAsn }],
    [2, { asn: [64500] }, '198.51.100.2', { lookupAsn }],
    [2, { asn: [64500] }, '198.51.100.1', { lookupAsn: () => assert.unreachable() }],
    [3, { ip }, '198.51.100.1', { lookupAsn, vendor: ['v=saip1; ip=::1', 'v=saip1; asn=64500'] }],
    [2, { ip }, '198.51.100.1', { vendor: ['v=saip1; ip=0.0.0.0/0; exp=1', 'v=saip1; ip=0.0.0.0/0; bad'] }],
  ]
  for (const [expected, ...args] of cases) assert.is(await classFor(...args), expected, JSON.stringify(args))
})

test('a vendor record that cannot be had is never a reason to refuse for good', async () => {
  const device = await makeDevice({ fields: { ip: ['192.0.2.1'] } })
  const records = async (name) => (name === NAME ? { records: [device.record] } : assert.unreachable('down'))
  const verify = async (options) =>
    createVerifier({ audience: AUDIENCE, records, ...options }).verify(
      await device.request({ source: '::1' }),
    )
  includes(await verify(), { class: 2, reason: 'network-mismatch' })
  includes(await verify({ requireNetwork: true }), { class: 1, reason: 'dns-unavailable' })
})

test('the first violation is reported with what was declared and attempted', async () => {
  const device = await makeDevice({
    fields: { intent: { ...INTENT, userAgent: 'A/1', expires: T } },
    now: at(T),
  })
  const late = await makeDevice({ key: device.key, record: device.record, now: at(T + 1) })
  const verify = async (sender, more) => {
    const { headers, ...request } = await sender.request({ force: true, ...more })
    return verifierFor(device.record, { now: at(T) }).verify({ ...request, headers: { SAIP: headers.SAIP } })
  }
  includes(await verify(late, { path: '/x?y' }), {
    violation: 'scope-exceeded',
    declared: '/telemetry/*',
    attempted: '/x?y',
  })
  includes(await verify(late, { path: '/telemetry/debug' }), {
    violation: 'exclusion-breach',
    declared: '/telemetry/debug',
  })
  includes(await verify(late), { violation: 'aloi-expired', declared: `${T}`, attempted: `${T + 1}` })
  includes(await verify(device), { violation: 'ua-mismatch', declared: 'A/1', attempted: '' })
  includes(await verify(device, { method: 'PUBLISH' }), { class: 3, violation: undefined })
})

test('DNSSEC and a bound nonce can be required', async () => {
  const device = await makeDevice()
  includes(await verifierFor(device.record, { requireDnssec: true }).verify(await device.request()), {
    reason: 'no-dnssec',
  })
  const plain = vectors.verify.find(({ name }) => name === 'plain SAIP nonce')
  includes(await verifierFor([], { requireBound: true, now: at(plain.now) }).verify(plain), {
    reason: 'unbound',
  })
})

test('of 50 simultaneous copies of one request, exactly one is accepted', async () => {
  const device = await makeDevice()
  const records = async () => sleep(1, { records: [device.record] })
  const verifier = createVerifier({ audience: AUDIENCE, records })
  const request = await device.request()
  const verdicts = await Promise.all(
    Array.from({ length: 50 }, () => verifier.verify({ ...request, body: () => sleep(1, request.body) })),
  )
  assert.equal(verdicts.map(({ reason }) => reason ?? 'accepted').sort(), [
    'accepted',
    ...Array(49).fill('replay'),
  ])
})

test('no other spelling, slow body or step of the clock lets a replay in', async () => {
  let now = T
  const device = await makeDevice({ now: () => now * 1000 })
  const verifier = verifierFor(device.record, { now: () => now * 1000 })
  const request = await device.request()
  includes(await verifier.verify(request), { class: 3 })
  now = T + 300
  includes(
    await verifier.verify({ ...request, headers: { SAIP: request.headers.SAIP.replaceAll('=="', '"') } }),
    { reason: 'replay' },
  )
  includes(await verifier.verify({ ...request, body: () => ++now && request.body }), { reason: 'stale' })
  includes(await verifier.verify(await device.request()), { class: 3 })
  now = T + 100
  includes(await verifier.verify(request), { reason: 'state-unavailable' })
  includes(await verifier.verify(await device.request()), { class: 3 })
})

test('a full memory of nonces refuses rather than forgets, and one id cannot fill it', async () => {
  let seconds = T
  const now = () => seconds * 1000
  const { key, record } = await makeDevice()
  const verifier = createVerifier({
    audience: AUDIENCE,
    records: () => ({ records: [record] }),
    state: memoryState({ maxNonces: 20 }),
    now,
  })
  const send = async (n) =>
    verifier.verify(await (await makeDevice({ id: `d${n}.example`, key, record, now })).request())
  const reasons = []
  for (let n = 0; n < 11; n++) for (let i = 0; i < 3; i++) reasons.push((await send(n)).reason)
  const full = 'state-unavailable'
  assert.equal(reasons, [...Array(10).fill([undefined, undefined, full]).flat(), full, full, full])
  seconds += 301
  includes(await send(0), { class: 3 })
})

test('a refusal has the status and headers of the protocol', () => {
  const { status, headers } = refusalFor({
    class: 1,
    reason: 'aloi-hash-mismatch',
    violation: 'aloi-hash-mismatch',
    declared: 'a;"%',
    attempted: 'é\r\n',
  })
  assert.is(status, 401)
  includes(headers, {
    'SAIP-Result': 'class=1; reason=aloi-hash-mismatch',
    'WWW-Authenticate': 'SAIP',
    'SAIP-Violation': 'aloi-hash-mismatch; declared=a%3B%22%25; attempted=%C3%A9%0D%0A; penalty=warning',
  })
  assert.ok(Date.parse(headers.Date))
  for (const reason of ['dns-unavailable', 'state-unavailable'])
    assert.is(refusalFor({ class: 1, reason }).status, 503)
})

test('bad options throw at once', async () => {
  const bad = [
    { audience: [] },
    { audience: 'https://a.example' },
    { audience: 'a.example:443' },
    { window: Number.NaN },
    { window: '300' },
    { records: {} },
  ]
  for (const options of bad) await failsWith('SAIP_BAD_OPTION', () => verifierFor([], options))
  await failsWith('SAIP_BAD_OPTION', () => createVerifier())
})

test('a source that went missing, as after a reset, does not escape the network binding', async () => {
  const device = await makeDevice({ fields: { ip: ['192.0.2.1'] } })
  includes(await verifierFor(device.record).verify({ ...(await device.request()), source: undefined }), {
    class: 2,
  })
})

test('a slow body does not outlast a revocation', async () => {
  for (const [left, reason] of [
    [0, 'no-record'],
    [1, undefined],
  ]) {
    let now = T
    const device = await makeDevice({ now: at(T) })
    const records = [device.record]
    const request = await device.request()
    const body = () => {
      now += 30
      records.length = left
      return request.body
    }
    const verifier = createVerifier({
      audience: AUDIENCE,
      records: () => ({ records }),
      now: () => now * 1000,
    })
    includes(await verifier.verify({ ...request, body }), { reason })
  }
})

test.run()
