// saip_verify against the verifier that Node uses. Every case runs under ASan and UBSan.
import { createHash, createPublicKey, verify } from 'node:crypto'
import { Point } from '@noble/ed25519'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { strictChecker } from '../../dist/crypto/strict.js'
import { hex } from '../support/basics.js'
import { coreMachine, hostMachine, OP, SANITIZED } from '../support/glue.js'
import { agrees, L, P, range, seeded, signatures, signed, toBytes, toNumber } from './cases.js'

/** How many mutated inputs are tried. GLUE_FUZZ=100000 is the long run. */
const MUTATIONS = Number(process.env.GLUE_FUZZ ?? 1000)

const checker = (bytes) => (message, signature) => {
  const key = createPublicKey({
    format: 'jwk',
    key: { kty: 'OKP', crv: 'Ed25519', x: bytes.toString('base64url') },
  })
  return verify(null, message, key, signature)
}
const verdictBy = (checkerOf) => (input) =>
  checkerOf(input.subarray(64, 96))(input.subarray(96), input.subarray(0, 64))
const onNode = verdictBy((key) => strictChecker({ checker }, key))

const [m4, ...sanitized] = await Promise.all([
  coreMachine('Cortex-M4'),
  ...[16, 32].map((bits) => hostMachine([...SANITIZED, `-DSAIP_LIMB_BITS=${bits}`])),
])

/** Returns how many of the inputs are valid. */
const agreeOn = async (inputs, machines = [m4, ...sanitized]) => {
  const cases = inputs.map((input) => ({ op: OP.verify, room: 1, input, expected: Buffer.of(onNode(input)) }))
  await Promise.all(machines.map((machine) => agrees(machine, cases)))
  return cases.filter(({ expected }) => expected[0]).length
}

const scalar = (label) => toNumber(seeded(label, 64)) % L
const times = (point, n) => point.multiplyUnsafe(n)
const bytesOf = (point) => Buffer.from(point.toBytes())

const ORDER_8 = Point.fromBytes(hex('26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05'))
const small = range(8).map((n) => times(ORDER_8, BigInt(n)))

/**
 * Signs with the secret a and the nonce r, but with a point of small order added to the key and another to R.
 * `holds` says whether the equation, without the cofactor, is true of it.
 */
const skewed = (a, r, keySkew, rSkew, message, encodeKey = bytesOf, encodeR = bytesOf) => {
  const [key, R] = [encodeKey(times(Point.BASE, a).add(keySkew)), encodeR(times(Point.BASE, r).add(rSkew))]
  const h = toNumber(createHash('sha512').update(R).update(key).update(message).digest()) % L
  return {
    input: Buffer.concat([R, toBytes((r + h * a) % L), key, message]),
    holds: times(keySkew, h % 8n)
      .add(rSkew)
      .equals(Point.ZERO),
  }
}

const everySkew = (make) =>
  small.flatMap((keySkew, i) => small.map((rSkew, k) => make(keySkew, rSkew, seeded(`skew ${i} ${k}`, 8))))
const holding = (cases) => cases.filter(({ holds }) => holds).length
const inputsOf = (cases) => cases.map(({ input }) => input)

const valid = signatures(100).map(signed)

test('it accepts what node:crypto signs', async () => assert.is(await agreeOn(valid), valid.length))

test('with points of mixed order, it accepts only if the equation holds without the cofactor', async () => {
  const cases = range(3).flatMap((i) =>
    everySkew((...rest) => skewed(scalar(`a ${i}`), scalar(`r ${i}`), ...rest)),
  )
  assert.ok(holding(cases) > 3)
  assert.is(await agreeOn(inputsOf(cases)), holding(cases))
})

test('it refuses a key or an R of small order, though the equation holds', async () => {
  for (const [a, r] of [
    [0n, scalar('r')],
    [scalar('a'), 0n],
    [0n, 0n],
  ]) {
    // For each small point in turn, a message is sought for which the equation holds.
    const cases = small.map((point) => {
      const [keySkew, rSkew] = a ? [ORDER_8, point] : [point, point]
      for (let i = 0; ; i++) {
        const found = skewed(a, r, keySkew, rSkew, seeded(`search ${i}`, 8))
        if (found.holds) return found
      }
    })
    assert.is(await agreeOn(inputsOf(cases)), 0)
  }
})

test('it refuses the other encodings of small points: y + p, and x = -0', async () => {
  const plusP = (point) => (point.y < 19n ? toBytes(toNumber(bytesOf(point)) + P) : bytesOf(point))
  const withSign = (point) => toBytes(toNumber(bytesOf(point)) | (1n << 255n))
  const cases = [plusP, withSign].flatMap((encode) => [
    ...everySkew((...rest) => skewed(0n, scalar('r'), ...rest, encode)),
    ...everySkew((...rest) => skewed(scalar('a'), 0n, ...rest, bytesOf, encode)),
  ])
  assert.ok(holding(cases))
  assert.is(await agreeOn(inputsOf(cases)), 0)
})

const replaced = (input, at, bytes) =>
  Buffer.concat([input.subarray(0, at), bytes, input.subarray(at + bytes.length)])

test('it refuses s plus any multiple of L', async () => {
  const inputs = valid
    .slice(0, 8)
    .flatMap((input) =>
      range(14).map((n) =>
        replaced(input, 32, toBytes(toNumber(input.subarray(32, 64)) + BigInt(n + 1) * L)),
      ),
    )
  assert.is(await agreeOn(inputs), 0)
})

test(`it agrees on ${MUTATIONS} mutated inputs, and on every flipped bit of one`, async () => {
  const edges = [0n, L - 9n, P - 19n, P, 2n ** 255n, 2n ** 256n - 19n].flatMap((from) =>
    range(19).map((n) => toBytes(from + BigInt(n))),
  )
  const mutated = range(MUTATIONS).map((i) => {
    const [kind, which, other, at, value] = seeded(`mutation ${i}`, 5)
    const [input, part] = [valid[which % valid.length], 32 * (at % 3)]
    return [
      () => replaced(input, at % input.length, Buffer.of(value)),
      () => replaced(input, part, seeded(`noise ${i}`, 32)),
      () => replaced(input, part, edges[value % edges.length]),
      () => replaced(input, part, valid[other % valid.length].subarray(part, part + 32)),
      () => input.subarray(0, 96 + value),
      () => Buffer.concat([input, Buffer.alloc(value)]),
    ][kind % 6]()
  })
  const flipped = range(8 * valid[1].length).map((bit) =>
    replaced(valid[1], bit >> 3, Buffer.of(valid[1][bit >> 3] ^ (1 << (bit & 7)))),
  )
  const accepted = await agreeOn(mutated, sanitized)
  assert.ok(accepted > 0 && accepted < MUTATIONS / 4)
  assert.is(await agreeOn(flipped, sanitized.slice(1)), 0)
})

test.run()
