// Signing each request in a TPM, beside delegated mode, with the TPM slowed to a common chip's speed.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setImmediate as yieldToLoop } from 'node:timers/promises'
import { createIdentity, openAgent } from 'saip-agent/node'
import { sleep, tempDir } from '../test/support/basics.js'
import { AUDIENCE, ID, INTENT, verifierFor } from '../test/support/device.js'
import { isSign, startSwtpm, tpmProxy } from '../test/support/swtpm.js'
import { printTable } from './harness.js'

const CHIP_MS = 70
const RUN_MS = 5000
/** Short, so that several renewals fall within the run. */
const TOKEN_SECONDS = 3

if (process.send) {
  // The slow TPM has a process of its own, so that it puts nothing on the loop that is measured.
  const tpm = await startSwtpm()
  process.send(
    await tpmProxy(
      tpm,
      async (command, pass) => (await Promise.all([pass(), isSign(command) && sleep(CHIP_MS)]))[0],
    ),
  )
  process.on('disconnect', () => process.exit())
} else {
  const chip = fork(new URL(import.meta.url))
  const [tpm] = await once(chip, 'message')
  const dir = tempDir()
  const { record } = await createIdentity({
    dir,
    id: ID,
    key: 'tpm',
    tpm,
    intent: INTENT,
    maxDelegation: TOKEN_SECONDS,
  })
  const request = { method: 'POST', path: '/telemetry/submit', audience: AUDIENCE, body: 'x'.repeat(200) }

  const measure = async (options) => {
    const agent = await openAgent({ dir, ...options })
    assert.equal(
      (await verifierFor(record).verify({ ...request, headers: await agent.sign(request) })).class,
      3,
    )
    const loop = monitorEventLoopDelay({ resolution: 1 })
    loop.enable()
    let [count, slowest] = [0, 0]
    const started = performance.now()
    for (let now = started; now - started < RUN_MS; now = performance.now(), count++) {
      await agent.sign(request)
      slowest = Math.max(slowest, performance.now() - now)
      await yieldToLoop()
    }
    const rate = (1000 * count) / (performance.now() - started)
    loop.disable()
    await agent.close()
    return { rate, slowest, stall: loop.max / 1e6 }
  }

  const results = {
    'each request': await measure({}),
    'delegated, node': await measure({ delegate: TOKEN_SECONDS, backend: 'node' }),
    'delegated, sodium': await measure({ delegate: TOKEN_SECONDS, backend: 'sodium' }),
  }
  chip.disconnect()
  printTable(
    [
      `TPM at ${CHIP_MS} ms`,
      'requests/s',
      '× each request',
      'slowest request, ms',
      'longest stall of the loop, ms',
    ],
    Object.entries(results).map(([name, { rate, slowest, stall }]) => [
      name,
      rate.toFixed(rate < 100 ? 1 : 0),
      (rate / results['each request'].rate).toFixed(0),
      slowest.toFixed(1),
      stall.toFixed(1),
    ]),
  )
}
