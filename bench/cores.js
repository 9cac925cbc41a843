// The firmware glue on emulated cores, where instructions are counted exactly. PROFILE=1 adds where a signature's go.
import { statSync } from 'node:fs'
import { BLOB } from '../scripts/glue.js'
import { CORES, coreMachine, costsOn, flashBytes, SIGNING, VERIFYING } from '../test/support/glue.js'
import { printTable } from './harness.js'

const [speeds, sizes] = [[], []]
const row = (name, numbers) => [name, ...numbers.map((n) => n.toLocaleString('en'))]

for (const core of Object.keys(CORES)) {
  const machine = await coreMachine(core)
  const { signing, making, verifying, hashing } = await costsOn(machine)
  const flash = await Promise.all(
    [SIGNING, [...SIGNING, ...VERIFYING]].map((calls) => flashBytes(core, calls)),
  )
  speeds.push(
    row(
      core,
      [signing, making, verifying, hashing].map(({ instructions }) => instructions),
    ),
  )
  sizes.push(row(core, [...flash, signing.stackBytes, verifying.stackBytes]))
  if (!process.env.PROFILE) continue
  const profile = (await machine.profile(signing.operation)).slice(0, 12)
  printTable(
    [core, 'instructions'],
    profile.map(([name, count]) => row(name, [count])),
  )
  console.log()
}

printTable(
  ['instructions, emulated', 'sign 200 bytes', 'key pair', 'verify 700 bytes', 'SHA-256 of 200 bytes'],
  speeds,
)
console.log()
printTable(
  ['bytes', 'flash to sign and hash', 'flash to verify too', 'stack to sign', 'stack to verify'],
  sizes,
)
console.log(`\nThe blob has ${statSync(BLOB).size.toLocaleString('en')} bytes.`)
