import { sign } from 'node:crypto'
import { sha256 } from './basics.js'
import { testHandle } from './handles.js'

/** RFC 8785, for the flat objects of text that receipts are. */
const canonical = (object) => JSON.stringify(object, Object.keys(object).sort())

export const digestOf = (object) => `sha256:${sha256(canonical(object)).toString('hex')}`

export const ISSUER = testHandle('~controller.example')

/**
 * An action with its evidence and receipt, made without the code under test.
 * `action`, `evidence` and `receipt` change those before they are hashed and signed.
 */
export const actionRecord = ({ issuer = ISSUER, ...changes } = {}) => {
  const named = {
    agent_id: 'rig-1.acme.example',
    action_type: 'POST',
    action_scope: '/tests/passed',
    action_timestamp: '2024-03-01T10:00:00Z',
    ...changes.action,
  }
  const evidence = { terminal_state: 'done', physical_completion_claim: 'none', ...changes.evidence }
  const receipt = {
    issuer_key_id: 'controller#1',
    issuer_independence: 'separate_process',
    linked_call_id: 'call-a',
    session_id: 'session-a',
    action_ref: digestOf(named),
    evidence_hash: digestOf(evidence),
    previous_receipt_hash: `sha256:${'0'.repeat(64)}`,
    issued_at: '2024-03-01T10:00:01Z',
    decision: 'accepted',
    ...changes.receipt,
  }
  const signature = sign(null, Buffer.from(canonical(receipt)), issuer.privateKey).toString('base64url')
  return {
    context: {
      call_id: 'call-a',
      session_id: 'session-a',
      require_receipt: true,
      verification_time: '2024-03-01T10:01:01Z',
      max_receipt_age_seconds: 60,
      expected_previous_receipt_hash: `sha256:${'0'.repeat(64)}`,
    },
    action: { ...named, action_ref: digestOf(named) },
    trusted_issuer_keys: {
      'controller#1': { kty: 'OKP', crv: 'Ed25519', x: issuer.publicKey.toString('base64url') },
    },
    evidence,
    receipt: { ...receipt, signature },
  }
}

/** One record for each set of changes, each naming the one before it. */
export const actionChain = (...changes) => {
  const records = []
  for (const change of changes) {
    const link = records.length ? { previous_receipt_hash: digestOf(records.at(-1).receipt) } : {}
    records.push(actionRecord({ ...change, receipt: { ...link, ...change.receipt } }))
  }
  return records
}
