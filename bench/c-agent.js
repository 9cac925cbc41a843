// The agent in C on QEMU's Cortex-M4, with a body of 50 bytes.
import { measureAgent } from '../test/support/c-figures.js'
import { printTable } from './harness.js'

const { calls, sizes } = await measureAgent()
const rowsOf = (figures, names) =>
  Object.entries(figures).map(([what, found]) => [
    what,
    ...names.map((name) => found[name].toLocaleString('en')),
  ])

printTable(
  ['Agent in C, emulated Cortex-M4', 'instructions', 'stack bytes'],
  rowsOf(calls, ['instructions', 'stack']),
)
console.log()
printTable(['Linked for', 'flash bytes'], rowsOf(sizes, ['flash']))
