// Posts the CPU's temperature, every minute by default. Readings wait on disk while the network is down.
const { readFile } = require('node:fs/promises')
const { setTimeout: sleep } = require('node:timers/promises')
const network = require('./network.cjs')
const { openOutbox } = require('./saip.cjs')

const { SAIP_URL, SAIP_SECONDS = '60', SAIP_SYSFS = '/sys' } = process.env

const main = async () => {
  if (!SAIP_URL || !(SAIP_SECONDS > 0))
    throw new Error('Set SAIP_URL to where the readings go, and SAIP_SECONDS to a number')
  const outbox = await openOutbox({
    ...network(),
    url: SAIP_URL,
    shared: true,
    maxBytes: 16 * 2 ** 20,
    whenFull: 'drop-oldest',
    onRetry: ({ why }) => console.warn(why),
    onViolation: console.warn,
  })
  for (;;) {
    const celsius = (await readFile(`${SAIP_SYSFS}/class/thermal/thermal_zone0/temp`, 'utf8')) / 1000
    // The signed time is that of sending, so a reading carries its own.
    await outbox.enqueue(JSON.stringify({ celsius, at: new Date() }))
    await sleep(1000 * SAIP_SECONDS)
  }
}

main().catch((error) => {
  console.error(error.message)
  process.exit(1)
})
