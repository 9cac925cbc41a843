import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { root } from '../support/basics.js'
import { output } from '../support/processes.js'

test("firmware on QEMU's Cortex-M4 delivers 1,000 readings once each, through power cuts and an outage", async () => {
  const said = await output(process.execPath, [join(root, 'scripts/firmware-demo.js')])
  assert.match(said, '1000 readings are stored, 1000 of them different, in order.')
  assert.match(said, 'the collector is killed')
  assert.ok(Number(/told the time (\d+) times/.exec(said)[1]) >= 7, said)
})

test.run()
