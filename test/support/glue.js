// Builds test/glue/driver.c for a machine, and runs lists of operations on it.
import { createPrivateKey, sign } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { seedToPkcs8 } from '../../dist/crypto/pkcs8.js'
import { BLOB, cryptoSources, STRICT } from '../../scripts/glue.js'
import { b64, root, tempDir } from './basics.js'
import { output } from './processes.js'

const numbered = (first, names) => Object.fromEntries(names.split(' ').map((name, i) => [name, first + i]))

export const OP = {
  ...numbered(0, 'digest base64 base64url keyPair sign signLast derive'),
  ...numbered(32, 'add sub mul invert freeze reduce mulAdd baseMultiply'),
  ...numbered(64, 'sha256 sha512 pieces hex makePair signWithPair signDeep verify leak unwiped'),
  ...numbered(96, 'signInPlace seedSign'),
}

const NOTHING = Buffer.alloc(0)
const here = (file) => join(root, 'test/glue', file)

/** `launch(cwd)` must read the file `in` there, and write `out`. */
const machine =
  (launch) =>
  async (operations, cwd = tempDir()) => {
    const frames = operations.flatMap(({ op, room, secret = NOTHING, input = NOTHING }) => [
      Buffer.from(Uint32Array.of(op, room, secret.length, input.length).buffer),
      secret,
      input,
    ])
    writeFileSync(join(cwd, 'in'), Buffer.concat(frames))
    await launch(cwd)
    let rest = readFileSync(join(cwd, 'out'))
    return operations.map(({ room, secret = NOTHING }) => {
      const [stackBytes, stackChecksum, length] = [0, 4, 8].map((at) => rest.readInt32LE(at))
      const end = 12 + room + secret.length
      const answer = {
        stackBytes,
        stackChecksum,
        result: rest.subarray(12, 12 + length),
        secret: rest.subarray(12 + room, end),
      }
      rest = rest.subarray(end)
      return answer
    })
  }

export const SANITIZED = ['-O1', '-fsanitize=address,undefined', '-fno-sanitize-recover=all']

/** This machine, with these compiler flags, and optionally under another program. */
export const hostMachine = async (flags, under = []) => {
  const program = join(tempDir(), 'driver')
  await output('gcc', [
    ...STRICT,
    ...flags,
    ...cryptoSources(),
    here('driver.c'),
    here('host.c'),
    '-o',
    program,
  ])
  const [command, ...args] = [...under, program, 'in', 'out']
  return machine((cwd) => output(command, args, { cwd }))
}

const QUIET = '-display none -serial none -monitor none -nic none -semihosting'.split(' ')

const arm = (cpu, board, flash = 0, ram = 0x20000000) => ({
  tools: 'arm-none-eabi-',
  flags: [`-mcpu=${cpu}`, '-mthumb', '-mfloat-abi=soft'],
  start: [here('board.c'), `-Wl,--defsym=flash=${flash},--defsym=ram=${ram},-T,${here('board.ld')}`],
  emulator: (program, more) => [
    'qemu-system-arm',
    ['-M', ...board.split(' '), ...QUIET, ...more, '-kernel', program],
  ],
})

const underLinux = (command, ...args) => ({
  start: [here('linux.c')],
  emulator: (program, more) => [command, [...args, ...more, program]],
})

/** For each core: the prefix of its tools, its compiler's flags, its start-up code, and the command that runs it. */
export const CORES = {
  // The micro:bit's M0 has the instructions of an M0+.
  'Cortex-M0+': arm('cortex-m0plus', 'microbit -global nrf51-soc.sram-size=524288'),
  'Cortex-M3': arm('cortex-m3', 'mps2-an385'),
  'Cortex-M4': arm('cortex-m4', 'mps2-an386'),
  'Cortex-M7': arm('cortex-m7', 'mps2-an500'),
  'Cortex-M33': arm('cortex-m33', 'mps2-an505', 0x10000000, 0x38000000),
  RV32IMC: {
    tools: 'riscv64-unknown-elf-',
    // Nothing sets the global pointer.
    flags: ['-march=rv32imc', '-mabi=ilp32', '-Wl,--defsym=__global_pointer$=0'],
    ...underLinux('qemu-riscv32'),
  },
  'Xtensa LX106': { tools: 'xtensa-lx106-elf-', flags: [], ...underLinux('qemu-xtensa', '-cpu', 'lx106') },
}

/** Compiles and links for a core, with no library: not even libgcc. */
export const buildFor = async (core, args) => {
  const { tools, flags } = CORES[core]
  const file = join(tempDir(), 'built')
  await output(`${tools}gcc`, [...STRICT, ...flags, '-ffreestanding', '-nostdlib', ...args, '-o', file])
  return file
}

/** Between them, these call all of Ed25519 and SHA-2. */
export const SIGNING = [
  'saip_sign',
  'saip_key_pair_from_seed',
  'saip_public_key',
  'saip_sha256',
  'saip_sha512',
]
export const VERIFYING = ['saip_verify']

/** The bytes of code and constants that a firmware gains by calling these functions. */
export const flashBytes = async (core, functions) => {
  const kept = functions.map((name) => `-Wl,-u,${name}`)
  const trimmed = ['-ffunction-sections', '-fdata-sections', `-Wl,--gc-sections,-e,${functions[0]}`]
  const file = await buildFor(core, ['-Os', ...trimmed, ...kept, ...cryptoSources()])
  return Number(/\d+/.exec((await output(`${CORES[core].tools}size`, [file])).split('\n')[1]))
}

let plugin
const buildPlugin = async () => {
  const file = join(tempDir(), 'trace.so')
  await output('gcc', ['-O2', '-shared', '-fPIC', here('trace.c'), '-o', file])
  return file
}

const rowsOf = (file) =>
  readFileSync(file, 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split(' '))

/**
 * An emulated core. `traced` also gives each answer its `instructions` and `path`, a checksum of every address
 * that it ran, read or wrote. `profile` gives the instructions of one operation by function, most first.
 */
export const coreMachine = async (core, flags = ['-Os'], options = []) => {
  const { start, emulator } = CORES[core]
  // On an M0, a table of jumps in the driver's `switch` would need libgcc.
  const sources = [...cryptoSources(), here('driver.c'), here('core.c'), ...start]
  const program = await buildFor(core, [...flags, '-fno-jump-tables', ...sources])
  const under = (...more) => machine((cwd) => output(...emulator(program, [...options, ...more]), { cwd }))
  const watch = async (option, operations, file) => {
    plugin ??= buildPlugin()
    const cwd = tempDir()
    const answers = await under('-plugin', `${await plugin},${option}=on`)(operations, cwd)
    return [answers, rowsOf(join(cwd, file))]
  }
  return Object.assign(under(), {
    program,
    async traced(operations) {
      const [answers, rows] = await watch('memory', operations, 'trace')
      return answers.map((answer, i) => ({ ...answer, instructions: Number(rows[i][0]), path: rows[i][1] }))
    },
    async profile(operation) {
      const totals = new Map()
      for (const [name, count] of (await watch('profile', [operation], 'profile'))[1])
        totals.set(name, (totals.get(name) ?? 0) + Number(count))
      return [...totals].sort((a, b) => b[1] - a[1])
    },
  })
}

/** A Cortex-M4 on which the blob's operations run in the committed blob, loaded at this address. */
export const blobMachine = (address = 0x20200004) =>
  coreMachine(
    'Cortex-M4',
    ['-Os', `-DBLOB_ADDRESS=${address}u`],
    ['-device', `loader,file=${BLOB},addr=${address},force-raw=on`],
  )

/** The operations that are benchmarked, each with its measures on this machine. */
export const costsOn = async (machine) => {
  const [seed, short, long] = [Buffer.alloc(32, 1), Buffer.alloc(200, 2), Buffer.alloc(700, 3)]
  const key = createPrivateKey({ key: seedToPkcs8(seed), format: 'der', type: 'pkcs8' })
  const making = { op: OP.makePair, room: 96, secret: seed }
  const [{ result: pair }] = await machine([making])
  const receipt = Buffer.concat([sign(null, long, key), b64(key.export({ format: 'jwk' }).x), long])
  const operations = {
    signing: { op: OP.signWithPair, room: 64, secret: pair, input: short },
    making,
    verifying: { op: OP.verify, room: 1, input: receipt },
    hashing: { op: OP.sha256, room: 32, input: short },
  }
  const answers = await machine.traced(Object.values(operations))
  if (!answers[0].result.equals(sign(null, short, key)) || !answers[2].result[0])
    throw new Error('A wrong answer')
  return Object.fromEntries(
    Object.entries(operations).map(([name, operation], i) => [name, { ...answers[i], operation }]),
  )
}
