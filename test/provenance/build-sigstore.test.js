import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { appraiseBuild } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes, root, tempDir } from '../support/basics.js'
import { output } from '../support/processes.js'
import { smallSigstore } from '../support/sigstore.js'
import { BUILDER, resource, saved, statementOf, testKey } from '../support/statements.js'

const issuer = 'https://id.acme.example'
const WORKFLOW = { identity: 'https://git.acme.example/fw/release.yml@refs/heads/main', issuer }
const PUBLISHER = { identity: 'https://git.acme.example/radio/publish.yml@refs/tags/v1', issuer }
const [FIRMWARE, RADIO] = [resource('firmware.bin'), resource('radio.a')]
const STATEMENT = statementOf(FIRMWARE, { inputs: [RADIO] })

const [sigstore, unlogged] = [smallSigstore(), smallSigstore({ logs: false })]
const good = sigstore.bundle(STATEMENT, WORKFLOW)

const optionsFor = (bundles, options) => ({
  digest: `sha256:${FIRMWARE.digest.sha256}`,
  evidence: bundles.map((bundle) => saved(bundle)),
  builders: [{ id: BUILDER, signer: WORKFLOW }],
  inputs: [PUBLISHER],
  trustedRoot: saved(sigstore.root),
  depth: 'transitive',
  ...options,
})
const appraise = (bundles, options) => appraiseBuild(optionsFor(bundles, options))

const refuses = async (bundle, why, options) => {
  const { failures, contradicted } = await appraise([bundle], options)
  assert.equal(failures, ['builder_untrusted'])
  assert.match(contradicted[0], why, contradicted[0])
}

test('bundles prove a build and its input, each by its own identity', async () => {
  const vouchedBy = async (signer) => appraise([good, sigstore.bundle(statementOf(RADIO), signer)])
  includes(await vouchedBy(PUBLISHER), { outcome: 'accept', verified_depth: 'transitive' })
  const neighbour = { issuer, identity: 'https://git.acme.example/stranger/publish.yml@refs/tags/v1' }
  includes(await vouchedBy(neighbour), { failures: ['dependency_publisher_untrusted'] })
})

test("whoever calls a trusted workflow cannot have it name another source than the caller's own", async () => {
  const [repository, commit] = ['https://git.acme.example/fw', 'a'.repeat(40)]
  const source = { uri: `git+${repository}.git@refs/heads/main`, digest: { gitCommit: commit } }
  const ours = { repository, commit, workflow: `${repository}/call.yml@refs/heads/topic` }
  for (const [run, ...failures] of [
    [ours],
    [{ ...ours, repository: 'https://git.acme.example/stranger' }, 'source_conflict'],
    [{ ...ours, commit: 'b'.repeat(40) }, 'source_conflict'],
    // Nobody called it, so it may build what it likes.
    [{ ...ours, commit: 'b'.repeat(40), workflow: WORKFLOW.identity }],
  ]) {
    const bundle = sigstore.bundle(statementOf(FIRMWARE, { inputs: [source] }), { ...WORKFLOW, run })
    const result = await appraise([bundle])
    assert.equal([result.failures, result.source?.commit], [failures, failures.length ? undefined : commit])
  }
})

test('a time that no log has signed does not bring an expired certificate back', async () => {
  const late = sigstore.bundle(STATEMENT, WORKFLOW, { minutesLate: 60 })
  const [entry] = late.verificationMaterial.tlogEntries
  Object.assign(entry, { integratedTime: `${entry.integratedTime - 3600}`, inclusionPromise: undefined })
  await refuses(late, /timestamp/)
})

test('the identity and the issuer must be exact', async () => {
  const near = [
    { issuer, identity: `${WORKFLOW.identity}-2` },
    { issuer, identity: WORKFLOW.identity.replace('git.', 'git-') },
    { ...WORKFLOW, issuer: `${issuer}/tenant` },
  ]
  for (const signer of near) await refuses(sigstore.bundle(STATEMENT, signer), /which is not trusted/)
})

test('the signature, the certificate, the log and their times are all checked', async () => {
  const altered = (change) => {
    const bundle = structuredClone(good)
    change(bundle, bundle.verificationMaterial.tlogEntries)
    return bundle
  }
  const forged = testKey('ec').seal(statementOf(FIRMWARE))
  const { payload } = forged
  await refuses(
    altered((bundle) => Object.assign(bundle.dsseEnvelope, { payload })),
    /hash mismatch/,
  )
  await refuses({ ...good, dsseEnvelope: forged }, /signature mismatch/)
  await refuses(
    altered((_, [entry]) => entry.integratedTime++),
    /inclusion promise/,
  )
  await refuses(
    altered((_, entries) => entries.pop()),
    /expected 1 timestamps/,
  )
  await refuses(
    altered((_, entries) => entries.push(...Array(16).fill(entries[0]))),
    /over 16/,
  )
  await refuses(sigstore.bundle(STATEMENT, WORKFLOW, { logged: false }), /expected 1 tlog/)
  await refuses(sigstore.bundle(STATEMENT, WORKFLOW, { certificateLogged: false }), /expected 1 SCTs/)
  await refuses(sigstore.bundle(STATEMENT, WORKFLOW, { minutesLate: 11 }), /certificate/)
  await refuses(good.dsseEnvelope, /no trusted key/)
  await refuses(good, /certificate/, { trustedRoot: saved(unlogged.root) })
  const ended = structuredClone(sigstore.root)
  ended.certificateAuthorities[0].validFor.end = '2021-01-01T00:00:00Z'
  await refuses(good, /certificate/, { trustedRoot: saved(ended) })
})

test('a file may hold several roots, and one with no logs takes a signed time', async () => {
  const trustedRoot = saved(`${JSON.stringify(sigstore.root)}\n${JSON.stringify(unlogged.root)}\n`)
  const stamped = unlogged.bundle(STATEMENT, WORKFLOW)
  for (const bundle of [good, stamped])
    includes(await appraise([bundle], { trustedRoot }), { outcome: 'accept' })
  const { certificate } = stamped.verificationMaterial
  await refuses({ ...stamped, verificationMaterial: { certificate } }, /expected 1 timestamps/, {
    trustedRoot,
  })
  await refuses(
    {
      ...stamped,
      dsseEnvelope: { ...stamped.dsseEnvelope, payload: testKey().seal(statementOf(FIRMWARE)).payload },
    },
    /signature verification failed/,
    { trustedRoot },
  )
})

test('a trusted root that is not one is an error', async () => {
  const { mediaType } = sigstore.root
  const undated = JSON.stringify(sigstore.root).replace('2020-01-01T00:00:00Z', 'soon')
  for (const content of ['{', good, { mediaType }, { ...sigstore.root, tlogs: [{}] }, undated])
    await failsWith('SAIP_BAD_TRUSTED_ROOT', () => appraise([good], { trustedRoot: saved(content) }))
})

test('without the packages, pinned keys work and an identity says what to install', async () => {
  const dir = tempDir()
  for (const part of ['package.json', 'dist'])
    cpSync(join(root, part), join(dir, part), {
      recursive: true,
      filter: (path) => !/\.d\.ts$|dist.(bin|cli)/.test(path),
    })
  mkdirSync(join(dir, 'node_modules'))
  for (const name of readdirSync(join(root, 'node_modules')))
    if (name !== '@sigstore') symlinkSync(join(root, 'node_modules', name), join(dir, 'node_modules', name))

  const key = testKey('ec')
  const pinned = { builders: [{ id: BUILDER, signer: key.signer }], inputs: [] }
  const cases = [optionsFor([{ ...good, dsseEnvelope: key.seal(STATEMENT) }], pinned), optionsFor([good])]
  const script = `import { appraiseBuild } from 'saip-agent/provenance'
    for (const options of ${JSON.stringify(cases)})
      console.log(await appraiseBuild(options).then((it) => it.outcome, (error) => error.code + error.message))`
  const printed = await output(process.execPath, ['--input-type=module', '-e', script], { cwd: dir })
  assert.match(printed, /^accept\nSAIP_NO_SIGSTORE.*npm install @sigstore\/verify/)
})

test.run()
