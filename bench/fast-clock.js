// Loaded into a collector. Each SIGUSR2 prints the memory that it holds, and puts its clock on by a minute.
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

const realNow = Date.now
let ahead = 0
Date.now = () => realNow() + ahead

process.on('SIGUSR2', async () => {
  ahead += 60_000
  // Buffers are freed in callbacks after a collection, so one is not enough.
  for (let i = 0; i < (ahead % 600_000 ? 0 : 3); i++) {
    collect()
    await sleep(50)
  }
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage()
  console.log(JSON.stringify({ held: heapUsed + arrayBuffers, rss }))
})
