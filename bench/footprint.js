// A cold start beside a Node that does nothing, and memory over a million signatures.
import { createIdentity, openAgent } from 'saip-agent/node'
import { coldStart } from '../dist/cli/measure/cold-start.js'
import { tempDir } from '../test/support/basics.js'
import { ID, INTENT } from '../test/support/device.js'
import { SAIP } from '../test/support/processes.js'
import { median, printTable } from './harness.js'
import { ADDRESS, BODY } from './peers.js'

const dir = tempDir()
await createIdentity({ dir, id: ID, intent: INTENT })

const starts = {
  '`node -e 0`': ['-e', '0'],
  '`saip sign`': [SAIP, 'sign', 'POST', ADDRESS, '--data', BODY, '--dir', dir],
}
const rounds = Array.from({ length: 20 }, () => Object.values(starts).map((args) => coldStart(dir, args, 3)))
const [bare, ours] = [0, 1].map((i) => ({
  ms: median(rounds.map((round) => round[i].ms)),
  mb: median(rounds.map((round) => round[i].mb)),
}))
printTable(
  ['cold start', 'ms', '× Node alone', 'peak MB', 'MB more'],
  [bare, ours].map(({ ms, mb }, i) => [
    Object.keys(starts)[i],
    ms.toFixed(1),
    (ms / bare.ms).toFixed(2),
    mb.toFixed(1),
    (mb - bare.mb).toFixed(1),
  ]),
)

/** A full header has three signatures. */
const MARKS = [100_000, 400_000, 700_000, 1_000_000]
const rows = []
for (const backend of ['sodium', 'node']) {
  const agent = await openAgent({ dir, backend })
  const row = [backend]
  for (let signatures = 0; row.length <= MARKS.length; signatures += 3) {
    await agent.sign({ method: 'POST', url: ADDRESS, body: BODY })
    if (signatures % 3000 === 0) await new Promise(setImmediate)
    if (signatures < MARKS[row.length - 1]) continue
    globalThis.gc()
    const { heapUsed, rss } = process.memoryUsage()
    row.push(`${(heapUsed / 1e6).toFixed(1)} / ${(rss / 1e6).toFixed(0)}`)
  }
  rows.push(row)
}
console.log()
printTable(['heap / resident MB, after signatures', ...MARKS.map((n) => n.toLocaleString('en'))], rows)
