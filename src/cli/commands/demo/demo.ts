import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { openAgent } from '../../../agent/folder-agent.js'
import type { Agent } from '../../../agent/types.js'
import { startCollector } from '../../../collector/collector.js'
import { nodeBackend } from '../../../crypto/node.js'
import { dnsRecords } from '../../../dns/resolver.js'
import { startResponder } from '../../../dns/responder.js'
import { createIdentity } from '../../../identity/create.js'
import { command } from '../../args.js'
import { wrap } from '../../help.js'
import { print } from '../../output.js'
import { showReceipts } from './receipts.js'
import { expectThat, showStep } from './step.js'

const ID = 'sensor-4471.acme.example'
const BOARD_ID = 'puck-7.acme.example'
const TTL = 1
const READINGS = ['{"celsius":21.5}', '{"celsius":21.7}', '{"celsius":21.9}'] as const

const show = async (what: string, sent: Promise<Response>, expected: string): Promise<void> => {
  const response = await sent
  const verdict = (await response.json()) as { class: number; reason?: string }
  showStep(what, `${response.status} class ${verdict.class} ${verdict.reason ?? 'stored'}`, expected)
}

const indented = (text: string): string => `   ${wrap(text.replace(/\S{77}(?=\S)/g, '$& '), 3)}`

const sendAll = async (agent: Agent, url: string, revoke: () => void): Promise<void> => {
  const [first, second] = READINGS
  const sign = (body: string) => agent.sign({ method: 'POST', url, body })
  const send = (headers: Record<string, string>, body: string) =>
    fetch(url, { method: 'POST', headers, body })

  const headers = await sign(first)
  print('2. It signs each request with a fresh key, which its master key vouches for:')
  const shown = `SAIP: ${headers.SAIP}`
  print(`${shown.slice(0, 135)}... (${shown.length} bytes)`.replace(/.{1,77}/g, '   $&\n').trimEnd())
  print(`3. A collector at ${new URL(url).host} checks each one against DNS:`)
  await show(`POST ${first}`, send(headers, first), '200 class 3 stored')
  await show(`POST ${second}`, agent.fetch(url, { method: 'POST', body: second }), '200 class 3 stored')
  await show(
    'a body altered on the way',
    send(await sign(first), '{"celsius":99}'),
    '401 class 1 body-mismatch',
  )
  await show('the first request, replayed', send(headers, first), '401 class 1 replay')
  revoke()
  await sleep(TTL * 1000 + 50)
  await show(
    `the record deleted, and its ${TTL} s TTL over`,
    send(await sign(first), first),
    '401 class 1 no-record',
  )
}

export default command({
  about:
    'Makes a device, a DNS server and a collector on loopback, posts readings, and shows three kinds of forgery being refused, then a frame, its receipt, a false 200 and a log that was cut. It needs no network and leaves nothing behind.',
  flags: {},
  example: 'saip demo',
  async run() {
    const dir = await mkdtemp(join(tmpdir(), 'saip-demo-'))
    const cleanUps: (() => unknown)[] = [() => rm(dir, { recursive: true, force: true })]
    try {
      const intent = { purpose: 'iot', scope: ['/telemetry/*'], rate: '60/min' }
      const { name, record } = await createIdentity({ dir, id: ID, intent })
      const agent = await openAgent({ dir })
      cleanUps.push(agent.close)

      const zone = new Map([[name, record]])
      const dns = await startResponder(zone, TTL)
      cleanUps.push(dns.close)
      print(`1. A new device has its public key in DNS, served from ${dns.server}:`)
      print(indented(`${name} TXT "${record}"`))

      const out = join(dir, 'readings.jsonl')
      const listen = { address: '127.0.0.1', port: 0 }
      const records = dnsRecords({ servers: [dns.server] })
      const receiptKey = nodeBackend().keyPair()
      const collector = await startCollector({ listen, audience: listen.address, records, out, receiptKey })
      cleanUps.push(collector.close)
      const url = `${collector.url}/telemetry/submit`
      await sendAll(agent, url, () => zone.delete(name))
      const boardDir = join(dir, 'board')
      const board = await createIdentity({ dir: boardDir, id: BOARD_ID, mac: 'none' })
      zone.set(board.name, board.record)
      await showReceipts({
        dir: boardDir,
        url,
        log: out,
        receiver: receiptKey.publicKey,
        reading: READINGS[2],
      })

      const stored = (await readFile(out, 'utf8')).trim().split('\n')
      expectThat('The stored readings', `${stored.map((line) => JSON.parse(line).body)}`, `${READINGS}`)
      return print(`Only the ${stored.length} true readings were stored. Next: saip init --help`)
    } finally {
      for (const cleanUp of cleanUps.reverse()) await cleanUp()
    }
  },
})
