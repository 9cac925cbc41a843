// Durable enqueues, and the memory of an outbox with a long backlog. The receiver is down throughout.
import assert from 'node:assert/strict'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { createIdentity, openOutbox } from 'saip-agent/node'
import { root, tempDir } from '../test/support/basics.js'
import { ID } from '../test/support/device.js'
import { freePort } from '../test/support/processes.js'
import { measureProcess, printTable } from './harness.js'

const BACKLOG = 1_000_000
const body = 'x'.repeat(200)
const dir = tempDir()
await createIdentity({ dir, id: ID })
const url = `http://127.0.0.1:${await freePort()}/`
const settings = (outbox) => ({ dir, url, outbox, maxBytes: 2 ** 30 })

const rateOf = async (callers, count, action) => {
  let left = count
  const started = performance.now()
  await Promise.all(
    Array.from({ length: callers }, async () => {
      while (left-- > 0) await action()
    }),
  )
  return Math.round((1000 * count) / (performance.now() - started)).toLocaleString('en')
}

const fill = async (folder, callers, count) => {
  const outbox = await openOutbox(settings(folder))
  const rate = await rateOf(callers, count, () => outbox.enqueue(body))
  assert.equal(outbox.stats().waiting, count)
  await outbox.close()
  return rate
}

const [nearlyEmpty, full] = [tempDir(), tempDir()]
const bare = await open(join(tempDir(), 'file'), 'a')
printTable(
  ['200-byte messages', 'a second'],
  [
    ['a bare append and sync', await rateOf(1, 2000, () => bare.write(body).then(() => bare.datasync()))],
    ['enqueue, 1 caller', await fill(tempDir(), 1, 2000)],
    ['enqueue, 10 callers', await fill(tempDir(), 10, 20_000)],
    ['enqueue, 100 callers', await fill(full, 100, BACKLOG)],
  ],
)
await bare.close()

/** A new process that opens the outbox, queues one more, and tries to deliver for a second. */
const peakOf = (folder) => {
  const code = `import { openOutbox } from '${root}dist/entries/node.js'
    const outbox = await openOutbox(${JSON.stringify(settings(folder))})
    await outbox.enqueue('x')
    setTimeout(outbox.close, 1000)`
  return measureProcess(['--input-type=module', '-e', code]).megabytes.toFixed(1)
}
console.log()
printTable(
  ['messages waiting at start', 'peak MB'],
  [
    ['none', peakOf(nearlyEmpty)],
    [BACKLOG.toLocaleString('en'), peakOf(full)],
  ],
)
