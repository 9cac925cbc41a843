import fc from 'fast-check'
import { planDelegation, readHeader, readNonce, webPlatform, writeHeader } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { b64, failsWith, SEED, sha256, vectors } from '../support/basics.js'

const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length })
const [{ header: HEADER, message, attempt, audience }] = vectors.sign
const [TOKEN] = vectors.delegation

const headers = fc
  .tuple(
    fc.record(
      {
        id: fc.stringMatching(/^[a-z0-9_-]{1,30}(\.[a-z0-9_-]{1,30}){1,3}$/),
        ts: fc.integer({ min: 0, max: 10 ** 12 - 1 }),
        nonce: fc.oneof(
          fc.stringMatching(/^b1\.[\w-]{16}\.[\w-]{8}\.[\w-]{43}\.[a-z0-9._:-]{1,253}$/),
          fc.stringMatching(/^[c-z][\w.:~+/=-]{7,511}$/),
        ),
        sig: bytes(64),
        aloiHash: fc.stringMatching(/^[0-9a-f]{64}$/),
        dlg: fc.constant(TOKEN.dlg),
      },
      { requiredKeys: ['id', 'ts', 'nonce', 'sig'] },
    ),
    fc.option(fc.record({ rpk: bytes(32), rcert: bytes(64) })),
    fc.option(fc.record({ mac: fc.stringMatching(/^[0-9A-F]{2}(:[0-9A-F]{2}){5}$/), macProof: bytes(64) })),
  )
  .map((parts) => Object.assign({}, ...parts))

test('a header reads back as it was written, in any order and spacing', () => {
  const platform = webPlatform(sha256)
  fc.assert(
    fc.property(headers, fc.constantFrom(';', ' ; ', '\t;\t'), (header, separator) => {
      const text = writeHeader(platform, header)
      assert.equal(readHeader(text), header)
      assert.equal(readHeader(['__proto__="x"', ...text.split('; ').reverse(), ''].join(separator)), header)
    }),
    { seed: SEED, numRuns: 300 },
  )
})

test('each fault of a header is named', async () => {
  const set = (name, value) => HEADER.replace(new RegExp(`\\b${name}="[^"]*"`), `${name}="${value}"`)
  const without = (name) => HEADER.replace(new RegExp(`\\b${name}="[^"]*";? ?`), '')
  const faults = [
    ...['id', 'alg', 'ts', 'nonce', 'sig', 'rpk', 'rcert', 'mac', 'mac_proof'].map((name) => [
      without(name),
      `${name} is missing`,
    ]),
    ...['01790000000', '-1', '1.5', '1234567890123', ''].map((ts) => [set('ts', ts), 'ts is']),
    ...['short', 'x'.repeat(513), 'has space', 'b1.not-bound'].map((nonce) => [
      set('nonce', nonce),
      'nonce is',
    ]),
    [set('rpk', 'A'.repeat(44)), 'rpk must be 32 bytes'],
    [set('aloi-hash', 'A'.repeat(64)), 'aloi-hash is'],
    [set('mac', 'BFB50D9B5284'), 'mac is'],
    [`${HEADER}; dlg="a.b.c.d"`, 'dlg is'],
    [`${HEADER}; dlg="${TOKEN.dlg.slice(4)}"`, 'dlg is'],
    [`${HEADER}; x="1"; x="1"`, 'twice'],
    ...['x=1', 'x="a\\b"', 'x="a;b"', 'x="é"', 'x ="1"', '; x="1"'].map((part) => [
      `${HEADER}; ${part}`,
      'expected name=',
    ]),
    [`${HEADER}, ${HEADER}`, 'expected name='],
    [`${HEADER}\n`, 'expected name='],
    [`${HEADER}; x="`.padEnd(4096, 'y').concat('"'), 'limit is 4096'],
  ]
  for (const [text, message] of faults) await failsWith('SAIP_MALFORMED', () => readHeader(text), message)
  assert.ok(readHeader(`${HEADER}; x="`.padEnd(4095, 'y').concat('"')))
})

test('a bound nonce is read into its parts', () => {
  const digest = sha256('{"temperature":21.5}').toString('base64url')
  assert.equal(readNonce(readHeader(HEADER).nonce), { message, attempt, digest, audience })
  assert.is(readNonce('plain-nonce'), undefined)
})

test('a token that could never hold is refused before it is signed', async () => {
  const good = { key: b64(TOKEN.key), from: 1, until: 2, scope: ['*'] }
  for (const bad of [
    { key: new Uint8Array(32) },
    { from: 3 },
    { until: 2.5 },
    { scope: [] },
    { scope: ['/'.repeat(2049)] },
  ]) {
    await failsWith('SAIP_BAD_DELEGATION', () => planDelegation(TOKEN.id, { ...good, ...bad }))
  }
})

test.run()
