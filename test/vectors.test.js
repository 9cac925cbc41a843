import * as core from 'saip-agent'
import { createVerifier, staticRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { makeSigner } from '../dist/agent/signer.js'
import { chooseBackend } from '../dist/crypto/choose.js'
import { BACKENDS, b64, hex, includes, vectors } from './support/basics.js'

const sections = {
  vmac: (v, backend) => assert.is(core.vmac(b64(v.pk), backend.sha256), v.mac),

  aloi(v, backend) {
    assert.is(core.canonicalAloi(v.record) ?? null, v.canonical)
    assert.is(core.aloiHash(v.record, backend.sha256) ?? null, v.hash)
  },

  scope(v) {
    const { intent } = core.readRecord(`${vectors.aloi[1].record}; aloi-scope=${v.scope}`)
    assert.is(core.checkPath(core.pathRules(intent), v.path), v.inScope ? undefined : 'scope-exceeded')
  },

  exclude(v) {
    const { intent } = core.readRecord(`${vectors.aloi[1].record}; aloi-exclude=${v.exclude}`)
    assert.is(core.checkPath(core.pathRules(intent), v.path), v.excluded ? 'exclusion-breach' : undefined)
  },

  topic: (v) => assert.is(core.topicPath(v.topic), v.path),

  async sign(v, backend) {
    const body = hex(v.bodyHex)
    const rpk = v.rollingSeedHex && backend.keyPair(hex(v.rollingSeedHex)).publicKey
    const plan = core.planRequest(backend, core.claimsOf(v.id, v.record, backend.sha256), { ...v, body, rpk })
    assert.is(Buffer.from(plan.sig).toString(), v.canonical)
    assert.is(plan.rcert && Buffer.from(plan.rcert).toString('hex'), v.rcertMessageHex)
    assert.is(plan.macProof && Buffer.from(plan.macProof).toString('hex'), v.macMessageHex)

    // The real agent, with nothing replaced but its chance and its clock.
    const fixed = {
      ...backend,
      random: () => b64(v.message + v.attempt),
      keyPair: (seed) => backend.keyPair(seed ?? hex(v.rollingSeedHex)),
    }
    const mode = rpk ? 'rolling' : 'direct'
    const agent = makeSigner(fixed, { ...v, key: hex(v.masterSeedHex), mode, now: () => v.ts * 1000 })
    assert.equal(await agent.sign({ method: v.method, path: v.path, audience: v.audience, body }), {
      SAIP: v.header,
    })
  },

  delegation(v, backend) {
    const plan = core.planDelegation(v.id, { ...v, key: b64(v.key), scope: [v.scope] })
    assert.is(plan.token(backend.keyPair(hex(v.masterSeedHex)).sign(plan.message)), v.dlg)
    includes(core.readDelegation(v.id, v.dlg), {
      from: v.from,
      until: v.until,
      scope: [v.scope],
      message: plan.message,
    })
  },

  selfReport(v, backend) {
    const plan = core.planSelfReport(v.id, v.audience, v)
    assert.is(Buffer.from(plan.message).toString(), v.signed)
    assert.is(plan.header(backend.keyPair(hex(v.masterSeedHex)).sign(plan.message)), v.header)
  },

  async verify(v, backend) {
    for (const records of [v.records, v.records.toReversed()]) {
      const verifier = createVerifier({
        audience: v.audience,
        backend: backend.name,
        now: () => v.now * 1000,
        records: staticRecords({
          'sensor-4471._saip.acme.example': records,
          '_saip.acme.example': v.vendorRecords ?? [],
        }),
      })
      const verdict = await verifier.verify({ ...v, body: hex(v.bodyHex) })
      includes(verdict, { reason: undefined, violation: undefined, ...v.expect })
      assert.is(!!verdict.delegated, !!v.expect.delegated)
    }
  },
}

test('every section of the vectors is run', () => {
  assert.equal(Object.keys(vectors).sort(), ['about', ...Object.keys(sections)].sort())
})

for (const name of BACKENDS) {
  const backend = await chooseBackend(name)
  for (const [section, check] of Object.entries(sections)) {
    for (const [i, vector] of vectors[section].entries()) {
      test(`${name}: ${section} ${vector.name ?? i}`, () => check(vector, backend))
    }
  }
}

test.run()
