// How long the collector is down at a restart, by the length of its log. `LOG_LINES=400000,4000000` picks other lengths.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { appendFileSync, readFileSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { openAgent } from 'saip-agent/node'
import { tempDir } from '../test/support/basics.js'
import { enrol } from '../test/support/enrolled.js'
import { freePort, SAIP, start } from '../test/support/processes.js'
import { median, printTable } from './harness.js'

const LENGTHS = (process.env.LOG_LINES ?? '100000,1000000').split(',').map(Number)
const [ROUNDS, SENDERS] = [7, 16]
const device = await enrol()
const agent = await openAgent({ dir: device.dir })

/** From the process's start until it listens. */
const timedStart = async (out) => {
  const listen = `127.0.0.1:${await freePort()}`
  const started = performance.now()
  const server = start(process.execPath, [
    SAIP,
    'serve',
    '--listen',
    listen,
    '--zone',
    device.zone,
    '--out',
    out,
  ])
  const failed = server.ended.then(({ stderr }) => assert.match(stderr, /Listening/))
  while (!server.stderr.includes('Listening')) await Promise.race([once(server.child.stderr, 'data'), failed])
  const ms = performance.now() - started
  const peak = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'))[1]
  const post = async (message) =>
    (await agent.fetch(`http://${listen}/a`, { method: 'POST', body: '21.5', message })).json()
  return { ms, megabytes: (1024 * peak) / 1e6, post, stop: server.stop }
}

const FIRST = 'A'.repeat(16)

/** A real line, and then copies of it under other ids. A start checks no signature. */
const makeLog = async (lines, devices) => {
  const out = join(tempDir(), 'readings.jsonl')
  const server = await timedStart(out)
  await server.post(FIRST)
  await server.stop()
  const line = JSON.parse(readFileSync(out, 'utf8'))
  for (let n = 1; n < lines; ) {
    let text = ''
    for (const end = Math.min(lines, n + 10_000); n < end; n++) {
      const [id, message] = [`d${n % devices}.acme.example`, randomBytes(12).toString('base64url')]
      text += `${JSON.stringify({ ...line, id, message })}\n`
    }
    appendFileSync(out, text)
  }
  rmSync(join(dirname(out), '.readings.jsonl.state'), { recursive: true })
  return out
}

/** Stops it while requests are under way. */
const stopUnderLoad = async (server, signal) => {
  assert.ok((await server.post(FIRST)).duplicate)
  const sending = Array.from({ length: SENDERS }, () => server.post().then(() => server.post()))
  const sent = Promise.allSettled(sending)
  await Promise.race(sending)
  await server.stop(signal)
  await sent
}

const rows = []
for (const fleet of ['10', 'one a line']) {
  const logs = []
  for (const lines of LENGTHS) {
    const out = await makeLog(lines, fleet === '10' ? 10 : lines)
    const rebuilt = await timedStart(out)
    await rebuilt.stop()
    logs.push({ out, rebuilt })
  }
  const addRow = (after, starts) =>
    rows.push([
      fleet,
      after,
      ...starts.map(({ ms, megabytes }) => `${ms.toFixed(0)} ms, ${megabytes.toFixed(0)} MB`),
      (starts.at(-1).ms / starts[0].ms).toFixed(2),
    ])
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    const starts = logs.map(() => [])
    for (let round = -1; round < ROUNDS; round++) {
      for (const [i, { out }] of logs.entries()) {
        const server = await timedStart(out)
        if (round >= 0) starts[i].push(server)
        await stopUnderLoad(server, signal)
      }
    }
    const middle = (all, name) => median(all.map((one) => one[name]))
    addRow(
      signal,
      starts.map((all) => ({ ms: middle(all, 'ms'), megabytes: middle(all, 'megabytes') })),
    )
  }
  addRow(
    'a lost checkpoint',
    logs.map(({ rebuilt }) => rebuilt),
  )
  for (const { out } of logs) rmSync(dirname(out), { recursive: true })
}
printTable(
  ['devices', 'after', ...LENGTHS.map((lines) => `${lines.toLocaleString('en')} lines`), 'ratio'],
  rows,
)
