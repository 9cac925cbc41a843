// Builds test/glue/driver.c for a machine, and runs lists of operations on it.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { BLOB, CORTEX_M4, glueSources, STRICT } from '../../scripts/glue.js'
import { root, tempDir } from './basics.js'
import { output } from './processes.js'

const numbered = (first, names) => Object.fromEntries(names.split(' ').map((name, i) => [name, first + i]))

export const OP = {
  ...numbered(0, 'digest base64 base64url keyPair sign signLast derive'),
  ...numbered(
    32,
    'add sub mul invert freeze reduce mulAdd baseMultiply sha512 hex signInPlace seedSign leak verify',
  ),
}

const NOTHING = Buffer.alloc(0)
const here = (file) => join(root, 'test/glue', file)

/** `launch(cwd)` must read the file `in` there, and write `out`. */
const machine = (launch) => async (operations) => {
  const cwd = tempDir()
  const frames = operations.flatMap(({ op, room, secret = NOTHING, input = NOTHING }) => [
    Buffer.from(Uint32Array.of(op, room, secret.length, input.length).buffer),
    secret,
    input,
  ])
  writeFileSync(join(cwd, 'in'), Buffer.concat(frames))
  await launch(cwd)
  let rest = readFileSync(join(cwd, 'out'))
  return operations.map(({ room, secret = NOTHING }) => {
    const [instructions, stackBytes, stackChecksum, length] = [0, 4, 8, 12].map((at) => rest.readInt32LE(at))
    const end = 16 + room + secret.length
    const answer = {
      instructions,
      stackBytes,
      stackChecksum,
      result: rest.subarray(16, 16 + length),
      secret: rest.subarray(16 + room, end),
    }
    rest = rest.subarray(end)
    return answer
  })
}

/** This machine, with these compiler flags, and optionally under another program. */
export const hostMachine = async (flags, under = []) => {
  const program = join(tempDir(), 'driver')
  await output('gcc', [
    ...STRICT,
    ...flags,
    ...glueSources(),
    here('driver.c'),
    here('host.c'),
    '-o',
    program,
  ])
  const [command, ...args] = [...under, program, 'in', 'out']
  return machine((cwd) => output(command, args, { cwd }))
}

/** An emulated Cortex-M4, with the committed blob at an address of the caller's choice. */
export const cortexM4 = async (address = 0x20200004) => {
  const elf = join(tempDir(), 'driver.elf')
  const sources = [...glueSources(), here('driver.c'), here('qemu.c')]
  await output('arm-none-eabi-gcc', [
    ...CORTEX_M4,
    '-fno-PIE',
    `-DBLOB_ADDRESS=${address}u`,
    '-T',
    here('qemu.ld'),
    ...sources,
    '-o',
    elf,
  ])
  const board = [
    '-M',
    'mps2-an386',
    '-display',
    'none',
    '-serial',
    'none',
    '-monitor',
    'none',
    '-nic',
    'none',
    '-semihosting',
  ]
  const load = [
    '-icount',
    'shift=10',
    '-kernel',
    elf,
    '-device',
    `loader,file=${BLOB},addr=${address},force-raw=on`,
  ]
  return machine((cwd) => output('qemu-system-arm', [...board, ...load], { cwd }))
}
