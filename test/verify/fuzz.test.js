// Mutates good inputs for each parser. FUZZ=1000000 is the long run. A hang would end at the runner's time limit.
import packet from 'dns-packet'
import { readHeader, readRecord } from 'saip-agent'
import { createVerifier } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readEnvelope } from '../../dist/core/envelope.js'
import { readSelfReport } from '../../dist/core/violation.js'
import { chooseBackend } from '../../dist/crypto/choose.js'
import { readReply, txtQuery } from '../../dist/dns/reply.js'
import { hex, SEED, vectors } from '../support/basics.js'
import { soa, txt } from '../support/mock-dns.js'

const EACH = Number(process.env.FUZZ ?? 10_000) / 5

let state = SEED | 1
const below = (n) => {
  state ^= state << 13
  state ^= state >>> 17
  state ^= state << 5
  return (state >>> 0) % n
}

const TOKENS = [
  '"',
  ';',
  '=',
  ' ',
  ',',
  '.',
  '*',
  '%',
  '\\',
  '\r\n',
  '\0',
  '\xff',
  '\xc0\x0c',
  '9'.repeat(13),
  'v=saip1',
  '; __proto__=x',
  'SAIP: ',
].map((text) => Buffer.from(text, 'latin1'))

const MUTATIONS = [
  (bytes, at) => [Buffer.of(bytes[at] ^ (1 << below(8))), 1],
  () => [Buffer.of(below(256)), 1],
  () => [Buffer.alloc(0), 1 + below(40)],
  () => [TOKENS[below(TOKENS.length)], below(2)],
  (bytes) => [bytes.subarray(below(bytes.length + 1)).subarray(0, below(200)), 0],
  (bytes, at) => [Buffer.alloc(below(8) ? below(8) : below(9000), bytes[at] ?? 0), 0],
  (bytes) => [Buffer.alloc(0), bytes.length],
]

const mutate = (input) => {
  let bytes = Buffer.from(input)
  for (let count = 1 + (below(4) ? 0 : below(5)); count; count--) {
    const at = below(bytes.length + 1)
    const [insert, cut] = MUTATIONS[below(MUTATIONS.length)](bytes, at)
    bytes = Buffer.concat([bytes.subarray(0, at), insert, bytes.subarray(at + cut)])
  }
  return bytes
}

const CASES = ['rolling key, V-MAC and intent', 'P-256 master', 'direct mode', 'delegated'].map((name) => {
  const v = vectors.verify.find((vector) => vector.name === name)
  return { ...v, body: hex(v.bodyHex) }
})

const verify = (v, change, records = v.records) =>
  createVerifier({ audience: v.audience, now: () => v.now * 1000, records: () => ({ records }) }).verify({
    ...v,
    ...change,
  })

const sameHeader = (text, v) => {
  const meaning = (header) => ({
    ...readHeader(header),
    dlg: readHeader(header).dlg?.replace(/[-_+/=]/g, ''),
  })
  assert.equal(meaning(text), meaning(v.headers.SAIP))
}

/** `check` returns whether the input was still accepted. Both outcomes must occur, or the run proves little. */
const fuzz = (name, check) =>
  test(`${EACH} mutations of ${name}`, async () => {
    let accepted = 0
    for (let i = 0; i < EACH; i++) if (await check(CASES[below(CASES.length)])) accepted++
    assert.ok(accepted > 0 && accepted < EACH / 2, `${accepted} accepted`)
  })

fuzz('the header', async (v) => {
  const SAIP = mutate(v.headers.SAIP).toString('latin1')
  if ((await verify(v, { headers: { SAIP } })).class < 2) return false
  sameHeader(SAIP, v)
  return true
})

const sameKey = (text, v) => assert.equal(readRecord(text).pk, readRecord(v.records[0]).pk)

fuzz('the record', async (v) => {
  const verdict = await verify(v, {}, [mutate(v.records[0]).toString('latin1')])
  assert.is.not(verdict.reason, 'dns-unavailable')
  if (verdict.class >= 2) sameKey(verdict.record, v)
  return verdict.class >= 2
})

const NAME = 'sensor-4471._saip.acme.example'
const query = txtQuery(NAME)

fuzz('a DNS reply', async (v) => {
  const answers = [
    { type: 'CNAME', name: NAME, data: 'keys.example', ttl: 5 },
    txt('keys.example', v.records[0].match(/.{1,99}/g)),
    txt('other.example', 'v=saip1'),
  ]
  const reply = mutate(
    packet.encode({ ...packet.decode(query), type: 'response', answers, authorities: [soa(5)] }),
  )
  const read = readReply(query, reply, NAME)
  if (!read?.records) return false
  assert.ok(reply.subarray(0, 2).equals(query.subarray(0, 2)) && read.ttl >= 0)
  const verdict = await verify(v, {}, read.records)
  if (verdict.class >= 2) sameKey(verdict.record, v)
  return verdict.class >= 2
})

fuzz('the envelope', async (v) => {
  const envelope = readEnvelope(
    mutate(`SAIP: ${v.headers.SAIP}\r\nSAIP-Self-Report: ${vectors.selfReport[0].header}\r\n\r\n${v.body}`),
  )
  if (!envelope || (await verify(v, { headers: envelope.headers, body: envelope.payload })).class < 2)
    return false
  sameHeader(envelope.headers.saip[0], v)
  assert.equal(envelope.payload, v.body)
  return true
})

const [REPORT] = vectors.selfReport
const backend = chooseBackend('sodium')
const byMaster = backend.checker(backend.keyPair(hex(REPORT.masterSeedHex)).publicKey)

fuzz('a self-report', () => {
  const report = readSelfReport(mutate(REPORT.header).toString('latin1'))
  const message = report?.message(REPORT.id, REPORT.audience)
  if (!report || !byMaster(message, report.signature)) return false
  assert.equal(
    [`${Buffer.from(message)}`, report.violation, report.ts],
    [REPORT.signed, REPORT.violation, REPORT.ts],
  )
  return true
})

test.run()
