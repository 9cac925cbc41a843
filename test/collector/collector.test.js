import { once } from 'node:events'
import { readFileSync, renameSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { readRecord } from 'saip-agent'
import { createAgent, openAgent, readIdentity } from 'saip-agent/node'
import { dnsRecords, mmdbAsn } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { StoredIds } from '../../dist/collector/stores/stored-ids.js'
import { chooseBackend } from '../../dist/crypto/choose.js'
import { zoneLine } from '../../dist/dns/zone-write.js'
import { b64, failsWith, includes, tempDir, until } from '../support/basics.js'
import { ed25519Key, ID, NAME, recordOf } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { mockDns, txt } from '../support/mock-dns.js'
import { asnDatabase } from '../support/operator.js'
import { freePort, output, saip, serve } from '../support/processes.js'
import { accepts, selfSigned, startRedis } from '../support/servers.js'

const key = ed25519Key()
const record = recordOf(key, { asn: [64500] })
const agent = await createAgent({ id: ID, record, key })
const zone = join(tempDir(), 'zone')
writeFileSync(zone, zoneLine(NAME, record))

const post = (server, more, path = '/telemetry/a') =>
  agent.fetch(server.url + path, { method: 'POST', body: 'x', ...more })
const withAdmin = async (...args) => {
  const admin = `127.0.0.1:${await freePort()}`
  return Object.assign(await serve(['--zone', zone, '--admin', admin, ...args]), { admin })
}

test('two collectors on one Redis accept a request once, store a message once, and share a sanction', async () => {
  const redis = await startRedis()
  const both = await Promise.all(
    [1, 2].map(() => serve(['--zone', zone, '--redis', redis.url, '--scoring', 'draft'])),
  )
  const storedOf = (message) =>
    both.flatMap((server) => server.stored()).filter((line) => line.message === message).length
  for (let round = 0; round < 20; round++) {
    const [copied, retried] = ['c', 'r'].map((letter) => `${round}`.padStart(16, letter))
    const headers = await agent.sign({
      method: 'POST',
      url: `${both[0].url}/telemetry/a`,
      body: 'x',
      message: copied,
    })
    const copies = await Promise.all(
      both.map((server) => fetch(`${server.url}/telemetry/a`, { method: 'POST', body: 'x', headers })),
    )
    assert.equal(copies.map(({ status }) => status).sort(), [200, 401])
    await Promise.all(both.map((server) => post(server, { message: retried })))
    for (const server of both) assert.is((await post(server, { message: retried })).status, 200)
    assert.equal([storedOf(copied), storedOf(retried)], [1, 1])
  }

  for (let i = 0; i < 6; i++) await post(both[0], { force: true }, '/x')
  assert.is((await post(both[1])).status, 403)
  assert.is(
    (await saip(['sanctions', '--redis', redis.url])).stdout,
    `block     ${ID}  6 points, 0 self-reported\n`,
  )
  includes(await saip(['sanctions', '--redis', redis.url, '--clear', ID.toUpperCase()]), {
    status: 0,
    stdout: `Cleared ${ID}.\n`,
  })
  assert.is((await post(both[1])).status, 200)
  assert.not.match(
    await redis.cli(
      'eval',
      "local t = {} for _, k in ipairs(redis.call('keys', '*')) do table.insert(t, redis.call('ttl', k)) end return t",
      '0',
    ),
    '-1',
  )

  await redis.stop()
  assert.equal([(await post(both[0])).status, (await fetch(`${both[0].url}/healthz`)).status], [503, 503])
  await redis.start()
  await until('recovery', async () => (await post(both[0])).ok && (await fetch(`${both[0].url}/healthz`)).ok)
  for (const server of both) includes(await server.stop(), { status: 0 })
  await redis.stop()
})

test('a message is stored once across a kill and a rotation, and the log verifies again', async () => {
  const message = 'A'.repeat(16)
  const first = await serve(['--zone', zone])
  await post(first, { message })
  await first.stop('SIGKILL')
  renameSync(first.out, `${first.out}.1`)
  const second = await serve(['--zone', zone], first.out)
  includes(await (await post(second, { message })).json(), { class: 3, duplicate: true })
  for (const body of ['text', Buffer.of(255), '']) await post(second, { body })
  await second.stop()
  includes(await saip(['verify', '--log', second.out]), {
    status: 0,
    stdout: '3 lines verified, and 0 failed.\n',
  })

  const [good, other] = readFileSync(second.out, 'utf8').split('\n')
  writeFileSync(
    second.out,
    [good, good, good.replace('"text"', '"test"'), other.replace(ID, 'b.example'), '{"torn'].join('\n'),
  )
  const { status, stdout } = await saip(['verify', '--log', second.out])
  assert.is(status, 1)
  assert.match(
    stdout,
    /^Line 2: An earlier.*\nLine 3: body-mismatch.*\nLine 4: Its id.*\nLine 5: It is not.*\n1 line verified, and 4 failed/,
  )
  assert.match(
    (await saip(['verify', '--log', `${first.out}.1`, '--zone', (await enrol()).zone])).stdout,
    'Line 1: bad-rcert',
  )
  writeFileSync(second.out, `\ufeff${good}`, 'utf16le')
  assert.match((await saip(['verify', '--log', second.out])).stderr, /is UTF-16.*SAIP_BAD_INPUT/)
})

test('at its limit, the memory of stored messages keeps the latest of each device', () => {
  const stored = new StoredIds(100)
  stored.add('quiet.example', 'only')
  for (let i = 0; i < 1000; i++) stored.add('busy.example', `${i}`)
  assert.equal(
    [stored.has('quiet.example', 'only'), stored.has('busy.example', '999'), stored.has('busy.example', '0')],
    [true, true, false],
  )
})

test('metrics, health and sanctions have an address of their own, and a violation is reported with a signature', async () => {
  const reports = []
  const registry = createServer(async (incoming, response) =>
    response.end(`${reports.push(await json(incoming))}`),
  )
  await once(registry.listen(0, '127.0.0.1').unref(), 'listening')
  const { dir } = await enrol()
  const server = await withAdmin(
    '--report-url',
    `http://127.0.0.1:${registry.address().port}/violation`,
    '--report-dir',
    dir,
  )
  await post(server)
  for (let i = 0; i < 2; i++) await post(server, { force: true }, '/x;y')
  assert.equal(
    [(await fetch(`${server.url}/metrics`)).status, (await fetch(`${server.url}/healthz`)).status],
    [401, 200],
  )
  assert.equal((await (await fetch(`http://${server.admin}/metrics`)).text()).match(/^saip.*/gm), [
    'saip_requests_total{transport="http",class="0",reason="anonymous"} 1',
    'saip_requests_total{transport="http",class="3",reason="none"} 3',
    'saip_violations_total{violation="scope-exceeded"} 2',
    'saip_messages_total{outcome="stored"} 3',
  ])

  await until('the report', () => reports.length)
  const [{ ts, 'server-sig': signature, ...report }, ...more] = reports
  assert.equal(
    [report, more],
    [{ 'instance-id': ID, violation: 'scope-exceeded', declared: '/telemetry/*', attempted: '/x;y' }, []],
  )
  const signed = `saip-violation-report-v1;id=${ID};violation=scope-exceeded;declared=/telemetry/*;attempted=/x%3By;ts=${ts}`
  assert.ok(
    chooseBackend('node').checker(readRecord((await readIdentity({ dir })).record).pk)(
      Buffer.from(signed),
      b64(signature),
    ),
  )

  const [foreign] = await once(
    request(`http://${server.admin}/sanctions/${ID}`, {
      method: 'DELETE',
      headers: { Host: 'evil.example' },
    }).end(),
    'response',
  )
  assert.is(foreign.resume().statusCode, 403)
  const sanctions = async (...args) => (await saip(['sanctions', '--admin', server.admin, ...args])).stdout
  assert.equal(JSON.parse(await sanctions('--json')), [
    { id: ID, penalty: 'warning', points: 1, selfReported: 0 },
  ])
  assert.equal([await sanctions('--clear', ID), await sanctions('--json')], [`Cleared ${ID}.\n`, '[]\n'])
  await server.stop()
})

test('it speaks TLS', async () => {
  const [tls, device] = [await selfSigned(), await enrol()]
  const server = await serve(['--zone', device.zone, '--tls-cert', tls.cert, '--tls-key', tls.key])
  const sent = await saip(
    ['send', `${server.url.replace('http', 'https')}/a`, '--dir', device.dir, '--data', 'x'],
    { env: { NODE_EXTRA_CA_CERTS: tls.cert } },
  )
  includes(sent, { status: 0 })
  await server.stop()
  assert.match(
    (
      await saip([
        'serve',
        '--listen',
        '127.0.0.1:0',
        '--zone',
        zone,
        '--out',
        server.out,
        '--tls-cert',
        tls.cert,
        '--tls-key',
        tls.cert,
      ])
    ).stderr,
    'must be a pair',
  )
})

test('silent and slow clients and long headers are cut off, and a stop lets a request finish', async () => {
  const { dir, zone } = await enrol()
  const server = await serve(['--zone', zone, '--timeout', '1'])
  const url = `${server.url}/a`
  const headers = await (await openAgent({ dir })).sign({ method: 'POST', url, body: 'ab' })
  const raw = async (text) => {
    const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {})
    socket.write(text)
    let reply = ''
    socket.on('data', (part) => {
      reply += part
    })
    await new Promise((resolve) => socket.on('close', resolve))
    return reply.split(' ')[1]
  }
  const head = 'POST /a HTTP/1.1\r\nHost: a\r\n'
  const [, slow, long, stalled] = await Promise.all(
    [
      '',
      head,
      `${head}X: ${'x'.repeat(40_000)}`,
      `${head}SAIP: ${headers.SAIP}\r\nContent-Length: 2\r\n\r\na`,
    ].map(raw),
  )
  assert.equal([slow, long, stalled ?? '408'], ['408', '431', '408'])

  const sending = request(url, { method: 'POST', headers: { ...headers, Expect: '100-continue' } })
  await once(sending, 'continue')
  sending.write('a')
  const stopping = server.stop()
  await until('it to stop listening', async () => !(await accepts(new URL(url).port).catch(() => false)))
  assert.is((await once(sending.end('b'), 'response'))[0].resume().statusCode, 200)
  includes(await stopping, { status: 0 })
  assert.equal(
    server.stored().map(({ body }) => body),
    ['ab'],
  )
})

test('a flood of unknown ids is cut short of DNS, and a known device goes on', async () => {
  const dns = await mockDns((name) => (name === NAME ? { answers: [txt(name, record, 0)] } : { flags: 3 }))
  const lookUp = dnsRecords({ servers: [dns.server], timeoutMs: 20_000 })
  await lookUp(NAME)
  const real = performance.now
  const frozen = performance.now()
  performance.now = () => frozen
  try {
    for (let i = 0; i < 200; i++) await lookUp(`d${i}.example`)
    await failsWith('SAIP_DNS_UNAVAILABLE', () => lookUp('one-more.example'), /found nothing/)
    assert.equal([(await lookUp(NAME)).records, dns.queries.length], [[record], 202])
  } finally {
    performance.now = real
  }
})

test("an MMDB file checks a record's asn", async () => {
  const file = join(tempDir(), 'asn.mmdb')
  for (const [asn, expected] of [
    [64500, 3],
    [64501, 2],
  ]) {
    writeFileSync(file, asnDatabase(asn))
    assert.equal(['127.0.0.1', '192.0.2.1', '::1'].map(mmdbAsn(file)), [asn, undefined, undefined])
    const server = await serve(['--zone', zone, '--asn-db', file])
    includes(await (await post(server)).json(), { class: expected })
    await server.stop()
  }
  await failsWith('SAIP_BAD_OPTION', () => mmdbAsn(zone), /not an MMDB/)
})

test('lines that did fit on a full disk are not stored again by their retries', async () => {
  const server = await serve(['--zone', zone])
  const limitFiles = (size) => output('prlimit', ['--pid', `${server.child.pid}`, `--fsize=${size}:`])
  const postAll = () =>
    Promise.all(
      Array.from(
        { length: 30 },
        async (_, i) => (await post(server, { message: `${i}`.padStart(16, 'm') })).status,
      ),
    )
  await limitFiles(12_000)
  assert.ok((await postAll()).includes(503))
  await limitFiles('unlimited')
  assert.ok((await postAll()).every((status) => status === 200))
  await server.stop()
  includes(await saip(['verify', '--log', server.out]), { stdout: '30 lines verified, and 0 failed.\n' })
})

test.run()
