// Makes docs/fleet-page.png: an hour of simulated devices, on a quickened clock, through a real collector.
import { join } from 'node:path'
import { root } from '../test/support/basics.js'
import { startBrowser } from '../test/support/browser.js'
import { simulatedFleet } from '../test/support/simulated-fleet.js'

let time = Date.now() - 3_600_000
Date.now = () => time

const fleet = await simulatedFleet()
let [hasLostClock, number] = [false, 0]
const pump = await fleet.device('pump-07', { now: () => (hasLostClock ? 90_000 : time) })
const [gate, camera, boiler] = await Promise.all(
  ['gate-02', 'camera-11', 'boiler-03'].map((name) => fleet.device(name)),
)
const unpublished = await fleet.device('meter-900', { published: false })
const meters = []
for (const skew of Array.from({ length: 40 }, (_, i) => (i % 3 ? 0 : 3 * i - 14)))
  meters.push(await fleet.device(`meter-${100 + number++}`, { now: () => time + 1000 * skew }))

for (let minute = 0; minute < 60; minute++) {
  time += 60_000
  hasLostClock = minute > 44
  for (const [i, meter] of meters.entries()) if ((minute + i) % (1 + (i % 5)) === 0) await meter.send()
  await pump.send()
  await gate.send({ path: minute > 8 ? '/admin/open' : '/telemetry/gate', force: true })
  if (minute % 5 === 4) await camera.send()
  if (minute < 31 && minute % 2) await boiler.send()
  if (minute > 20 && minute % 2) await unpublished.send()
}
time += 8000

const browser = await startBrowser()
const page = await browser.newPage({
  viewport: { width: 1280, height: 832 },
  locale: 'en-GB',
  timezoneId: 'UTC',
})
await page.goto(fleet.collector.adminUrl)
await page.waitForSelector('tbody tr')
await page.screenshot({ path: join(root, 'docs/fleet-page.png') })
await browser.close()
await fleet.collector.close()
