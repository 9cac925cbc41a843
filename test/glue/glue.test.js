import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { BLOB, buildBlob, cryptoSources, GLUE } from '../../scripts/glue.js'
import { tablesSource } from '../../scripts/glue-tables.js'
import { tempDir } from '../support/basics.js'
import { blobMachine, hostMachine, OP, SANITIZED } from '../support/glue.js'
import { output } from '../support/processes.js'
import { aFew, agrees, distinct, everything, isBlindToSecrets, range, seeded, signatures } from './cases.js'

/** How many keys the optimised host build signs with. GLUE_KEYS=100000 is the long run. */
const KEYS = Number(process.env.GLUE_KEYS ?? 3000)

const [host, blob] = await Promise.all([hostMachine(['-O2', '-DWATCH_STACK']), blobMachine()])

test(`${KEYS} seeded keys and messages sign as in node:crypto`, () => agrees(host, signatures(KEYS)))

test('everything agrees with node:crypto and BigInt, under ASan and UBSan, with limbs of both sizes', async () => {
  await Promise.all(
    [16, 32].map(async (bits) =>
      agrees(await hostMachine([...SANITIZED, `-DSAIP_LIMB_BITS=${bits}`]), everything(bits, 200)),
    ),
  )
})

test('no branch or address depends on a secret, at four levels of optimisation', async () => {
  const builds = [['-O0'], ['-Os'], ['-O2'], ['-O3'], ['-O2', '-DSAIP_LIMB_BITS=16']]
  await Promise.all(
    builds.map(async (flags) => {
      const watched = await hostMachine(flags, ['valgrind', '-q', '--error-exitcode=9'])
      await agrees(watched, aFew)
      const leaky = await watched([{ op: OP.leak, room: 2, secret: Buffer.of(1) }]).catch(
        (error) => error.message,
      )
      assert.match(leaky, /uninitialised value/)
    }),
  )
})

test('no secret stays on the stack of this machine', async () => {
  for (const machine of [host, await hostMachine(['-O0', '-DWATCH_STACK'])])
    await isBlindToSecrets(machine, 4, ['stackChecksum'])
})

test('a pair that is damaged or wiped gives zeros, and says so', async () => {
  const [{ result: pair }] = await host([{ op: OP.makePair, room: 96, secret: seeded('pair', 32) }])
  const flipped = (...bits) => {
    const copy = Buffer.from(pair)
    for (const bit of bits) copy[bit >> 3] ^= 1 << (bit & 7)
    return copy
  }
  const damaged = [
    ...range(768).map((bit) => flipped(bit)),
    // The same bit in two of its three parts.
    ...range(768).map((bit) => flipped(bit, (bit + 256) % 768)),
    ...range(3).map((part) => flipped().fill(0, 32 * part, 32 * part + 32)),
    Buffer.alloc(96),
    Buffer.alloc(96, 255),
  ]
  const input = seeded('message', 450)
  const [whole, inPieces] = await host(
    [OP.signWithPair, OP.signDeep].map((op) => ({ op, room: 65, secret: pair, input })),
  )
  assert.ok(whole.result.some(Boolean))
  assert.equal(inPieces.result, Buffer.concat([whole.result, Buffer.of(1)]))
  await agrees(
    host,
    damaged.flatMap((secret) => [
      { op: OP.signWithPair, room: 64, secret, input, expected: Buffer.alloc(64) },
      { op: OP.signDeep, room: 65, secret, input, expected: Buffer.alloc(65) },
    ]),
  )
})

test('every file compiles as C++, with the names that C gives', async () => {
  const object = join(tempDir(), 'glue.o')
  const warnings = ['-pedantic', '-Wall', '-Wextra', '-Werror']
  await output('g++', ['-std=c++11', ...warnings, '-r', '-x', 'c++', ...cryptoSources(), '-o', object])
  const undefinedOrMangled = (await output('nm', [object])).match(/ U saip\w+| [TR] _Z\w+/g)
  assert.equal(undefinedOrMangled, null)
})

test('the blob signs as node:crypto does, at any aligned address', async () => {
  await agrees(blob, [...signatures(100), ...aFew])
  await agrees(await blobMachine(0x00100008), aFew)
})

test('in the blob, every secret takes the same path and leaves the same stack behind', () =>
  isBlindToSecrets(blob.traced, 4, ['instructions', 'path', 'stackChecksum']))

test("so does the blob's signature", async () => {
  const input = Buffer.alloc(200)
  const answers = await blob.traced(signatures(8).map((signature) => ({ ...signature, input })))
  assert.equal(
    ['result', 'path', 'stackChecksum'].map((measure) => distinct(answers, measure)),
    [8, 1, 1],
  )
})

test('the blob wipes a seed and a last-used key pair, to their last byte and no further', async () => {
  const kept = (length) => Buffer.alloc(length, 7)
  const [made, signed] = await blob([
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

test.run()
