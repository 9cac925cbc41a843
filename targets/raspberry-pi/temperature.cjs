// Posts the CPU's temperature, every minute by default.
const { readFile } = require('node:fs/promises')
const { setTimeout: sleep } = require('node:timers/promises')
const { openAgent } = require('./saip.cjs')

const { SAIP_URL, SAIP_SECONDS = '60', SAIP_SYSFS = '/sys' } = process.env

const main = async () => {
  if (!SAIP_URL || !(SAIP_SECONDS > 0))
    throw new Error('Set SAIP_URL to where the readings go, and SAIP_SECONDS to a number')
  const agent = await openAgent()
  for (;;) {
    const celsius = (await readFile(`${SAIP_SYSFS}/class/thermal/thermal_zone0/temp`, 'utf8')) / 1000
    try {
      const body = JSON.stringify({ celsius })
      const response = await agent.fetch(SAIP_URL, {
        method: 'POST',
        body,
        signal: AbortSignal.timeout(30_000),
      })
      await response.arrayBuffer()
      if (!response.ok)
        console.error(`Refused: ${response.status} ${response.headers.get('saip-result') ?? ''}`)
    } catch (error) {
      console.error(error.message)
    }
    await sleep(1000 * SAIP_SECONDS)
  }
}

main().catch((error) => {
  console.error(error.message)
  process.exitCode = 1
})
