import { createHash, createPrivateKey, sign } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Point } from '@noble/ed25519'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { seedToPkcs8 } from '../../dist/crypto/pkcs8.js'
import { BLOB, buildBlob, GLUE, glueSources, STRICT } from '../../scripts/glue.js'
import { tablesSource } from '../../scripts/glue-tables.js'
import { b64, hex, SEED, tempDir } from '../support/basics.js'
import { cortexM4, hostMachine, OP } from '../support/glue.js'
import { output } from '../support/processes.js'

/** How many keys the optimised host build signs with. GLUE_KEYS=100000 is the long run. */
const KEYS = Number(process.env.GLUE_KEYS ?? 3000)

const seeded = (label, length) =>
  createHash('shake256', { outputLength: length }).update(`${SEED} ${label}`).digest()
const range = (count) => Array.from({ length: count }, (_, i) => i)
const toBytes = (n, length = 32) => hex(n.toString(16).padStart(2 * length, '0')).reverse()
const toNumber = (bytes) => BigInt(`0x${Buffer.from(bytes).reverse().toString('hex')}`)

// Each case is an operation, with the result that it must have or a function that checks it.

/** Lengths run through 0 to 399, which crosses three block edges of both hashes in a signature. */
const signatures = (count) =>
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

const hashesAndCodecs = [...range(270), 65537].flatMap((length) => {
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

const P = 2n ** 255n - 19n
const L = Point.CURVE().n
/** The largest value that a field function may be given or return: a top word of 2^31 + 38. */
const FIELD_MAX = ((2n ** 31n + 39n) << 224n) - 1n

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

const fieldValues = [
  ...around(0n, 19n, 38n, 2n ** 32n, 2n ** 224n, P, 2n ** 255n, FIELD_MAX),
  ...carryPatterns(60, 8),
].filter((n) => n <= FIELD_MAX)
const inField = (op, a, b, expected) =>
  numbers(op, [toBytes(a), toBytes(b)], (r) => r <= FIELD_MAX && (r - expected) % P === 0n)
const field = fieldValues.flatMap((a) => [
  ...fieldValues.flatMap((b) => [
    inField(OP.add, a, b, a + b),
    inField(OP.sub, a, b, a - b),
    inField(OP.mul, a, b, a * b),
  ]),
  numbers(OP.freeze, [toBytes(a)], (r) => r === a % P),
  numbers(OP.invert, [toBytes(a)], (r) => r <= FIELD_MAX && (a % P ? (r * a) % P === 1n : r % P === 0n)),
])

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

const agrees = async (machine, cases) => {
  assert.ok(cases.length)
  for (const [i, { result }] of (await machine(cases)).entries()) {
    const { op, expected, check, secret, input } = cases[i]
    if (expected ? expected.equals(result) : check(result)) continue
    assert.unreachable(
      `operation ${op} on ${secret?.toString('hex')} and ${input?.toString('hex')} gave ${result.toString('hex')}`,
    )
  }
}

const verifications = signatures(40).flatMap(({ input, expected }, i) => {
  const valid = Buffer.concat([b64(`${expected.subarray(0, 88)}`), expected.subarray(88), input])
  const changed = Buffer.from(valid)
  changed[(i * 7) % changed.length] ^= 1 << (i % 8)
  return [changed, valid].map((bytes, n) => ({
    op: OP.verify,
    room: 1,
    input: bytes,
    expected: Buffer.of(n),
  }))
})

const everything = [
  ...verifications,
  ...signatures(400),
  ...overlapping,
  ...hashesAndCodecs,
  ...field,
  ...scalars,
]
const m4 = await cortexM4()

test(`${KEYS} seeded keys and messages sign as in node:crypto`, async () => {
  await agrees(await hostMachine(['-O2']), signatures(KEYS))
})

test('everything agrees with node:crypto and BigInt, under ASan and UBSan', async () => {
  await agrees(
    await hostMachine(['-O1', '-fsanitize=address,undefined', '-fno-sanitize-recover=all']),
    everything,
  )
})

test('everything agrees on a Cortex-M4, and the blob runs at any aligned address', async () => {
  await agrees(m4, everything)
  await agrees(await cortexM4(0x00100008), signatures(5))
})

for (const level of ['-O0', '-Os', '-O2', '-O3']) {
  test(`no branch or address depends on a secret, at ${level}`, async () => {
    const watched = await hostMachine([level], ['valgrind', '-q', '--error-exitcode=9'])
    await agrees(watched, [...signatures(3), ...hashesAndCodecs.slice(600, 606)])
    const leaky = await watched([{ op: OP.leak, room: 2, secret: Buffer.of(1) }]).catch(
      (error) => error.message,
    )
    assert.match(leaky, /uninitialised value/)
  })
}

test('on a Cortex-M4, every key takes the same instructions and leaves the same stack behind', async () => {
  const secrets = [Buffer.alloc(32), Buffer.alloc(32, 255), ...range(30).map((i) => seeded(`key ${i}`, 32))]
  for (const op of [OP.keyPair, OP.seedSign, OP.derive]) {
    const answers = await m4(secrets.map((secret) => ({ op, room: 128, secret, input: Buffer.alloc(200) })))
    assert.ok(answers[0].instructions > 10_000 && answers[0].stackBytes > 500)
    assert.is(new Set(answers.map(({ result }) => result.toString('hex'))).size, secrets.length)
    assert.is(new Set(answers.map(({ instructions }) => instructions)).size, 1, 'instructions')
    assert.is(new Set(answers.map(({ stackChecksum }) => stackChecksum)).size, 1, 'what is left on the stack')
  }
})

test('a seed and a last-used key pair are wiped, to their last byte and no further', async () => {
  const kept = (length) => Buffer.alloc(length, 7)
  const [made, signed] = await m4([
    { op: OP.keyPair, room: 128, secret: kept(33) },
    { op: OP.signLast, room: 88, secret: kept(129) },
  ])
  assert.equal(made.secret, Buffer.concat([Buffer.alloc(32), kept(1)]))
  assert.equal(signed.secret, Buffer.concat([kept(32), Buffer.alloc(96), kept(1)]))
})

test('the committed tables and blob are what the sources give', async () => {
  assert.is(readFileSync(join(GLUE, 'tables.c'), 'utf8'), tablesSource(), 'Run `npm run glue`')
  const { elf, bin } = buildBlob(tempDir())
  assert.ok(
    readFileSync(bin).equals(readFileSync(BLOB)),
    "Run `npm run glue`, with Debian 12's gcc-arm-none-eabi",
  )
  const relocations = new Set((await output('arm-none-eabi-readelf', ['-r', elf])).match(/R_ARM_\w+/g))
  assert.equal(
    [...relocations].filter((type) => !/REL32|THM_CALL|THM_JUMP/.test(type)),
    [],
    'an absolute address',
  )
})

test('it needs no library and has no writable data, on a Cortex-M3 and M33 too', async () => {
  for (const [cpu, level] of [
    ['cortex-m3', '-Os'],
    ['cortex-m4', '-O2'],
    ['cortex-m33', '-Os'],
  ]) {
    const object = join(tempDir(), 'glue.o')
    const flags = [`-mcpu=${cpu}`, '-mthumb', level, '-ffreestanding', '-nostdlib', '-r']
    await output('arm-none-eabi-gcc', [...STRICT, ...flags, ...glueSources(), '-o', object])
    assert.equal((await output('arm-none-eabi-nm', [object])).match(/ [^TtRr] \w+/g), null, cpu)
  }
})

test.run()
