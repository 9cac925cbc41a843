import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { until } from '../support/basics.js'
import { freePort, start } from '../support/processes.js'

const EACH = 200

/** Another test file, which has its ports and has started no server on them yet. */
const neighbour = async () => {
  const program = start(process.execPath, [
    '--input-type=module',
    '--eval',
    `import { freePort } from '${new URL('../support/processes.js', import.meta.url)}'
    console.log(JSON.stringify(await Promise.all(Array.from({ length: ${EACH} }, () => freePort()))))
    process.stdin.resume()`,
  ])
  await until('the ports', () => program.stdout.endsWith('\n'))
  return { ports: JSON.parse(program.stdout), stop: program.stop }
}

test('no port is given twice, in one process or in several, while nothing listens on it', async () => {
  const neighbours = await Promise.all([neighbour(), neighbour()])
  const firstOfPairs = await Promise.all(Array.from({ length: EACH }, () => freePort({ inARow: 2 })))
  await Promise.all(neighbours.map(({ stop }) => stop()))
  const given = [
    ...neighbours.flatMap(({ ports }) => ports),
    ...firstOfPairs.flatMap((port) => [port, port + 1]),
  ]
  assert.is(new Set(given).size, 4 * EACH)
  assert.ok(Math.max(...given) < 32768)
})

test.run()
