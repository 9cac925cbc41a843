import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { canonicalJson, readJson } from '../../dist/provenance/json.js'
import { failsWith } from '../support/basics.js'

const read = (input, limits) => readJson(input, { what: 'It', code: 'SAIP_BAD_INPUT', ...limits })
const runs = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.FUZZ ?? 500) }

test('it reads whatever JSON.stringify writes', () => {
  const agrees = (text) =>
    assert.is(JSON.stringify(read(Buffer.from(text))), JSON.stringify(JSON.parse(text)))
  fc.assert(fc.property(fc.json({ maxDepth: 5, stringUnit: 'binary' }), agrees), runs)
  agrees('{"a":{"a":"a"},"b":["a","a",{"a":1}],"c":"\\\\","d":[{},"d"]}')
})

test('it refuses what two readers could take differently, and says where', async () => {
  for (const [input, pattern] of [
    ['{"a":1,\n"\\u0061":2}', /line 2, has the key "a" twice/],
    ['[{"a":{},"b":[],"a":1}]', /twice/],
    ['"\\ud800"', /surrogate/],
    [Buffer.from('"\xb0"', 'latin1'), /not UTF-8/],
    [`${'['.repeat(100_000)}${']'.repeat(100_000)}`, /more than 64 deep/],
    ['secret', /^It is not JSON\. Check/],
  ])
    await failsWith('SAIP_BAD_INPUT', () => read(input), pattern)
  await failsWith('SAIP_TOO_LARGE', () => read('"°°"', { maxBytes: 5 }))
})

test('a damaged text gives a value or one of our errors', () => {
  const pieces = fc.constantFrom('{', '}', '[', ']', ',', ':', '"a"', '"', '\\', '\\u', 'd800', '1', '\u001b')
  const check = (parts) => {
    try {
      read(parts.join(''))
    } catch (error) {
      assert.equal([error.code, /\p{Cc}/u.test(error.message)], ['SAIP_BAD_INPUT', false])
    }
  }
  fc.assert(fc.property(fc.array(pieces), check), runs)
})

test('canonical JSON has sorted keys, and no half of a surrogate pair', async () => {
  assert.is(canonicalJson({ b: 1e21, a: ['😀', '\\ud800'] }), '{"a":["😀","\\\\ud800"],"b":1e+21}')
  await failsWith('SAIP_BAD_INPUT', () => canonicalJson({ a: '\\\ud800' }))
})

test.run()
