// Operations for the driver, with their right answers from node:crypto and BigInt.
import { createHash, createPrivateKey, sign } from 'node:crypto'
import { Point } from '@noble/ed25519'
import * as assert from 'uvu/assert'
import { seedToPkcs8 } from '../../dist/crypto/pkcs8.js'
import { b64, hex, SEED } from '../support/basics.js'
import { OP } from '../support/glue.js'

export const seeded = (label, length) =>
  createHash('shake256', { outputLength: length }).update(`${SEED} ${label}`).digest()
export const range = (count) => Array.from({ length: count }, (_, i) => i)
export const toBytes = (n, length = 32) => hex(n.toString(16).padStart(2 * length, '0')).reverse()
export const toNumber = (bytes) => BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`)

// Each case is an operation, with the result that it must have or a function that checks it.

/** Lengths run through 0 to 399, which crosses three block edges of both hashes in a signature. */
export const signatures = (count) =>
  range(count).map((i) => {
    const [secret, input] = [
      i < 2 ? Buffer.alloc(32, -i) : seeded(`key ${i}`, 32),
      seeded(`message ${i}`, i % 400),
    ]
    const key = createPrivateKey({ key: seedToPkcs8(secret), format: 'der', type: 'pkcs8' })
    const expected = Buffer.concat([
      Buffer.from(sign(null, input, key).toString('base64')),
      b64(key.export({ format: 'jwk' }).x),
    ])
    return { op: OP.seedSign, room: 120, secret, input, expected }
  })

const overlapping = signatures(70)
  .slice(64)
  .map((c) => ({ ...c, op: OP.signInPlace, expected: b64(`${c.expected.subarray(0, 88)}`) }))

export const hashesAndCodecs = [...range(270), 65537].flatMap((length) => {
  const [input, secret] = [seeded(`data ${length}`, length), seeded('secret', 32)]
  const derived = createHash('sha512').update(secret).update(input).digest()
  const text = (op, encoding) => ({
    op,
    input,
    room: input.toString(encoding).length,
    expected: Buffer.from(input.toString(encoding)),
  })
  return [
    {
      op: OP.digest,
      room: 43,
      input,
      expected: Buffer.from(createHash('sha256').update(input).digest('base64url')),
    },
    {
      op: OP.pieces,
      room: 96,
      input,
      expected: Buffer.concat(['sha256', 'sha512'].map((name) => createHash(name).update(input).digest())),
    },
    { op: OP.sha512, room: 64, input, expected: createHash('sha512').update(input).digest() },
    {
      op: OP.derive,
      room: 56,
      input,
      secret,
      expected: Buffer.concat([derived.subarray(0, 32), Buffer.from(derived.toString('base64url', 32, 50))]),
    },
    text(OP.base64, 'base64'),
    text(OP.base64url, 'base64url'),
    text(OP.hex, 'hex'),
  ]
})

export const P = 2n ** 255n - 19n
export const L = Point.CURVE().n

/** Numbers whose words are each 0, 1, all ones or nearly so: where carries start and stop. */
const carryPatterns = (count, words) =>
  range(count).map((i) =>
    [...seeded(`pattern ${words} ${i}`, words)].reduce(
      (n, pick) =>
        (n << 32n) | [0n, 0n, 1n, 0x7fffffffn, 0x80000000n, 0xfffffffen, 0xffffffffn, 0xffffffffn][pick & 7],
      0n,
    ),
  )
const around = (...centres) => centres.flatMap((n) => [n - 1n, n, n + 1n]).filter((n) => n >= 0n)
const numbers = (op, args, check) => ({
  op,
  room: 32,
  secret: Buffer.concat(args, 96),
  check: (bytes) => check(toNumber(bytes)),
})

const field = (limbBits) => {
  /** The largest value that a field function may be given or return: a top limb of 2^31 + 38, or 2^15 + 38. */
  const most = 2n ** 255n + (39n << BigInt(256 - limbBits)) - 1n
  const values = [
    ...around(0n, 19n, 38n, 2n ** 16n, 2n ** 32n, 2n ** 224n, 2n ** 240n, P, 2n ** 255n, most),
    ...carryPatterns(60, 8),
  ].filter((n) => n <= most)
  const inField = (op, a, b, expected) =>
    numbers(op, [toBytes(a), toBytes(b)], (r) => r <= most && (r - expected) % P === 0n)
  const inverted = [
    ...values,
    ...range(255).flatMap((n) => [2n ** BigInt(n), toNumber(seeded(`inverse ${n}`, 32)) % P]),
  ]
  return [
    ...values.flatMap((a) => [
      ...values.flatMap((b) => [
        inField(OP.add, a, b, a + b),
        inField(OP.sub, a, b, a - b),
        inField(OP.mul, a, b, a * b),
      ]),
      numbers(OP.freeze, [toBytes(a)], (r) => r === a % P),
    ]),
    ...inverted.map((a) =>
      numbers(OP.invert, [toBytes(a)], (r) => r <= most && (a % P ? (r * a) % P === 1n : r % P === 0n)),
    ),
  ]
}

const wideValues = [
  ...range(260).flatMap((shift) =>
    around(L << BigInt(shift), (L - 1n) << BigInt(shift), 2n ** BigInt(252 + shift)),
  ),
  ...around(0n, L * L, 2n ** 512n - 2n),
  ...carryPatterns(500, 16),
]
const scalarValues = [...around(0n, L, 2n ** 256n - 2n), ...carryPatterns(6, 8)]
const scalars = [
  ...wideValues.map((n) => numbers(OP.reduce, [toBytes(n, 64)], (r) => r === n % L)),
  ...scalarValues.flatMap((a) =>
    scalarValues.flatMap((b) =>
      scalarValues.map((c) =>
        numbers(
          OP.mulAdd,
          [a, b, c].map((n) => toBytes(n)),
          (r) => r === (a * b + c) % L,
        ),
      ),
    ),
  ),
  ...[...around(1n, L, 2n * L, 2n ** 254n, 2n ** 255n - 2n), ...carryPatterns(40, 8).map((n) => n >> 1n)].map(
    (k) =>
      numbers(
        OP.baseMultiply,
        [toBytes(k)],
        (r) => r === toNumber(Point.BASE.multiplyUnsafe(k % L).toBytes()),
      ),
  ),
]

export const agrees = async (machine, cases) => {
  assert.ok(cases.length)
  for (const [i, { result }] of (await machine(cases)).entries()) {
    const { op, expected, check, secret, input } = cases[i]
    if (expected ? expected.equals(result) : check(result)) continue
    assert.unreachable(
      `operation ${op} on ${secret?.toString('hex')} and ${input?.toString('hex')} gave ${result.toString('hex')}`,
    )
  }
}

/** A signature, a public key and a message, as OP.verify takes them. */
export const signed = ({ input, expected }) =>
  Buffer.concat([b64(`${expected.subarray(0, 88)}`), expected.subarray(88), input])

const verifications = (count) =>
  signatures(count).flatMap((signature, i) => {
    const [valid, changed] = [signed(signature), signed(signature)]
    changed[(i * 7) % changed.length] ^= 1 << (i % 8)
    return [changed, valid].map((input, verdict) => ({
      op: OP.verify,
      room: 1,
      input,
      expected: Buffer.of(verdict),
    }))
  })

/** Enough to reach every function. */
export const aFew = [...signatures(3), ...verifications(1), ...hashesAndCodecs.slice(1400, 1407)]

export const everything = (limbBits, keys) => [
  ...signatures(keys),
  ...verifications(keys / 10),
  ...overlapping,
  ...hashesAndCodecs,
  ...field(limbBits),
  ...scalars,
]

/** For each operation that handles a secret, its cases under different secrets, starting with the two extremes. */
const underSecrets = async (machine, count) => {
  const secrets = range(count).map((i) => (i < 2 ? Buffer.alloc(32, -i) : seeded(`key ${i}`, 32)))
  const making = secrets.map((secret) => ({ op: OP.makePair, room: 96, secret }))
  const pairs = (await machine(making)).map(({ result }) => result)
  const input = Buffer.alloc(200)
  return {
    'a key pair': making,
    'a signature': pairs.map((secret) => ({ op: OP.signWithPair, room: 64, secret, input })),
    'a signature in pieces': pairs.map((secret) => ({ op: OP.signDeep, room: 65, secret, input })),
    'SHA-256': secrets.map((secret) => ({ op: OP.sha256, room: 32, input: secret })),
    'SHA-512': secrets.map((secret) => ({ op: OP.sha512, room: 64, input: secret })),
    "the blob's key pair": secrets.map((secret) => ({ op: OP.keyPair, room: 128, secret })),
    "the blob's derivation": secrets.map((secret) => ({ op: OP.derive, room: 56, secret, input })),
  }
}

export const distinct = (answers, measure) =>
  new Set(answers.map((answer) => JSON.stringify(answer[measure]))).size

/** Each of these measures must be the same under every secret. A hash that wipes nothing shows that the stack is seen. */
export const isBlindToSecrets = async (machine, count, measures) => {
  const groups = Object.entries(await underSecrets(machine, count))
  const unwiped = groups[0][1].map((making) => ({ ...making, op: OP.unwiped }))
  const all = await machine([...groups.flatMap(([, cases]) => cases), ...unwiped])
  for (const [name] of groups) {
    const answers = all.splice(0, count)
    assert.is(distinct(answers, 'result'), count, name)
    for (const measure of measures) assert.is(distinct(answers, measure), 1, `${measure} of ${name}`)
  }
  assert.is(distinct(all, 'stackChecksum'), count)
}
