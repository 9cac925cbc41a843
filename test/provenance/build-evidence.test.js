// Signed files under pinned keys. FUZZ=100000 is the long run.

import { ECDH } from 'node:crypto'
import { readFileSync, truncateSync, writeFileSync } from 'node:fs'
import fc from 'fast-check'
import { appraiseBuild } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes, SEED } from '../support/basics.js'
import { testHandle } from '../support/handles.js'
import { output } from '../support/processes.js'
import { BUILDER, hexOf, resource, saved, statementOf, testKey } from '../support/statements.js'

const [builder, vendor, stranger] = [testKey(), testKey('ec'), testKey()]
const [FIRMWARE, RADIO, COMMIT] = [resource('firmware.bin'), resource('radio.a'), 'c0ffee'.padEnd(40, '1')]
const REPOSITORY = 'https://git.acme.example/fw'
const SOURCE = { uri: `git+${REPOSITORY}@refs/heads/main`, digest: { gitCommit: COMMIT } }

const built = (options, key = builder) =>
  key.seal(statementOf(FIRMWARE, { inputs: [SOURCE, RADIO], ...options }))
const vouched = (subject = RADIO, key = vendor, options = {}) => key.seal(statementOf(subject, options))

const appraise = (envelopes, options) =>
  appraiseBuild({
    digest: `sha256:${FIRMWARE.digest.sha256}`,
    evidence: envelopes.map((envelope) => saved(envelope)),
    builders: [{ id: BUILDER, signer: builder.signer }],
    inputs: [vendor.signer],
    depth: 'transitive',
    ...options,
  })
const pinning = (key) => ({ builders: [{ id: BUILDER, signer: { key } }] })

/** Asserts the same verdict in both orders of the files, and gives it. */
const gives = async (envelopes, verified_depth, failures = [], unresolved = [], options = {}) => {
  const expected = { outcome: failures.length ? 'reject' : 'accept', verified_depth, failures, unresolved }
  includes(await appraise(envelopes.toReversed(), options), expected)
  const result = await appraise(envelopes, options)
  includes(result, expected)
  assert.equal([!result.contradicted.length, !result.missing.length], [!failures.length, !unresolved.length])
  return result
}
const UNBUILT = ['surface', ['builder_untrusted'], ['attestation_unresolvable']]

test('a signed chain reaches the depth asked for, and gives its source', async () => {
  for (const depth of ['surface', 'builder', 'transitive']) {
    const result = await gives([built(), vouched()], depth, [], [], { depth })
    includes(result, { builder: BUILDER, source: { commit: COMMIT, repository: REPOSITORY }, ignored: [] })
    assert.is(result.checked.join().includes('radio.a'), depth === 'transitive')
  }
})

test('no depth is met without the signature of a trusted builder', async () => {
  const altered = { ...built(), payload: built({ inputs: [] }).payload }
  const unsigned = [{ ...built(), signatures: [] }, statementOf(FIRMWARE)]
  for (const envelope of [built({}, stranger), built({}, vendor), altered, ...unsigned]) {
    includes(await gives([envelope], ...UNBUILT), { source: undefined, builder: undefined, checked: [] })
    await gives([envelope], 'surface', ['builder_untrusted'], [], { depth: 'surface' })
  }
  await gives([], ...UNBUILT)
})

test("a builder's statement for another file, or with no whole strong digest, is a mismatch", async () => {
  const { sha256 } = FIRMWARE.digest
  const digest = [`sha256:${sha256}`, `sha512:${'a'.repeat(128)}`]
  const sets = [
    { sha256: hexOf('') },
    { sha256: sha256.slice(0, 12) },
    { sha1: sha256 },
    {},
    { sha256, sha512: 'b'.repeat(128) },
  ]
  for (const set of sets) {
    const envelope = builder.seal(statementOf({ ...FIRMWARE, digest: set }))
    await gives([envelope], 'surface', ['artifact_digest_mismatch'], ['attestation_unresolvable'], { digest })
  }
  const among = builder.seal(statementOf([RADIO, { digest: { sha512: 'A'.repeat(128) } }]))
  await gives([among], 'builder', [], [], { digest, depth: 'builder' })
})

test('one trusted builder cannot speak as another', async () => {
  const builders = [
    { id: BUILDER, signer: builder.signer },
    { id: 'https://lab.acme.example', signer: stranger.signer },
  ]
  const result = await gives(
    [built({}, stranger), vouched()],
    'transitive',
    ['attestation_builder_mismatch'],
    [],
    { builders },
  )
  assert.is(result.builder, undefined)
})

test('an input is missing, swapped, or vouched for by a stranger', async () => {
  const missing = ['builder', [], ['dependency_attestation_missing']]
  await gives([built()], ...missing)
  await gives([built(), vouched(resource('radio.a', 'other'), stranger)], ...missing)
  await gives([built(), vouched(RADIO, vendor, { predicateType: 'https://acme.example/scan' })], ...missing)
  await gives([built(), vouched(resource('radio.a', 'other'))], 'transitive', ['dependency_digest_mismatch'])
  for (const key of [stranger, builder])
    await gives([built(), vouched(RADIO, key)], 'transitive', ['dependency_publisher_untrusted'])
  await gives([built(), vouched({ ...RADIO, name: 'renamed.a' })], 'transitive')
  await gives([built(), vouched(), vouched(resource('radio.a', 'an older version'))], 'transitive')
})

test('a weak digest proves nothing of an input, and no statement vouches for its own inputs', async () => {
  const weak = { name: 'radio.a', digest: { sha1: COMMIT } }
  await gives([built({ inputs: [weak] }), vouched(weak)], 'builder', [], ['dependency_digest_missing'])
  await gives([built(), vouched(weak)], 'builder', [], ['dependency_digest_missing'])
  const circular = builder.seal(statementOf([FIRMWARE, RADIO], { inputs: [RADIO] }))
  await gives([circular], 'builder', [], ['dependency_attestation_missing'], { inputs: [builder.signer] })
})

test('strangers and other kinds of file neither help nor harm a whole chain', async () => {
  const noise = [
    built({ inputs: [{ digest: { gitCommit: 'f'.repeat(40) } }] }, stranger),
    vouched(resource('unrelated')),
    built({ predicateType: 'https://slsa.dev/provenance/v0.2' }),
    builder.seal('text', { payloadType: 'text/plain' }),
    { some: 'settings' },
  ]
  const result = await gives([...noise, built(), vouched(), vouched(RADIO, stranger)], 'transitive')
  assert.equal([result.source.commit, result.ignored.length], [COMMIT, noise.length])
})

test("all of a builder's statements for one file count", async () => {
  await gives([built(), built({ inputs: [SOURCE] })], 'builder', [], ['dependency_attestation_missing'])
  await gives([built(), built({ builder: 'other' }), vouched()], 'transitive', [
    'attestation_builder_mismatch',
  ])
  const rival = built({ inputs: [{ digest: { gitCommit: 'f'.repeat(40) } }] })
  assert.is((await gives([built(), rival, vouched()], 'transitive', ['source_conflict'])).source, undefined)
})

test('only the source needs no attestation, and it is never guessed', async () => {
  await gives([built({ inputs: [SOURCE] })], 'builder', [], ['resolved_dependencies_absent'])
  const library = { uri: 'git+ssh://git@git.acme.example/library@v1', digest: { sha1: 'f'.repeat(40) } }
  const sourceWith = async (parameters, inputs) => {
    const envelopes = [built({ parameters, inputs }), vouched()]
    return (await gives(envelopes, 'builder', [], ['dependency_attestation_missing'])).source?.commit
  }
  const all = [library, SOURCE, RADIO]
  assert.is(await sourceWith({ workflow: { repository: REPOSITORY } }, all), COMMIT)
  assert.is(await sourceWith({ source: { uri: library.uri } }, all), library.digest.sha1)
  assert.is(await sourceWith({}, all), undefined)
  assert.is(await sourceWith({ source: SOURCE.uri }, [library, RADIO]), undefined)
})

test('a key is pinned as PEM, an OpenSSH line or base64url', async () => {
  const point = (key, length) => key.publicKey.export({ type: 'spki', format: 'der' }).subarray(-length)
  const ssh = await output('ssh-keygen', ['-i', '-m', 'PKCS8', '-f', saved(vendor.signer.key)])
  const compressed = ECDH.convertKey(point(vendor, 65), 'prime256v1', undefined, 'base64url', 'compressed')
  for (const key of [vendor.signer.key.replaceAll('\n', '\r\n'), ssh, compressed]) {
    for (const dsaEncoding of ['der', 'ieee-p1363'])
      await gives(
        [vendor.seal(statementOf(FIRMWARE), { dsaEncoding }), vouched()],
        'builder',
        [],
        ['resolved_dependencies_absent'],
        pinning(key),
      )
    await gives([built()], ...UNBUILT, pinning(key))
  }
  await gives([built(), vouched()], 'transitive', [], [], pinning(point(builder, 32).toString('base64url')))
  const handle = testHandle('~ci.example')
  const envelope = testKey('ed25519', handle).seal(statementOf(FIRMWARE))
  await gives([envelope], 'builder', [], [], { ...pinning(handle.sshLine), depth: 'builder' })
})

test('a bad option is an error that quotes no key', async () => {
  const secret = builder.privateKey.export({ type: 'pkcs8', format: 'pem' })
  const weak = Buffer.alloc(32).toString('base64url')
  const bad = [
    ...[secret, weak, builder.signer.key + vendor.signer.key, ''].map(pinning),
    { inputs: [{ ...vendor.signer, identity: 'a', issuer: 'b' }] },
    { inputs: [{ identity: 'a' }] },
    { inputs: [{ identity: 'a', issuer: 'b' }] },
    { builders: [{ signer: builder.signer }] },
    { digest: `sha1:${COMMIT}` },
    { digest: [] },
    { evidence: 'file.json' },
  ]
  for (const options of bad) {
    const { message } = await failsWith('SAIP_BAD_OPTION', () => appraise([built()], options))
    assert.not.match(message, secret.split('\n')[1])
  }
})

test('evidence is read as lines, a list or indented, as editors and shells save it', async () => {
  const lines = `\r\n${JSON.stringify(built())}\r\n\r\n${JSON.stringify(vouched())}\r\n`
  await gives([lines], 'transitive')
  await gives([[built(), vouched()]], 'transitive')
  await gives([Buffer.from(`\ufeff${lines}`, 'utf16le')], 'transitive')
  const { signatures, ...rest } = built()
  const cosigned = { ...rest, signatures: [...built({}, stranger).signatures, ...signatures] }
  await gives([`\ufeff${JSON.stringify(cosigned, null, 2)}`, vouched()], 'transitive')
})

test('damaged or huge evidence is an error that says where', async () => {
  const damaged = [
    [`${JSON.stringify(built())}\n{"payload":`, /evidence.json line 2 is not JSON/],
    ['', /not JSON/],
    [{ ...built(), payload: '!' }, /payload is not base64/],
    [{ ...built(), signatures: Array(9).fill({ sig: '' }) }, /at most 8/],
    [builder.seal('{"subject":[],"subject":[]}'), /twice/],
    [builder.seal('['.repeat(99) + ']'.repeat(99)), /nested/],
    [built({ inputs: ['radio.a'] }), /resolvedDependencies/],
  ]
  for (const [content, why] of damaged) await failsWith('SAIP_BAD_EVIDENCE', () => appraise([content]), why)
  const huge = saved('')
  truncateSync(huge, 17 * 2 ** 20)
  await failsWith('SAIP_TOO_LARGE', () => appraise([], { evidence: [huge] }))
  for (const files of [
    ['{}\n'.repeat(4097)],
    Array(2).fill('{}\n'.repeat(2049)),
    [built({ inputs: Array(10_001).fill({}) })],
  ])
    await failsWith('SAIP_TOO_LARGE', () => appraise(files))
  await failsWith('SAIP_FILE', () => appraise([], { evidence: [`${huge}.gone`] }), /does not exist/)
})

const UNSAFE = /[\p{Cc}\p{Bidi_Control}]/u
const wordsOf = ({ checked, missing, contradicted, ignored }) =>
  [checked, missing, contradicted, ignored].join()

test("a statement's text and a file's name reach no terminal as they are", async () => {
  const nasty = '\x1b[2J\u202e\n'
  const envelopes = [built({ builder: nasty, inputs: [resource(nasty)] }), built({ predicateType: nasty })]
  const result = await appraise([], { evidence: envelopes.map((envelope) => saved(envelope, nasty)) })
  assert.ok(result.contradicted.length && result.missing.length && result.ignored.length)
  assert.not.match(wordsOf(result), UNSAFE)
})

const runs = { seed: SEED, numRuns: Number(process.env.FUZZ ?? 300) }
const [scratch, voucher] = [saved(''), saved(vouched())]

/** Gives nothing for an error of ours. */
const appraiseBytes = async (content) => {
  writeFileSync(scratch, content)
  const result = await appraise([], { evidence: [scratch, voucher] }).catch((error) => {
    assert.is(error.code, 'SAIP_BAD_EVIDENCE', error.stack)
    assert.not.match(error.message, UNSAFE)
  })
  if (result) assert.not.match(wordsOf(result), UNSAFE)
  return result
}

test('fuzz: an envelope with a changed byte is accepted only if its payload is the same', async () => {
  const good = built()
  const changed = fc.asyncProperty(fc.nat(), fc.nat(255), async (at, byte) => {
    const bytes = Buffer.from(JSON.stringify(good))
    bytes[at % bytes.length] = byte
    if ((await appraiseBytes(bytes))?.outcome !== 'accept') return
    const { payload } = JSON.parse(readFileSync(scratch, 'utf8'))
    assert.ok(Buffer.from(payload, 'base64').equals(Buffer.from(good.payload, 'base64')))
  })
  await fc.assert(changed, runs)
})

test('fuzz: any value anywhere in a signed statement gives a verdict or a clear error', async () => {
  const placesIn = (value) =>
    typeof value === 'object'
      ? Object.keys(value).flatMap((key) => [[value, key], ...placesIn(value[key])])
      : []
  const changed = fc.asyncProperty(
    fc.nat(),
    fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' }),
    async (at, value) => {
      const parameters = { source: SOURCE.uri }
      const statement = structuredClone(statementOf(FIRMWARE, { inputs: [SOURCE, RADIO], parameters }))
      const places = placesIn(statement)
      const [parent, key] = places[at % places.length]
      parent[key] = value
      const result = await appraiseBytes(JSON.stringify(builder.seal(statement)))
      if (result?.outcome !== 'accept') return
      assert.is(statement.subject[0].digest.sha256, FIRMWARE.digest.sha256)
      assert.is(statement.predicate.runDetails.builder.id, BUILDER)
    },
  )
  await fc.assert(changed, runs)
})

test('fuzz: a changed key is refused, or is another key, or is the same one', async () => {
  const evidence = [saved(built({}, vendor))]
  const bytesOf = (pem) => Buffer.from(pem.split('-----')[2], 'base64')
  const changed = fc.asyncProperty(fc.nat(), fc.string({ maxLength: 2 }), async (place, text) => {
    const at = place % vendor.signer.key.length
    const key = vendor.signer.key.slice(0, at) + text + vendor.signer.key.slice(at + 1)
    const result = await appraise([], { evidence, ...pinning(key) }).catch((error) =>
      assert.is(error.code, 'SAIP_BAD_OPTION'),
    )
    if (result?.outcome === 'accept') assert.ok(bytesOf(key).equals(bytesOf(vendor.signer.key)))
  })
  await fc.assert(changed, runs)
})

test.run()
