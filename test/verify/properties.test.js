import fc from 'fast-check'
import { readHeader } from 'saip-agent'
import { createVerifier } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { STEPS } from '../../dist/verify/verdict.js'
import { hex, SEED, vectors } from '../support/basics.js'

fc.configureGlobal({ seed: SEED, numRuns: 2000 })

const CASES = ['rolling key, V-MAC and intent', 'P-256 master', 'direct mode', 'delegated'].map((name) => {
  const v = vectors.verify.find((vector) => vector.name === name)
  return { ...v, body: hex(v.bodyHex) }
})

/** Every name has the record and every nearby audience is ours, so only the signatures stand in the way. */
const verify = (v, change = {}, records = v.records) => {
  const header = typeof change.headers?.SAIP === 'string' ? change.headers.SAIP : ''
  const audience = [v.audience, /\.[\w-]{43}\.([a-z.]+)"/.exec(header)?.[1] ?? v.audience]
  return createVerifier({ audience, now: () => v.now * 1000, records: () => ({ records }) }).verify({
    ...v,
    ...change,
  })
}

const edits = fc.tuple(
  fc.nat(),
  fc.nat(2),
  fc.string({ unit: fc.constantFrom(...'019abfzAFQZ-_+/=.:;"% \\'), maxLength: 2 }),
)
const edit = (text, [place, cut, insert]) => {
  const at = place % (text.length + 1)
  return text.slice(0, at) + insert + text.slice(at + cut)
}

test('the cases are class 3 as they stand', async () => {
  for (const v of CASES) assert.is((await verify(v)).class, 3)
})

test('no change to a field of the header stays class 3', async () => {
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...CASES), edits, async (v, change) => {
      const SAIP = edit(v.headers.SAIP, change)
      // What is left is another spelling of the same values: blanks, padding, the other alphabet.
      if ((await verify(v, { headers: { SAIP } })).class < 2) return
      const meaning = (text) => ({
        ...readHeader(text),
        dlg: readHeader(text).dlg?.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', ''),
      })
      assert.equal(meaning(SAIP), meaning(v.headers.SAIP))
    }),
    { numRuns: 6000 },
  )
})

test('no change to the method, the path or the body stays class 3', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...CASES),
      fc.constantFrom('method', 'path', 'body'),
      edits,
      async (v, part, change) => {
        const changed = edit(`${v[part]}`, change)
        fc.pre(changed !== `${v[part]}`)
        assert.is((await verify(v, { [part]: changed })).class, 1)
      },
    ),
  )
})

test('no parameter can be dropped', async () => {
  for (const v of CASES) {
    const parts = v.headers.SAIP.split('; ')
    for (let mask = 1; mask < 2 ** parts.length; mask++) {
      const SAIP = parts.filter((_, i) => !((mask >> i) & 1)).join('; ')
      assert.is((await verify(v, { headers: { SAIP } })).class, 1, SAIP)
    }
  }
})

const isVerdict = (verdict) => {
  assert.ok([0, 1, 2, 3].includes(verdict.class))
  if (verdict.class < 3) assert.ok(STEPS[verdict.reason] && /^[ -~]+$/.test(verdict.detail), verdict.detail)
}

test('no input makes the verifier throw', async () => {
  const junk = fc.oneof(
    fc.anything({ withTypedArray: true, withBigInt: true, withNullPrototype: true }),
    fc.string({ unit: 'binary' }),
  )
  const places = {
    method: (value) => ({ method: value }),
    path: (value) => ({ path: value }),
    body: (value) => ({ body: value }),
    source: (value) => ({ source: value }),
    headers: (value) => ({ headers: value }),
    header: (value) => ({ headers: { SAIP: value } }),
    userAgent: (value, v) => ({ headers: { ...v.headers, 'user-agent': value } }),
  }
  const deep = vectors.verify
    .filter(({ name }) => /source in ip|declared User-Agent/.test(name))
    .map((v) => ({ ...v, body: hex(v.bodyHex) }))
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...deep),
      fc.constantFrom(...Object.values(places)),
      junk,
      async (v, place, value) => isVerdict(await verify(v, place(value, v))),
    ),
  )
  for (const request of [undefined, null, 1, 'text'])
    isVerdict(await createVerifier({ audience: 'a', records: () => {} }).verify(request))
})

test('no record makes the verifier throw', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...CASES),
      fc.array(edits, { maxLength: 4 }),
      fc.oneof(fc.constant('v=spf1'), fc.anything()),
      async (v, changes, other) =>
        isVerdict(await verify(v, {}, [changes.reduce(edit, v.records[0]), other])),
    ),
  )
})

test.run()
