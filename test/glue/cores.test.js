// The glue on emulated microcontrollers, built from its sources with no library: not even libgcc.
import { createHash } from 'node:crypto'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { cryptoSources, STRICT } from '../../scripts/glue.js'
import { root, tempDir } from '../support/basics.js'
import { buildFor, CORES, coreMachine, costsOn, flashBytes, OP, SIGNING, VERIFYING } from '../support/glue.js'
import { output, run } from '../support/processes.js'
import { aFew, agrees, distinct, everything, isBlindToSecrets, signatures } from './cases.js'

/** The bits of a limb, and the most instructions for a signature of 200 bytes at -Os. */
const EXPECTED = {
  'Cortex-M0+': [16, 2_000_000],
  'Cortex-M3': [16, 1_500_000],
  'Cortex-M4': [32, 300_000],
  'Cortex-M7': [32, 300_000],
  'Cortex-M33': [32, 300_000],
  RV32IMC: [32, 700_000],
  'Xtensa LX106': [16, 2_500_000],
}

/** GLUE_LEVELS=all is the long run, with every level on every core. */
const otherLevels = (core) => {
  if (process.env.GLUE_LEVELS === 'all') return ['-O0', '-Og', '-O1', '-O2', '-O3']
  if (core === 'Cortex-M4') return ['-O0', '-O2']
  return /M3|M7/.test(core) ? [] : ['-O0']
}

const CASES = { 16: everything(16, 50), 32: everything(32, 50) }
const SAME = ['instructions', 'path', 'stackChecksum']

const machines = Object.fromEntries(
  await Promise.all(Object.keys(CORES).map(async (core) => [core, await coreMachine(core)])),
)

for (const [core, machine] of Object.entries(machines)) {
  const [limbBits, limit] = EXPECTED[core]
  // Only the assembly needs every case here. The C has had them all on the host.
  const cases = CASES[limbBits].filter((_, i) => core === 'Cortex-M4' || i % 5 === 0)

  test(`${core}: it agrees with node:crypto and BigInt, and every secret takes one path and leaves one stack`, async () => {
    await Promise.all([agrees(machine, cases), isBlindToSecrets(machine.traced, 4, SAME)])
  })

  test(`${core}: a signature takes at most ${limit} instructions`, async () => {
    const { signing, verifying } = await costsOn(machine)
    assert.ok(signing.instructions > limit / 3 && signing.instructions <= limit, `${signing.instructions}`)
    assert.ok(Math.max(signing.stackBytes, verifying.stackBytes) <= 1700)
    if (core === 'Cortex-M4') assert.ok(verifying.instructions <= 1_150_000, `${verifying.instructions}`)
  })

  if (!otherLevels(core).length) continue
  test(`${core}: the answers, the one path and the one stack hold at ${otherLevels(core).join(' ')}`, async () => {
    await Promise.all(
      otherLevels(core).map(async (level) => {
        const built = await coreMachine(core, [level])
        await agrees(built, aFew)
        await isBlindToSecrets(built.traced, 2, SAME).catch((error) =>
          assert.unreachable(`${level}: ${error.message}`),
        )
      }),
    )
  })
}

test('an address that depends on a secret shows in the path, though not in the count', async () => {
  for (const machine of Object.values(machines)) {
    const answers = await machine.traced([1, 2].map((n) => ({ op: OP.leak, room: 2, secret: Buffer.of(n) })))
    assert.equal([distinct(answers, 'instructions'), distinct(answers, 'path')], [1, 2])
  }
})

const compiled = (core, flags) => buildFor(core, [...flags, '-r', ...cryptoSources()])
const disassembly = (file) => output('arm-none-eabi-objdump', ['-d', file])

test('the Cortex-M3 uses no long multiply and no division, whose times vary', async () => {
  const varying = /\t([us]mull|[us]mlal|[us]div)/
  const [wideLimbs, ...ours] = await Promise.all(
    [['-Os', '-DSAIP_LIMB_BITS=32'], ['-O0'], ['-Os'], ['-O2']].map(async (flags) =>
      disassembly(await compiled('Cortex-M3', flags)),
    ),
  )
  assert.match(wideLimbs, varying)
  for (const code of ours) assert.is(varying.exec(code)?.[1], undefined)
})

test('the assembly suits a frame pointer, a reserved r9 and C++, and has a fallback in C', async () => {
  const reserved = ['-O2', '-fno-omit-frame-pointer', '-ffixed-r9', '-fPIE']
  const field = cryptoSources().find((file) => file.endsWith('field_umaal.c'))
  const asCxx = ['-Wno-error', '-x', 'c++', '-std=c++11', '-c', field]
  const [portable] = await Promise.all([
    coreMachine('Cortex-M4', ['-Os', '-DSAIP_NO_ASSEMBLY']),
    coreMachine('Cortex-M4', reserved).then((machine) => agrees(machine, aFew)),
  ])
  await agrees(portable, aFew)
  assert.not.match(await disassembly(portable.program), /\tsel\t/)
  const code = await disassembly(await buildFor('Cortex-M4', [...reserved, ...asCxx]))
  assert.match(code, /\tsel\t/)
  assert.not.match(code, /\b(r9|sb)\b/)
})

test('it has no writable data, and on a Cortex-M4 fits 12,000 bytes', async () => {
  const symbols = await output('arm-none-eabi-nm', [await compiled('Cortex-M4', ['-Os'])])
  assert.equal(symbols.match(/ [^TtRr] \w+/g), null)
  const bytes = await flashBytes('Cortex-M4', [...SIGNING, ...VERIFYING])
  assert.ok(bytes > 5000 && bytes <= 12_000, `${bytes}`)
})

test('it gives the right answers on an AVR, where int has 16 bits', async () => {
  const { secret, input, expected } = signatures(301).at(-1)
  const program = join(tempDir(), 'avr.elf')
  const sources = [...cryptoSources(), join(root, 'test/glue/avr.c')]
  const given = [`-DGIVEN_SEED=${[...secret]}`, `-DGIVEN_MESSAGE=${[...input]}`]
  // This old compiler reports conversions that cannot change a value.
  await output('avr-gcc', [
    ...STRICT,
    '-Wno-conversion',
    '-Wno-sign-conversion',
    '-mmcu=atmega2560',
    '-Os',
    ...given,
    ...sources,
    '-o',
    program,
  ])
  const { stdout, stderr } = await run('simavr', ['-m', 'atmega2560', '-f', '16000000', program])
  const digest = createHash('sha256').update(input).digest()
  assert.equal(
    `${stdout}${stderr}`.match(/(?<=<)\w+(?=>)/g),
    [expected.subarray(88), expected.subarray(0, 88), Buffer.of(1, 0), digest].map((bytes) =>
      bytes.toString('hex'),
    ),
  )
})

test.run()
