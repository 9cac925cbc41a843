// The firmware glue on QEMU's Cortex-M4, where instructions are counted exactly.
import { randomBytes } from 'node:crypto'
import { statSync } from 'node:fs'
import { BLOB } from '../scripts/glue.js'
import { cortexM4, OP } from '../test/support/glue.js'
import { printTable } from './harness.js'

const [secret, input] = [randomBytes(32), randomBytes(200)]
const operations = {
  'signature of 200 bytes': { op: OP.seedSign, room: 120, secret, input },
  'key pair': { op: OP.keyPair, room: 128, secret },
  'SHA-256 of 200 bytes': { op: OP.digest, room: 43, input },
}

const answers = await (await cortexM4())(Object.values(operations))
printTable(
  ['Cortex-M4, emulated', 'instructions', 'stack bytes'],
  Object.keys(operations).map((name, i) => [
    name,
    answers[i].instructions.toLocaleString('en'),
    answers[i].stackBytes.toLocaleString('en'),
  ]),
)
console.log(`\nThe blob has ${statSync(BLOB).size.toLocaleString('en')} bytes.`)
