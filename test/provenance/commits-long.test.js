import { createHash } from 'node:crypto'
import { checkCommits } from 'saip-agent/provenance'
import { dnsRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { startSecondThread } from '../../dist/provenance/commits/second-thread.js'
import { failsWith, hex } from '../support/basics.js'
import { newRepository } from '../support/git.js'
import { handleRecords, testHandle } from '../support/handles.js'
import { output } from '../support/processes.js'
import { startKnot, ZONE } from '../support/real-dns.js'

const [ana, ben] = ['~ana.example', '~ben.example'].map((handle) => testHandle(handle))
const stolen = testHandle('~stolen.example', { params: 'status=compromised' })
const TREE = createHash('sha1').update('tree 0\0').digest('hex')

const signed = (who, signer = who) =>
  `Title\n\nActed-By: ${who.handle}\nIdentity-Signature: ${signer.signature(hex(TREE))}\nIdentity-Key-Id: ${who.did}\n`

test('the second thread proves good signatures and no others, with either length of tree', async () => {
  const thread = await startSecondThread('sodium')
  const offered = []
  for (const tree of [TREE, 'ab'.repeat(32)]) {
    const signature = await ana.sign(hex(tree))
    const jobs = [
      { pair: { signature }, key: ana, tree },
      { pair: { signature }, key: ben, tree },
      { pair: { signature }, key: ana, tree: `${tree.slice(0, -2)}00` },
      { pair: { signature: new Uint8Array(64) }, key: ana, tree },
      { pair: { signature: await ben.sign(hex(tree)) }, key: ben, tree },
    ]
    offered.push([jobs, thread.offer(jobs)])
  }
  thread.offer([])
  await thread.close()
  for (const [jobs, provedBy] of offered) {
    assert.equal(
      jobs.map(({ pair }) => provedBy(pair)?.handle),
      [ana.handle, undefined, undefined, undefined, ben.handle],
    )
  }
  assert.is(await startSecondThread('node'), undefined)
})

test('that thread keeps a process alive only while it is being closed', async () => {
  const module = new URL('../../dist/provenance/commits/second-thread.js', import.meta.url)
  const script = `const { startSecondThread } = await import('${module}')
    setTimeout(() => process.exit(1), 10_000).unref()
    await startSecondThread('sodium')
    await (await startSecondThread('sodium')).close()
    console.log('closed')`
  assert.match(await output(process.execPath, ['--input-type=module', '-e', script]), 'closed')
})

test('in a range that is long enough for that thread, each commit keeps its own state', async () => {
  const kinds = [
    [signed(ana), 'verified'],
    [signed(ana, ben), 'unverified'],
    [signed(stolen), 'unverified'],
    [signed(ben), 'verified'],
    [signed(testHandle('~nobody.example')), 'claimed'],
  ]
  const cases = Array.from({ length: 2001 }, (_, i) => kinds[i % kinds.length])
  const repo = newRepository()
  repo.commitMany(cases.map(([message]) => message))
  const checks = await checkCommits({ repo: repo.dir, records: handleRecords(ana, ben, stolen) })
  assert.equal(
    checks.map(({ state }) => state).reverse(),
    cases.map(([, state]) => state),
  )
  const records = () => Promise.reject(Object.assign(new Error('down'), { code: 'SAIP_DNS_UNAVAILABLE' }))
  await failsWith('SAIP_DNS_UNAVAILABLE', () => checkCommits({ repo: repo.dir, records }))
})

test('a range may name more zones with no record than the resolver asks for in a second', async () => {
  const knot = await startKnot([], { sign: false })
  const repo = newRepository()
  repo.commitMany(Array.from({ length: 300 }, (_, i) => `Title\n\nActed-By: ~u${i}.${ZONE}\n`))
  const checks = await checkCommits({ repo: repo.dir, records: dnsRecords({ servers: [knot.server] }) })
  await knot.stop()
  assert.is(checks.filter(({ state }) => state === 'claimed').length, 300)
})

test.run()
