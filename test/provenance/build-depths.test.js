// The three depths, over records in the form of TRACE's vectors.

import { appraiseProvenance } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith } from '../support/basics.js'
import { BUILDER, hexOf, resource, statementOf } from '../support/statements.js'

const [URI, ISSUER, RADIO] = [
  'https://acme.example/fw.jsonl',
  'https://id.acme.example',
  'pkg:generic/radio@1',
]

/** A record that holds at every depth, after `change` has had its parts. */
const record = (change) => {
  const digest = `sha256:${hexOf('firmware')}`
  const inputs = [{ uri: RADIO, ...resource('radio') }]
  const statement = statementOf(resource('firmware'), { inputs })
  const voucher = { statement: statementOf(resource('radio')), verified_identity: { issuer: ISSUER } }
  const claim = { digest, builder: BUILDER, provenance_uri: URI }
  const context = {
    artifact_digest: digest,
    trusted_builders: [BUILDER],
    trusted_publisher_issuers: [ISSUER],
    attestations: { [URI]: { statement } },
    dependency_attestations: { [RADIO]: voucher },
  }
  change?.({ claim, context, statement, inputs, voucher })
  return { build_provenance: claim, context }
}

const DEPTHS = ['surface', 'builder', 'transitive']
const set = Object.assign
const nearly = { sha256: hexOf('firmware').slice(0, 12).padEnd(64, '0') }

/** The first depth that sees it, its code, and the change. */
const CONTRADICTIONS = [
  [
    'surface',
    'artifact_digest_mismatch',
    ({ context }) => set(context, { artifact_digest: `sha256:${hexOf('')}` }),
  ],
  ['surface', 'builder_untrusted', ({ context }) => set(context, { trusted_builders: [`${BUILDER}/`] })],
  ['surface', 'builder_untrusted', ({ context }) => set(context, { trusted_builders: BUILDER })],
  [
    'builder',
    'attestation_subject_mismatch',
    ({ statement }) => set(statement.subject[0], { digest: nearly }),
  ],
  ['builder', 'attestation_subject_mismatch', ({ statement }) => set(statement, { subject: [] })],
  [
    'builder',
    'attestation_builder_mismatch',
    ({ statement }) => set(statement.predicate, { runDetails: {} }),
  ],
  [
    'transitive',
    'dependency_publisher_untrusted',
    ({ voucher }) => set(voucher.verified_identity, { issuer: 'x' }),
  ],
  ['transitive', 'dependency_publisher_untrusted', ({ voucher }) => delete voucher.verified_identity],
  ['transitive', 'dependency_digest_mismatch', ({ inputs }) => set(inputs[0], resource('radio', 'poison'))],
]
const GAPS = [
  ['builder', 'provenance_uri_missing', ({ claim }) => delete claim.provenance_uri],
  ['builder', 'attestation_unresolvable', ({ claim }) => set(claim, { provenance_uri: 'constructor' })],
  ['transitive', 'resolved_dependencies_absent', ({ inputs }) => inputs.pop()],
  [
    'transitive',
    'resolved_dependencies_absent',
    ({ statement }) => delete statement.predicate.buildDefinition,
  ],
  [
    'transitive',
    'dependency_attestation_missing',
    ({ inputs }) => inputs.push({ ...resource('b'), uri: '__proto__' }),
  ],
  [
    'transitive',
    'dependency_digest_missing',
    ({ inputs }) => set(inputs[0], { digest: { md5: '0'.repeat(32) } }),
  ],
]

const clean = (depth) => ({ outcome: 'accept', verified_depth: depth, failures: [], unresolved: [] })

test('a whole chain is accepted at each depth, by either of its names', async () => {
  for (const depth of DEPTHS) assert.equal(await appraiseProvenance(record(), depth), clean(depth))
  assert.equal(await appraiseProvenance(record(), 'builder_chain'), clean('builder'))
  assert.equal(await appraiseProvenance(record(), 'dependency_chain'), clean('transitive'))
})

test('with no depth it goes as deep as the record claims, or else to the surface', async () => {
  assert.equal(await appraiseProvenance(record()), clean('surface'))
  const claiming = record(({ claim }) => set(claim, { provenance_depth: 'builder' }))
  assert.equal(await appraiseProvenance(claiming), clean('builder'))
})

test('evidence that contradicts fails at its depth and at each deeper one', async () => {
  for (const [first, code, change] of CONTRADICTIONS) {
    for (const [i, depth] of DEPTHS.entries()) {
      const seen = i >= DEPTHS.indexOf(first) && { outcome: 'reject', failures: [code] }
      assert.equal(await appraiseProvenance(record(change), depth), { ...clean(depth), ...seen }, `${change}`)
    }
  }
})

test('evidence that is missing lowers the depth, and is named', async () => {
  for (const [first, code, change] of GAPS) {
    const at = DEPTHS.indexOf(first)
    for (const [i, depth] of DEPTHS.entries()) {
      const expected = i < at ? clean(depth) : { ...clean(DEPTHS[at - 1]), unresolved: [code] }
      assert.equal(await appraiseProvenance(record(change), depth), expected, `${change}`)
    }
  }
})

test('a missing attestation does not hide one that contradicts', async () => {
  const both = record(({ inputs, voucher }) => {
    inputs.unshift({ uri: 'pkg:generic/other@1', ...resource('other') })
    voucher.verified_identity.issuer = 'https://id.stranger.example'
  })
  assert.equal(await appraiseProvenance(both, 'transitive'), {
    outcome: 'reject',
    verified_depth: 'builder',
    failures: ['dependency_publisher_untrusted'],
    unresolved: ['dependency_attestation_missing'],
  })
})

test('an unknown depth and a malformed record are errors', async () => {
  await failsWith(
    'SAIP_BAD_OPTION',
    () => appraiseProvenance(record(), 'deep'),
    /surface, builder, transitive/,
  )
  for (const bad of [null, {}, record(({ context }) => delete context.artifact_digest)])
    await failsWith('SAIP_BAD_EVIDENCE', () => appraiseProvenance(bad, 'surface'))
})

test.run()
