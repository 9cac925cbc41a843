import { createPublicKey, ECDH } from 'node:crypto'
import { existsSync, readFileSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { Sign1 } from '@auth0/cose'
import { decode, encode } from 'cborg'
import fc from 'fast-check'
import { readRecord, writeRecord } from 'saip-agent'
import { readIdentity } from 'saip-agent/node'
import { checkTranscript, signTranscript, verifyTranscript } from 'saip-agent/provenance'
import { dnsRecords, staticRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { BACKENDS, failsWith, includes, SEED, sha256, tempDir } from '../support/basics.js'
import { p256 } from '../support/certificates.js'
import { ed25519Key, ID, NAME, p256Key } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { handleRecords, handleZoneFile, sshAgent, testHandle } from '../support/handles.js'
import { mockDns } from '../support/mock-dns.js'
import { saip } from '../support/processes.js'
import { startSwtpm } from '../support/swtpm.js'
import { fileOf, jsonBytes, recordWith, TIME } from '../support/transcripts.js'

const RECORD = { ...recordWith([{ type: 'user', content: 'Why 21.5 °C?' }]), vcs: { revision: 'abc' } }
/** No encoder would write it so, and it must be verified as it is. */
const PAYLOAD = Buffer.from(`${JSON.stringify(RECORD, null, 3)}\r\n`)
const VENDORS = Buffer.from(`{"parentUuid":null,"sessionId":"s-9","timestamp":"${TIME}"}\n{"type":"user"}\n`)

const ana = testHandle('~ana.example')
const records = handleRecords(ana)

const running = []
test.after(() => Promise.all(running.map((stop) => stop())))

const partsOf = (envelope) => decode(envelope.subarray(1), { useMaps: true })
const envelopeOf = (parts) => Buffer.concat([Buffer.of(0xd2), encode(parts)])
const signed = async (payload = PAYLOAD, options = {}) =>
  (await signTranscript(payload, { signer: ana, ...options })).envelope
const reasonOf = async (envelope, options) =>
  (await verifyTranscript(envelope, { records, ...options })).reason
const recordsOf = ({ publicKey: pk }, more) => staticRecords({ [NAME]: writeRecord({ pk, ...more }) })

const keyObjectOf = (pk) => {
  if (pk.length === 32) {
    const x = Buffer.from(pk).toString('base64url')
    return createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } })
  }
  const point = ECDH.convertKey(pk, 'prime256v1', undefined, undefined, 'uncompressed')
  const [x, y] = [point.toString('base64url', 1, 33), point.toString('base64url', 33)]
  return createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } })
}

/** An envelope by the other library. `more` changes its protected header. */
const theirs = async (payload, more = [], { key = ana.privateKey, unprotected = [] } = {}) => {
  const header = new Map([[4, Buffer.from(ana.handle)], [3, 'application/json'], [1, -8], ...more])
  const given = [...header].filter(([, value]) => value !== undefined)
  return (await Sign1.sign(given, unprotected, payload, key)).encode()
}

test('a verdict gives the signer, the digest and the record, for each encoding, form and backend', async () => {
  for (const [payload, contentType] of [
    [PAYLOAD, 'application/json'],
    [Buffer.from(encode(RECORD)), 'application/cbor'],
  ])
    for (const detached of [false, true])
      for (const backend of BACKENDS) {
        // Files are framed where they lie, and bytes are copied.
        const given = (bytes) => (backend === 'node' ? bytes : { file: fileOf(bytes) })
        const envelope = await signed(given(payload), { detached })
        const options = { records, backend, payload: detached ? given(payload) : undefined }
        const verdict = await verifyTranscript(given(envelope), options)
        const sha = sha256(payload).toString('hex')
        includes(verdict, {
          verified: true,
          signer: ana.handle,
          key: ana.key,
          sha256: sha,
          detached,
          contentType,
        })
        includes(verdict.summary, { id: 'record-1', model: 'model-a', revision: 'abc' })
        assert.equal(JSON.parse(JSON.stringify(verdict.record())), RECORD)
        assert.ok(payload.equals(verdict.payload))
        includes(await checkTranscript(envelope), { valid: true, rule: 'envelope' })
      }
})

test('an independent COSE library verifies our envelopes, and refuses a changed payload', async () => {
  // Each has a length that CBOR writes in another way.
  for (const key of [ed25519Key(), p256Key()])
    for (const detached of [false, true])
      for (const payload of [Buffer.from('short'), VENDORS, PAYLOAD, Buffer.alloc(70_000, 'x')]) {
        const envelope = await signed({ file: fileOf(payload) }, { signer: { id: ID, ...key }, detached })
        const message = Sign1.decode(envelope)
        assert.equal(
          [message.alg, `${Buffer.from(message.kid)}`],
          [key.publicKey.length === 32 ? -8 : -7, ID],
        )
        assert.ok(detached ? message.payload === null : payload.equals(message.payload))
        const verify = (detachedPayload) => message.verify(keyObjectOf(key.publicKey), { detachedPayload })
        await verify(detached ? payload : undefined)
        assert.ok(await verify(payload.subarray(1)).catch((error) => error))
      }
})

test("we verify that library's envelopes, in EdDSA and ES256, attached and detached", async () => {
  const pair = p256()
  const point = pair.publicKey.export({ type: 'spki', format: 'der' }).subarray(-64)
  const publicKey = Buffer.of(2 + (point[63] & 1), ...point.subarray(0, 32))
  const asDevice = [
    [1, -7],
    [3, 50],
    [4, Buffer.from(ID)],
  ]
  for (const [envelope, options, signer] of [
    [await theirs(PAYLOAD), { records }, ana.handle],
    [await theirs(PAYLOAD, asDevice, { key: pair.privateKey }), { records: recordsOf({ publicKey }) }, ID],
  ]) {
    includes(await verifyTranscript({ file: fileOf(envelope) }, options), { signer, format: 'ietf-vac-v2.0' })
    const detached = envelopeOf(partsOf(envelope).with(2, null))
    includes(await verifyTranscript(detached, { ...options, payload: PAYLOAD }), { signer })
    assert.is(await reasonOf(detached, { ...options, payload: jsonBytes(RECORD) }), 'bad-signature')
  }
})

test("a vendor's file is signed as it is, and a broken record is not taken for one", async () => {
  const envelope = await signed(VENDORS)
  const verdict = await verifyTranscript(envelope, { records })
  includes(verdict, { verified: true, format: 'claude-jsonl', summary: undefined })
  assert.is(verdict.record(), undefined)
  includes(Object.fromEntries(partsOf(envelope)[1].get(100)), {
    'session-id': 's-9',
    'agent-vendor': 'anthropic',
    'timestamp-start': TIME,
  })
  for (const [payload, pattern] of [
    [jsonBytes({ ...RECORD, id: 5 }), /\.id is 5/],
    [jsonBytes({ version: '2.0.0', id: 'a' }), /\.created is missing/],
    [jsonBytes({ ...RECORD, version: '3.0.0-draft' }), /later revision/],
    [PAYLOAD.subarray(0, -9), /cut short/],
    [Buffer.from(`\ufeff${PAYLOAD}`, 'utf16le'), /UTF-16/],
    [envelope, /signed already/],
  ]) {
    await failsWith('SAIP_BAD_TRANSCRIPT', () => signed(payload), pattern)
    const asItIs = await verifyTranscript(await signed(payload, { format: 'own' }), { records })
    includes(asItIs, { verified: true, format: 'own', summary: undefined })
  }
  await failsWith('SAIP_BAD_TRANSCRIPT', () => signed(Buffer.alloc(0)), /empty/)
  await failsWith('SAIP_BAD_TRANSCRIPT', () => signed(VENDORS, { format: 'ietf-vac-v2.0' }), /more follows/)
  await failsWith('SAIP_BAD_OPTION', () => signed(VENDORS, { format: 'a b' }))
})

test('a payload that only claims to be a record is verified as none', async () => {
  const invalid = await verifyTranscript(await theirs(jsonBytes({ ...RECORD, id: 5 })), { records })
  includes(invalid, { verified: true, format: 'unknown', summary: undefined })
  assert.is(invalid.faults[0].path, '.id')
  const type = [[3, 'application/octet-stream; trace-format=ietf-vac-v2.0']]
  includes(await verifyTranscript(await theirs(VENDORS, type), { records }), { format: 'unknown' })
})

test('nothing in label 100 is believed, and its content-hash must be right', async () => {
  const changed = async (key, value) => {
    const parts = partsOf(await signed())
    parts[1].get(100).set(key, value)
    return envelopeOf(parts)
  }
  const verdict = await verifyTranscript(await changed('session-id', 'other'), { records })
  assert.is(verdict.summary.sessionId, 'session-1')
  includes(await verifyTranscript(await changed('trace-format', 'x'), { records }), {
    format: 'ietf-vac-v2.0',
  })
  for (const envelope of [
    await changed('content-hash', '0'.repeat(64)),
    await changed('content-hash-alg', 'md5'),
  ]) {
    assert.is(await reasonOf(envelope), 'hash-mismatch')
    assert.is((await checkTranscript(envelope)).faults[0].path, '.unprotected[100].content-hash')
  }
  assert.is(
    (await checkTranscript(await changed('session-id', 5))).faults[0].path,
    '.unprotected[100].session-id',
  )
  assert.is(await reasonOf(await signed(), { payload: VENDORS }), 'hash-mismatch')
})

test('a key that is revoked, replaced, expired or compromised never verifies', async () => {
  const key = ed25519Key()
  const [byDevice, byHandle] = [await signed(PAYLOAD, { signer: { id: ID, ...key } }), await signed()]
  const compromised = testHandle(ana.handle, { params: 'kid=old; status=compromised' })
  const now = Math.floor(Date.now() / 1000)
  for (const [envelope, options, reason] of [
    [byDevice, { records: recordsOf(key, { exp: now + 3600 }) }, undefined],
    [byDevice, { records: recordsOf(key, { exp: now - 10 }) }, 'key-expired'],
    [byDevice, { records: staticRecords({}) }, 'no-key'],
    [byDevice, { records: staticRecords({ [NAME]: 'v=saip1; pk=' }) }, 'no-key'],
    [byDevice, { records: recordsOf(ed25519Key()) }, 'bad-signature'],
    [byDevice, { records: recordsOf(p256Key()) }, 'bad-signature'],
    [byDevice, { records: recordsOf(key), requireDnssec: true }, 'no-dnssec'],
    [byHandle, { records: staticRecords({}) }, 'no-key'],
    [byHandle, { records: handleRecords(ana, compromised) }, 'key-compromised'],
    [byHandle, { records: handleRecords(testHandle(ana.handle, { seedText: 'new' })) }, 'bad-signature'],
    [byHandle, { requireDnssec: true }, 'no-dnssec'],
    [byHandle, { signers: ['~Ana.example', ID] }, undefined],
    [byHandle, { signers: ['ana.example'] }, 'wrong-signer'],
    [byHandle, { signers: [] }, 'wrong-signer'],
  ])
    includes(await verifyTranscript(envelope, { records, ...options }), { verified: !reason, reason })
})

test('DNS that does not answer is an error', async () => {
  const dns = await mockDns(() => ({ flags: 2 }))
  const failing = dnsRecords({ servers: [dns.server] })
  for (const signer of [ana, { id: ID, ...ed25519Key() }]) {
    const envelope = await signed(PAYLOAD, { signer })
    await failsWith('SAIP_DNS_UNAVAILABLE', () => verifyTranscript(envelope, { records: failing }))
  }
})

test('an envelope outside the profile is refused with its cause', async () => {
  const good = await signed()
  const withHeader = (...more) =>
    envelopeOf(
      partsOf(good).with(0, encode(new Map([...decode(partsOf(good)[0], { useMaps: true }), ...more]))),
    )
  const later = new Map([[100, { 'trace-format': 'ietf-vac-v3.0' }]])
  for (const [envelope, pattern] of [
    [PAYLOAD, /tag of COSE_Sign1/],
    [good.subarray(1), /tag of COSE_Sign1/],
    [good.subarray(0, -1), /cut short/],
    [Buffer.concat([good, Buffer.of(0)]), /more follows/],
    [envelopeOf([...partsOf(good), 1]), /must hold/],
    [envelopeOf(partsOf(good).with(1, new Map([[4, Buffer.from(ID)]]))), /protected header alone/],
    [envelopeOf(partsOf(good).with(1, new Map([[9, Buffer.alloc(70_000)]]))), /over the limit/],
    [withHeader([1, 5]), /algorithm is 5/],
    [withHeader([2, [99]]), /critical/],
    [withHeader([4, Buffer.from('\x1b[2J')]), /kid "\\u\{1b\}\[2J" is neither/],
    [await theirs(PAYLOAD, [[4, undefined]]), /no kid/],
    [await theirs(PAYLOAD, [[3, undefined]]), /no content type/],
    [envelopeOf(partsOf(await theirs(PAYLOAD, [[4, undefined]])).with(1, later)), /later revision/],
    [await theirs(jsonBytes({ ...RECORD, version: '3.0.0' })), /later revision/],
  ])
    await failsWith('SAIP_BAD_TRANSCRIPT', () => verifyTranscript(envelope, { records }), pattern)
  assert.is(
    await reasonOf(
      await theirs(PAYLOAD, [[1, -8]]).then((bytes) => envelopeOf(partsOf(bytes).with(3, Buffer.alloc(3)))),
    ),
    'bad-signature',
  )
  await failsWith(
    'SAIP_BAD_OPTION',
    async () => reasonOf(await signed(PAYLOAD, { detached: true })),
    /--payload/,
  )

  const huge = fileOf('')
  truncateSync(huge, 2 ** 30)
  await failsWith('SAIP_TOO_LARGE', () => signed({ file: huge }))
  await failsWith('SAIP_TOO_LARGE', () => reasonOf({ file: huge }))
})

test('fuzz: a mutated envelope verifies only with the same signer and payload', async () => {
  const good = await signed()
  await fc.assert(
    fc.asyncProperty(
      fc.nat(good.length - 1),
      fc.nat(1),
      fc.uint8Array({ maxLength: 2 }),
      async (at, cut, added) => {
        const envelope = Buffer.concat([good.subarray(0, at), added, good.subarray(at + cut)])
        const isClear = (error) => assert.match(`${error.code}`, /^SAIP_/, error.stack)
        await checkTranscript(envelope).catch(isClear)
        const verdict = await verifyTranscript(envelope, { records }).catch(isClear)
        if (verdict?.verified) assert.ok(PAYLOAD.equals(verdict.payload) && verdict.signer === ana.handle)
      },
    ),
    { seed: SEED, numRuns: Number(process.env.FUZZ ?? 400) },
  )
})

test('the command signs in a TPM, with ES256 that the other library verifies', async () => {
  const tpm = await startSwtpm()
  running.push(tpm.powerOff)
  const { dir, zone } = await enrol('--key', 'tpm', '--tpm', tpm.tcti)
  const out = join(tempDir(), 'signed.cose')
  includes(await saip(['transcript', 'sign', fileOf(PAYLOAD), '--dir', dir, '--out', out]), { status: 0 })
  const { stdout } = await saip(['transcript', 'verify', out, '--zone', zone, '--json'])
  includes(JSON.parse(stdout), { verified: true, signer: ID, algorithm: 'ES256', payload: undefined })
  await Sign1.decode(readFileSync(out)).verify(
    keyObjectOf(readRecord((await readIdentity({ dir })).record).pk),
  )
})

test('the command signs through ssh-agent, says what to do past its limit, and loses no file', async () => {
  const agent = await sshAgent(ana)
  running.push(agent.stop)
  const [small, large] = [fileOf(PAYLOAD), fileOf(Buffer.alloc(300_000, 'x'))]
  const [out, refused, taken] = ['a.cose', 'b.cose', 'payload'].map((name) => join(tempDir(), name))
  const sign = (file, to) =>
    saip(['transcript', 'sign', file, '--handle', ana.handle, '--out', to], { env: agent.env })
  const [done, tooLarge, overInput] = await Promise.all([
    sign(small, out),
    sign(large, refused),
    sign(small, small),
  ])
  assert.equal([done.status, tooLarge.status, overInput.status], [0, 1, 1])
  assert.match(tooLarge.stderr, /ssh-agent signs at most.*--key/)
  assert.ok(!existsSync(refused) && PAYLOAD.equals(readFileSync(small)))
  includes(await verifyTranscript({ file: out }, { records }), { signer: ana.handle })

  const stranger = handleZoneFile(testHandle(ana.handle, { seedText: 'other' }))
  const failed = await saip(['transcript', 'verify', out, '--zone', stranger, '--out', taken])
  assert.equal([failed.status, existsSync(taken)], [1, false])
  assert.match(failed.stdout, 'It does not verify (bad-signature)')
})

test.run()
