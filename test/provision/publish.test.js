import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { openAgent } from 'saip-agent/node'
import { exportRecords, publish, readManifest, revoke } from 'saip-agent/provision'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readTsigKey } from '../../dist/dns/tsig.js'
import { failsWith, includes, sleep, until } from '../support/basics.js'
import { ID, NAME } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { manifestOf, pkOf } from '../support/manifests.js'
import { run, SAIP, saip, serve, start } from '../support/processes.js'
import { ZONE as domain, startKnot, startUnbound } from '../support/real-dns.js'

const knot = await startKnot([
  '*._saip.wild 300 TXT "v=spf1 -all"',
  `*._saip.keyed 300 TXT "v=saip1; pk=${pkOf(0)}"`,
  'alias._saip 300 CNAME ns',
  '*._saip.aliased 300 CNAME a._saip.keyed',
  '*.plain 300 CNAME ns',
  'shared._saip 60 TXT "other"',
])
test.after(() => knot.stop())

const entriesOf = (text, options) => readManifest(text, { domain, ...options })
const one = (serial, n, options) => entriesOf(`serial,pk\n${serial},${pkOf(n)}`, options)
const textsAt = async (name) => (await knot.txt(name)).map((strings) => strings.join('')).sort()

test('provision, post with DNSSEC, revoke, and be refused once the TTL has passed', async () => {
  const { dir } = await enrol('--scope', '/telemetry/*')
  const { stdout: input } = await saip(['record', '--dir', dir, '--format', 'json'])
  includes(await saip(['provision', '-', '--ttl', '2', ...knot.flags], { input }), { status: 0, stdout: '' })
  const anchor = await knot.trustAnchor()
  const [unbound, misled] = await Promise.all(
    [anchor, anchor.replace(/.$/, (digit) => (digit === '0' ? '1' : '0'))].map((ds) =>
      startUnbound(knot, ds),
    ),
  )
  const [server, blind] = await Promise.all([unbound, misled].map((dns) => serve(['--resolver', dns.server])))
  const agent = await openAgent({ dir })
  const post = (to) => agent.fetch(`${to.url}/telemetry/a`, { method: 'POST', body: 'x' })
  assert.equal([(await post(server)).status, (await post(blind)).status], [200, 503])
  includes(server.stored()[0], { class: 3, dnssec: true })

  assert.match((await saip(['revoke', ID, '--dry-run', ...knot.flags])).stdout, 'would revoke 1 device')
  const { stdout } = await saip(['revoke', ID, ...knot.flags])
  // Unbound keeps a record to the end of its last second, and the verifier then for the TTL that was left.
  await sleep(Date.parse(/in 2 s, at (\S+),/.exec(stdout)[1]) - Date.now() + 2000)
  assert.is((await post(server)).headers.get('saip-result'), 'class=1; reason=no-record')
  assert.match((await saip(['revoke', ID, ...knot.flags])).stderr, `${ID} has no record`)
  assert.equal(await textsAt(NAME), [])
  await Promise.all([server, blind, unbound, misled].map((part) => part.stop()))
})

test('a 600-byte record with quotes is served back byte for byte, from a zone file and from an update', async () => {
  const [entry] = await one('long', 1, {
    intent: { purpose: 'iot', userAgent: '"a\\" b'.repeat(80).padEnd(484, '"') },
  })
  assert.is(entry.txt.length, 600)
  const loaded = await startKnot([...exportRecords([entry])])
  await publish([entry], knot.update)
  for (const server of [loaded, knot])
    assert.equal(await server.txt(entry.name), [[0, 255, 510].map((at) => entry.txt.slice(at, at + 255))])
  await loaded.stop()
})

test('a dry run and a second run change nothing, and a run after a kill finishes the job', async () => {
  const input = manifestOf(600, 1000)
  const args = [
    'provision',
    '-',
    '--domain',
    domain,
    '--vendor-ip',
    '192.0.2.0/24',
    '--vendor-asn',
    'AS64500',
    ...knot.flags,
  ]
  const first = await knot.serial()
  assert.match(
    (await saip([...args, '--dry-run'], { input })).stderr,
    /would leave 601 records, of which 601 added/,
  )
  assert.is(await knot.serial(), first)

  const slow = start(process.execPath, [SAIP, ...args, '--batch-size', '1'], { input })
  await until('some updates', async () => (await knot.serial()) > first + 3)
  await slow.stop('SIGKILL')
  const [, added, unchanged] = /(\d+) added, 0 changed and (\d+) unchanged/.exec(
    await until('the rest', async () => /Published.*/.exec((await saip(args, { input })).stderr)),
  )
  assert.ok(added > 0 && unchanged > 3 && +added + +unchanged === 601)
  const last = await knot.serial()
  assert.match((await saip(args, { input })).stderr, '0 added, 0 changed and 601 unchanged')
  assert.is(await knot.serial(), last)
  assert.equal(await textsAt(`_saip.${domain}`), ['v=saip1; ip=192.0.2.0/24; asn=64500'])

  assert.match(
    (await saip(['revoke', '--list', '-', '--domain', domain, ...knot.flags], { input })).stdout,
    'Revoked 600 devices',
  )
  assert.equal(await textsAt(`d1599._saip.${domain}`), [])
})

test('another key is refused, with nothing published, unless it is to be replaced or joined', async () => {
  const [[old], [next], [fresh], [alias]] = await Promise.all([
    one('shared', 2),
    one('shared', 3),
    one('fresh', 4),
    one('alias', 5),
  ])
  await publish([old], knot.update)
  await failsWith(
    'SAIP_NAME_TAKEN',
    () => publish([fresh, next, alias], knot.update),
    /alias._saip.* is an alias.*\nshared._saip.* holds another key/,
  )
  assert.equal([await textsAt(fresh.name), await textsAt(old.name)], [[], ['other', old.txt]])
  await publish([next], { ...knot.update, beside: true })
  assert.equal(await textsAt(old.name), ['other', old.txt, next.txt].sort())
  includes(await publish([old], knot.update), { unchanged: 1 })
  includes(await publish([next, alias], { ...knot.update, replace: true }), { changed: 2 })
  assert.equal([await textsAt(old.name), await textsAt(alias.name)], [['other', next.txt], [alias.txt]])

  const [narrower] = await one('shared', 3, { intent: { purpose: 'iot' } })
  includes(await publish([narrower], knot.update), { changed: 1 })
  includes(await publish([narrower], { ...knot.update, ttl: 30 }), { changed: 1 })
  assert.equal(await revoke([old.id], knot.update), { revoked: 1, absent: [], ttl: 30 })
  assert.equal(await textsAt(old.name), ['other'])
})

test('of two lines that publish one name at once, one is refused', async () => {
  const rivals = await Promise.all([6, 7].map((n) => one('race', n)))
  const results = await Promise.allSettled(rivals.map((entries) => publish(entries, knot.update)))
  assert.equal(results.map(({ status }) => status).sort(), ['fulfilled', 'rejected'])
  assert.is((await textsAt(rivals[0][0].name)).length, 1)
})

test('a wildcard is not taken for a record, and one with a key is said to defeat revocation', async () => {
  for (const sub of ['wild', 'keyed', 'aliased', 'plain'])
    includes(await publish(await one('a', 8, { domain: `${sub}.${domain}` }), knot.update), { added: 1 })
  for (const sub of ['wild', 'plain'])
    includes(await revoke([`a.${sub}.${domain}`], knot.update), { revoked: 1 })
  await failsWith('SAIP_NAME_TAKEN', () => revoke([`a.aliased.${domain}`], knot.update), /wildcard/)
  await failsWith('SAIP_NAME_TAKEN', () => revoke([`a.keyed.${domain}`], knot.update), /wildcard/)
})

test('a wrong secret, an unknown key, a skewed clock and a foreign zone each have their own error', async () => {
  const entries = await one('never', 9)
  const using = (tsig) => publish(entries, { ...knot.update, tsig, dryRun: tsig.includes('stranger') })
  await failsWith('SAIP_TSIG_REFUSED', () => using('hmac-sha256:factory:AAAA'), /another secret/)
  await failsWith('SAIP_TSIG_REFUSED', () => using('hmac-sha256:stranger:AAAA'), /does not know/)
  await failsWith(
    'SAIP_UPDATE_REFUSED',
    async () => publish(await one('a', 9, { domain: 'other.example' }), knot.update),
    /does not hold the zone/,
  )
  const skew = 'data:text/javascript,const now = Date.now; Date.now = () => now() + 3600e3'
  const { stderr } = await run(process.execPath, ['--import', skew, SAIP, 'provision', '-', ...knot.flags], {
    input: JSON.stringify(entries),
  })
  const [ours, theirs] = stderr.match(/\d{4}-\S+Z/g).map(Date.parse)
  assert.ok(stderr.includes('SAIP_TSIG_CLOCK') && Math.abs(ours - theirs - 3600e3) < 30e3, stderr)
  assert.equal(await textsAt(entries[0].name), [])
})

test('a reply to an update that was changed, or stripped of its TSIG, is not believed', async () => {
  const changes = [
    (reply) => reply.writeUInt8(reply.at(-8) ^ 1, reply.length - 8),
    (reply) => reply.writeUInt16BE(0, 12),
  ]
  for (const [i, change] of changes.entries()) {
    const proxy = createServer((client) => {
      const server = connect(knot.port, '127.0.0.1')
      client.on('error', () => {}).pipe(server)
      server.on('data', (reply) => {
        if (reply.length > 20 && (reply[4] & 0x78) === 0x28) change(reply)
        client.write(reply)
      })
    })
    await once(proxy.listen(0, '127.0.0.1').unref(), 'listening')
    await failsWith('SAIP_TSIG_FORGED', async () =>
      publish(await one(`forged${i}`, 10), { ...knot.update, server: `127.0.0.1:${proxy.address().port}` }),
    )
  }
})

test('a key file is read in either form, and no error shows its secret', async () => {
  const secret = '//8AAQ=='
  const forms = [
    `hmac-sha256:Factory.:${secret}\r\n`,
    `# key "old" {};\nkey "factory" {\r\n\talgorithm HMAC-SHA256; // new\r\n\tsecret "${secret}";\r\n};`,
    `# hmac-sha256:factory:${secret}\nkey:\n  - id: factory`,
  ]
  for (const text of forms)
    assert.equal(readTsigKey(text), {
      name: 'factory',
      algorithm: 'hmac-sha256',
      secret: Buffer.of(255, 255, 0, 1),
    })
  for (const text of ['', secret, `hmac-md5:a:${secret}`, `hmac-sha256:${secret}:a`, forms[1] + forms[1]]) {
    assert.not.match((await failsWith('SAIP_BAD_TSIG_KEY', () => readTsigKey(text))).message, secret)
  }
})

test.run()
