// Action receipts, alone and under a policy, and transcripts under a policy.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { signTranscript, verifyActionReceipt } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { actionText, evidenceText, readReceipt, signedText } from '../../dist/core/receipt.js'
import { actionChain, actionRecord, ISSUER } from '../support/action-receipts.js'
import { AUTHOR, newRelease, refusalsOf, STRANGER } from '../support/appraisals.js'
import { failsWith, includes, SEED, sha256 } from '../support/basics.js'
import { ID } from '../support/device.js'
import { output, SAIP } from '../support/processes.js'
import { receiptedSite } from '../support/receipts.js'

const DIGEST = sha256('firmware').toString('hex')
const TIED = { action: { action_scope: `/tests/${DIGEST}/passed` } }

const edited = (part, changes) => {
  const record = actionRecord()
  return { ...record, [part]: { ...record[part], ...changes } }
}

test('a valid receipt gives its decision and outcome', async () => {
  const valid = { status: 'receipt_valid_accepted', controller_outcome: 'done', failures: [], warnings: [] }
  assert.equal(await verifyActionReceipt(actionRecord()), valid)
  const receipt = { decision: 'rejected', issuer_independence: 'gateway_self_report' }
  assert.equal(await verifyActionReceipt(actionRecord({ receipt })), {
    ...valid,
    status: 'receipt_valid_rejected',
    warnings: ['issuer_not_independent'],
  })
})

test('each rule fails alone', async () => {
  const signed = (receipt) => actionRecord({ receipt })
  const { signature } = actionRecord().receipt
  for (const [failure, record] of [
    ['action_ref_invalid', edited('action', { action_scope: '/other' })],
    ['action_ref_mismatch', signed({ action_ref: `sha256:${'1'.repeat(64)}` })],
    ['call_id_mismatch', signed({ linked_call_id: 'CALL-A' })],
    [
      'call_id_mismatch',
      {
        ...edited('context', { call_id: undefined }),
        receipt: signed({ linked_call_id: undefined }).receipt,
      },
    ],
    ['session_id_mismatch', signed({ session_id: 'session-b' })],
    ['evidence_hash_mismatch', edited('evidence', { terminal_state: 'other' })],
    ['signature_or_key_mismatch', edited('receipt', { added: 'later' })],
    ['signature_or_key_mismatch', edited('receipt', { signature: `!${signature}` })],
    [
      'signature_or_key_mismatch',
      edited('trusted_issuer_keys', actionRecord({ issuer: STRANGER }).trusted_issuer_keys),
    ],
    ['receipt_stale', signed({ issued_at: '2024-03-01T10:00:00.999Z' })],
    ['receipt_from_future', signed({ issued_at: '2024-03-01T11:01:02+01:00' })],
    ['issued_at_invalid', signed({ issued_at: '2024-03-01T10:00:01' })],
    ['receipt_chain_gap', signed({ previous_receipt_hash: undefined })],
    [
      'unsupported_physical_completion_claim',
      actionRecord({ evidence: { physical_completion_claim: 'None' } }),
    ],
    ['decision_invalid', signed({ decision: 'Accepted' })],
  ]) {
    const invalid = { status: 'receipt_invalid', controller_outcome: 'unknown', failures: [failure] }
    includes(await verifyActionReceipt(record), invalid)
  }
})

test('an unknown key proves nothing, and an absent receipt or context is told apart', async () => {
  for (const id of ['Controller#1', 'constructor'])
    includes(await verifyActionReceipt(actionRecord({ receipt: { issuer_key_id: id } })), {
      status: 'receipt_unverified',
      controller_outcome: 'unknown',
      warnings: ['issuer_key_unknown'],
    })
  includes(await verifyActionReceipt({ ...actionRecord(), receipt: null }), {
    status: 'receipt_missing_required',
    failures: ['receipt_missing'],
  })
  includes(await verifyActionReceipt({ context: { require_receipt: false } }), {
    status: 'receipt_unverified',
  })
  for (const record of [
    null,
    edited('context', { verification_time: 'now' }),
    edited('context', { max_receipt_age_seconds: undefined }),
  ])
    await failsWith('SAIP_BAD_INPUT', () => verifyActionReceipt(record))
})

test('no change to an action, its evidence or its receipt leaves it valid, or throws', async () => {
  const record = actionRecord()
  const places = ['action', 'evidence', 'receipt'].flatMap((part) =>
    Object.keys(record[part]).map((key) => [part, key]),
  )
  const values = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(undefined, '\ud800', { toString: 1 }),
  )
  const check = async ([part, key], value, isWhole) => {
    const changed = isWhole ? { ...record, [part]: value } : edited(part, { [key]: value })
    assert.not.match((await verifyActionReceipt(changed)).status, /^receipt_valid/)
  }
  const property = fc.asyncProperty(fc.constantFrom(...places), values, fc.boolean(), check)
  await fc.assert(property, { seed: SEED, numRuns: Number(process.env.FUZZ ?? 300) })
})

const release = newRelease()
test.before(() => release.build())

const RECEIPTS = {
  file: 'receipts.jsonl',
  signers: [{ key: ISSUER.key.slice(8) }],
  agents: ['rig-1.acme.example'],
}

/** The level that was verified, and the refusals. */
const withReceipts = async (records, changes) => {
  if (records)
    release.write('receipts.jsonl', records.map((record) => `${JSON.stringify(record)}\r\n`).join(''))
  const result = await release.appraise({ receipts: { ...RECEIPTS, ...changes } })
  return [result.appraisal.action_receipts_verified, ...refusalsOf(result)]
}

test('required receipts need an action of a listed agent for this release, and a listed key for every action', async () => {
  const other = { action: { ...TIED.action, agent_id: 'x.stranger.example' } }
  const [first, second, third] = actionChain(TIED, other, { ...TIED, receipt: { decision: 'rejected' } })
  const forged = actionRecord({ ...TIED, issuer: STRANGER })
  const altered = { ...second, receipt: { ...second.receipt, decision: 'rejected' } }
  const future = actionRecord({ ...TIED, receipt: { issued_at: '2999-01-01T00:00:00Z' } })
  for (const [records, changes, ...expected] of [
    [[third, first, second, first], {}, 'required'],
    [[], {}, 'none', 'no_action'],
    [[], { file: 'absent' }, 'none', 'receipt_missing_required'],
    [[second], {}, 'none', 'no_action'],
    [[forged], {}, 'none', 'receipt_unverified', 'no_action'],
    [
      [first, { action: second.action, context: { require_receipt: false } }],
      {},
      'optional',
      'receipt_missing_required',
    ],
    [[first, third], {}, 'none', 'receipt_chain_gap'],
    [[first], { maxAgeDays: 1 }, 'none', 'no_action', 'receipt_invalid'],
    [[future], {}, 'none', 'no_action', 'receipt_invalid'],
    [[actionRecord()], {}, 'none', 'receipts_untied'],
    [[actionRecord()], { anyRelease: true }, 'required'],
    [[actionRecord({ action: { action_scope: `/${release.base}` } })], {}, 'required'],
    [[first], { mode: 'optional' }, 'optional'],
    [[forged], { mode: 'optional' }, 'none'],
    [[], { mode: 'optional', file: 'absent' }, 'none'],
    [[first, altered], { mode: 'optional' }, 'none', 'receipt_invalid'],
  ])
    assert.equal(await withReceipts(records, changes), expected, JSON.stringify([changes, expected]))
  await failsWith('SAIP_BAD_EVIDENCE', () => withReceipts([first, []]), 'line 2')
})

test("a builder's statement ties receipts to the release, and only as they were", async () => {
  const records = actionChain({}, {})
  assert.equal(await withReceipts(records), ['none', 'receipts_untied'])
  await release.build({ artifacts: [join(release.dir, 'receipts.jsonl')], out: 'receipts.intoto.jsonl' })
  assert.equal(await withReceipts(records), ['required'])
  assert.equal(await withReceipts(records.slice(1)), ['none', 'receipts_untied'])
})

test("a collector's audit gives receipts that pass, and its refusal of a forgery does not", async () => {
  const site = await receiptedSite()
  const server = await site.collect()
  const saip = (...args) => output(process.execPath, [SAIP, ...args], { env: site.env })
  const url = `${server.url}/telemetry/${DIGEST}`
  for (const data of ['1', '2']) await saip('send', url, '--data', data, '--receiver', site.receiver.key)
  // A stranger, with no key, claims the device's id. The collector signs its refusal.
  const header = await saip('sign', 'POST', url, '--data', '3')
  const forged = /SAIP: (.*)/.exec(header)[1].replace(/sig="[^"]{8}/, 'sig="AAAAAAAA')
  const refusal = await fetch(url, { method: 'POST', headers: { SAIP: forged }, body: '3' })
  assert.is(refusal.status, 401)
  await server.stop()
  const file = join(release.dir, 'trace.jsonl')
  await saip('verify', '--log', server.out, '--receiver', site.receiver.key, '--trace', file)
  const lines = readFileSync(file, 'utf8').trim().split('\n')
  const results = await Promise.all(lines.map((line) => verifyActionReceipt(JSON.parse(line))))
  assert.equal(
    results.map(({ status }) => status),
    Array(2).fill('receipt_valid_accepted'),
  )
  const policy = { file, signers: [{ key: site.receiver.record }], agents: [ID], maxAgeDays: 1 }
  assert.equal(await withReceipts(undefined, policy), ['required'])

  const param = (name) => new RegExp(`\\b${name}="([^"]*)"`).exec(forged)[1]
  const subject = {
    id: ID,
    ts: +param('ts'),
    nonce: param('nonce'),
    method: 'POST',
    path: new URL(url).pathname,
  }
  const receipt = readReceipt(Buffer.from(refusal.headers.get('SAIP-Receipt'), 'base64url'))
  const signed = signedText(subject, receipt, site.receiver.key, (text) => sha256(text).toString('hex'))
  const { action_ref, ...rest } = JSON.parse(signed)
  const record = {
    action: { ...JSON.parse(actionText(subject)), action_ref },
    evidence: JSON.parse(evidenceText(receipt)),
    receipt: { action_ref, ...rest, signature: Buffer.from(receipt.signature).toString('base64url') },
  }
  assert.equal(await withReceipts([record], { signers: policy.signers, agents: [ID] }), ['none', 'no_action'])
})

test('a transcript must verify under a listed signer, and belong to the release', async () => {
  const record = (revision) => JSON.stringify({ version: '2.0.0', id: 'a', created: 1, vcs: { revision } })
  const sign = async (payload, options) => {
    const { envelope } = await signTranscript(Buffer.from(payload), { signer: AUTHOR, ...options })
    return release.write('session.cose', envelope)
  }
  const refusals = async (changes) =>
    refusalsOf(
      await release.appraise({
        transcripts: [{ file: 'session.cose', signers: [AUTHOR.handle], ...changes }],
      }),
    )

  assert.equal(await refusals(), ['transcript_absent'])
  await sign(record(release.base))
  assert.equal(await refusals(), [])
  await sign(record(release.base), { signer: STRANGER })
  assert.equal(await refusals(), ['transcript_unverified'])
  await sign(record(release.base), { signer: ISSUER })
  assert.equal(await refusals({ signers: [ISSUER.handle] }), ['transcript_no_key'])
  await sign(record('b'.repeat(40)))
  assert.equal(await refusals(), ['transcript_untied'])
  assert.equal(await refusals({ anyRelease: true }), [])

  const payload = release.write('session.jsonl', '{"type":"user"}\n')
  const envelope = await sign(readFileSync(payload), { detached: true, format: 'claude-jsonl' })
  const tie = (file, options) => release.build({ artifacts: [file], out: 'session.intoto.jsonl', ...options })
  for (const file of [payload, envelope]) {
    await tie(file)
    assert.equal(await refusals({ payload }), [])
  }
  await tie(envelope, { key: STRANGER })
  assert.equal(await refusals({ payload }), ['transcript_untied'])
  release.commit('The next release')
  await tie(envelope)
  assert.equal(await refusals({ payload }), ['transcript_untied'])
  release.write('session.jsonl', '{"type":"other"}\n')
  assert.equal(await refusals({ payload, anyRelease: true }), ['transcript_unverified'])
})

test.run()
