// The fleet page with 100,000 devices. Their observations are made up and handed straight to it; the page is asked over real HTTP.
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { startAdmin } from '../dist/collector/admin.js'
import { tempDir } from '../test/support/basics.js'
import { machine, median, printTable } from './harness.js'

const DEVICES = 100_000
const STRANGERS = 200_000
const ROUNDS = 15

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')
const megabytes = () => {
  collect()
  return process.memoryUsage().heapUsed / 1e6
}

const idOf = (n) => `sensor-${(n * 7919) % DEVICES}.acme.example`
const sanctions = Array.from({ length: 1000 }, (_, n) => ({
  id: idOf(n),
  penalty: 'warning',
  points: 1,
  selfReported: 0,
}))
const options = { admin: { address: '127.0.0.1', port: 0 }, fleetFile: join(tempDir(), 'fleet') }
const open = () => startAdmin({ sanctions: async () => sanctions }, options)

/** How long it took, and the longest that anything else had to wait. */
const timed = async (action) => {
  const delay = monitorEventLoopDelay({ resolution: 1 })
  delay.enable()
  await sleep(5)
  const started = performance.now()
  await action()
  const ms = performance.now() - started
  await sleep(5)
  delay.disable()
  return { ms, stall: delay.max / 1e6 }
}

const empty = megabytes()
let admin = await open()
const now = Math.floor(Date.now() / 1000)
const microsecondsToHear = (count, observation) => {
  const started = performance.now()
  for (let n = 0; n < count; n++) admin.hear(observation(n))
  return ((1000 * (performance.now() - started)) / count).toFixed(1)
}
const refusal = (claimedId) => ({
  at: now,
  transport: 'http',
  class: 1,
  reason: 'no-record',
  claimedId,
  detail: `${claimedId} has no TXT record with v=saip1: it was never published, or is revoked`,
  source: '192.0.2.1',
})

const accepted = microsecondsToHear(5 * DEVICES, (n) => {
  const at = now - 3000 + Math.floor((600 * n) / DEVICES)
  return { at, transport: 'http', class: 3, id: idOf(n), ts: at - (n % 200), outcome: 'stored' }
})
const healthy = megabytes() - empty
microsecondsToHear(DEVICES, (n) => refusal(idOf(n)))
const flooded = microsecondsToHear(STRANGERS, (n) => refusal(`made-up-${n % 2 ? n : n >> 2}.example`))
const troubled = megabytes() - empty

const rows = []
for (const query of [
  'sort=state',
  'search=sensor-4242',
  'show=refused&sort=id',
  'sort=heard&reverse=1',
  'sort=id&after=0,sensor-9',
]) {
  const runs = []
  for (let round = 0; round < ROUNDS; round++) {
    runs.push(
      await timed(async () => {
        const data = await (await fetch(`${admin.url}/fleet/data?${query}`)).json()
        if (!data.rows.length || data.counts.all - data.counts.unproven !== DEVICES)
          throw new Error(`A wrong answer to ${query}`)
      }),
    )
  }
  rows.push([
    `\`?${query}\``,
    ...['ms', 'stall'].map((name) => median(runs.map((run) => run[name])).toFixed(0)),
  ])
}
const saved = await timed(() => admin.close())
const loaded = await timed(async () => {
  admin = await open()
})
await admin.close()
for (const [name, { ms, stall }] of Object.entries({
  'saving its file': saved,
  'reading it at start': loaded,
}))
  rows.push([name, ms.toFixed(0), stall.toFixed(0)])

console.log(`The fleet page with ${DEVICES} devices, on ${machine()}\n`)
printTable(['', 'ms', 'longest stall, ms'], rows)
console.log(`
Hearing a request, with the metrics: ${accepted} µs if accepted, ${flooded} µs under a made-up id.
Heap: ${healthy.toFixed(0)} MB; ${troubled.toFixed(0)} MB once each has a refusal and made-up ids have filled their room. The file is then ${(statSync(options.fleetFile).size / 1e6).toFixed(0)} MB.`)
