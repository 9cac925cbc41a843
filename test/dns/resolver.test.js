import dns from 'node:dns'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import packet from 'dns-packet'
import { dnsRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { queryOptions, queryTxt } from '../../dist/dns/query.js'
import { systemServers } from '../../dist/dns/system-servers.js'
import { showEndpoint } from '../../dist/system/endpoint.js'
import { failsWith, sleep, tempDir, until } from '../support/basics.js'
import { later } from '../support/later.js'
import { withManualTimeout } from '../support/manual-timeout.js'
import { mockDns, soa, txt } from '../support/mock-dns.js'
import { freePort } from '../support/processes.js'

const NAME = 'a._saip.acme.example'
const cname = (name, data, ttl = 300) => ({ type: 'CNAME', name, data, ttl })

/** So long that a busy machine does not have a query sent again, which tests would count. */
const PATIENT_MS = 20_000

const setUp = async (respond, options) => {
  const mock = await mockDns(respond)
  return { ...mock, lookUp: dnsRecords({ servers: [mock.server], timeoutMs: PATIENT_MS, ...options }) }
}

/** Whether the reply is still cached that many seconds later. */
const cachedAfter = async (reply, seconds, clock = performance) => {
  const { lookUp, queries } = await setUp(() => reply)
  await lookUp(NAME)
  await later(clock, seconds, () => lookUp(NAME))
  return queries.length === 1
}

test('maxDevices sets how many answers are kept', async () => {
  const large = Array(200).fill('x'.repeat(250))
  const askedAgain = async (maxDevices) => {
    const { lookUp, queries } = await setUp((name) => ({ answers: [txt(name, large)] }), { maxDevices })
    for (let i = 0; i < 100; i++) await lookUp(`${i}${NAME}`)
    const before = queries.length
    await lookUp(`0${NAME}`)
    return queries.length > before
  }
  assert.equal([await askedAgain(1000), await askedAgain(10_000)], [true, false])
  await failsWith('SAIP_BAD_OPTION', () => dnsRecords({ maxDevices: 0 }))
})

test('an answer is kept for its TTL and no longer, by either clock', async () => {
  const reply = { answers: [txt(NAME, 'a', 300), txt(NAME, 'b', 60)] }
  assert.ok(await cachedAfter(reply, 50))
  assert.not(await cachedAfter(reply, 60))
  assert.not(await cachedAfter(reply, 60, Date))
  assert.not(await cachedAfter({ answers: [txt(NAME, 'a', 0)] }, 0))
  assert.not(await cachedAfter({ answers: [txt(NAME, 'a', 2 ** 31)] }, 0))
  assert.not(await cachedAfter({ answers: [txt(NAME, 'a', 86400)] }, 3600))
  assert.not(await cachedAfter({ answers: [cname(NAME, 'b.example', 20), txt('b.example', 'a')] }, 20))
})

test('the TTL runs from the question, not from a slow reply', async () => {
  const { lookUp, queries } = await setUp(() => sleep(300, { answers: [txt(NAME, 'a', 10)] }))
  await lookUp(NAME)
  await later(performance, 9.75, () => lookUp(NAME))
  assert.is(queries.length, 2)
})

test('absence is kept for ten seconds at most', async () => {
  assert.ok(await cachedAfter({ flags: 3, authorities: [soa(3600)] }, 5))
  assert.not(await cachedAfter({ flags: 3, authorities: [soa(3600)] }, 10))
  assert.not(await cachedAfter({ authorities: [soa(2)] }, 2))
})

test('an expired record is not used when DNS is down, and a failure is not kept', async () => {
  let up = true
  const { lookUp } = await setUp(() => (up ? { answers: [txt(NAME, 'a', 5)] } : { flags: 2 }))
  await lookUp(NAME)
  up = false
  await later(performance, 5, () => failsWith('SAIP_DNS_UNAVAILABLE', () => lookUp(NAME), /SERVFAIL/))
  up = true
  assert.equal((await lookUp(NAME)).records, ['a'])
})

test('one query is in flight for a name, and new names cannot crowd out a known one', async () => {
  const { lookUp, queries } = await setUp((name) => sleep(20, { answers: [txt(name, ['a', 'b'], 0)] }))
  const answers = await Promise.all(Array.from({ length: 50 }, () => lookUp(NAME.toUpperCase())))
  assert.equal([queries.length, answers[49].records], [1, ['ab']])
  const flood = Array.from({ length: 256 + 2048 + 1 }, (_, i) => lookUp(`d${i}.example`))
  const [known, ...ends] = await later(performance, 60, () => Promise.allSettled([lookUp(NAME), ...flood]))
  assert.equal(known.value.records, ['ab'])
  // One finds the queue full, and for the others the turn comes too late.
  for (const { reason } of ends.slice(256)) assert.match(reason.message, /256 other/)
})

test('with a silent first resolver a burst is answered in full, and the silent one is tried again later', async () => {
  const silent = await mockDns(() => {})
  const good = await mockDns((name) => ({ answers: [txt(name, 'a')] }))
  const lookUp = dnsRecords({ servers: [silent.server, good.server], timeoutMs: 3000 })
  const answers = await Promise.all(Array.from({ length: 400 }, (_, i) => lookUp(`d${i}.example`)))
  assert.ok(answers.every(({ records }) => records[0] === 'a'))
  const asked = (name) => silent.queries.some(({ questions }) => questions[0].name === name)
  await later(performance, 30, () => lookUp('later.example'))
  await until('the silent resolver to be tried again', () => asked('later.example'))
})

test('the next resolver is asked while the first still has time, and a slow one gets its place back', async () => {
  let release
  const held = new Promise((resolve) => {
    release = resolve
  })
  const slow = await mockDns((name) => held.then(() => ({ answers: [txt(name, 'slow')] })))
  const quick = await mockDns((name) => ({ answers: [txt(name, 'quick')] }))
  const options = queryOptions({ servers: [slow.server, quick.server], timeoutMs: 10_000 })
  const patient = async () => (await queryTxt(NAME, { ...options(), timeoutMs: 200_000 })).records[0]
  assert.equal((await queryTxt(NAME, options())).records, ['quick'])
  assert.equal([await patient(), slow.queries.length], ['quick', 1])
  release()
  await until('the first resolver to be first again', async () => (await patient()) === 'slow')
})

test('a server from before EDNS is asked again without it', async () => {
  for (const refusal of [{ flags: 1 }, { flags: 1, questions: [] }, { flags: 4 }]) {
    const { lookUp } = await setUp((name, { additionals }) =>
      additionals.length ? refusal : { answers: [txt(name, 'a')] },
    )
    assert.equal((await lookUp(NAME)).records, ['a'])
  }
  const { lookUp } = await setUp(() => ({ flags: 1, questions: [] }))
  await failsWith('SAIP_DNS_UNAVAILABLE', () => lookUp(NAME), /FORMERR/)
})

test('each query has a random id and port, and asks for the AD flag', async () => {
  const { lookUp, queries } = await setUp(() => ({ flags: 3 }))
  for (let i = 0; i < 20; i++) await lookUp(`d${i}.example`)
  for (const part of ['id', 'port']) assert.ok(new Set(queries.map((query) => query[part])).size > 15)
  assert.ok(queries.every((query) => query.flag_ad && query.flag_rd && !query.flag_cd))
})

test('replies to another id, name, type or class are ignored, and so are records for other names', async () => {
  const forged = { answers: [txt(NAME, 'forged')] }
  const { lookUp } = await setUp((name, { id }) => [
    Buffer.from('noise'),
    { ...forged, id: id ^ 1 },
    { ...forged, type: 'query' },
    { ...forged, questions: [] },
    { ...forged, questions: [{ type: 'TXT', name: name.replace('a', 'b') }] },
    { ...forged, questions: [{ type: 'A', name }] },
    { ...forged, questions: [{ type: 'TXT', class: 'CH', name }] },
    {
      questions: [{ type: 'TXT', name: name.toUpperCase() }],
      answers: [
        txt('other.example', 'forged'),
        { ...txt(name, 'forged'), class: 'CH' },
        txt(name.toUpperCase(), 'true'),
      ],
      additionals: forged.answers,
    },
  ])
  assert.equal((await lookUp(NAME)).records, ['true'])
})

test('a truncated reply is asked for again over TCP, and never used', async () => {
  const truncated = { flags: packet.TRUNCATED_RESPONSE, answers: [txt(NAME, 'part')] }
  const good = await setUp((_, { tcp }) => (tcp ? { answers: [txt(NAME, 'whole')] } : truncated))
  assert.equal((await good.lookUp(NAME)).records, ['whole'])
  for (const overTcp of [undefined, truncated, { id: 0, questions: [] }]) {
    const bad = await setUp((_, { tcp }) => (tcp ? overTcp : truncated))
    await failsWith('SAIP_DNS_UNAVAILABLE', () => bad.lookUp(NAME))
  }
})

test('CNAMEs are followed across replies, and every link must be validated for DNSSEC', async () => {
  for (const flags of [packet.AUTHENTIC_DATA, 0]) {
    const { lookUp } = await setUp((name) =>
      name === NAME
        ? { flags, answers: [cname('b.example', 'c.example'), cname(NAME, 'B.example')] }
        : { flags: packet.AUTHENTIC_DATA, answers: [txt('c.example', 'found')] },
    )
    assert.equal(await lookUp(NAME), { records: ['found'], dnssec: !!flags })
  }
  const loop = await setUp((name) => ({ answers: [cname(name, `x${name}`)] }))
  await failsWith('SAIP_DNS_UNAVAILABLE', () => loop.lookUp(NAME), /8 CNAMEs/)
})

test('silence, an error, a referral or a broken reply is never "no such device"', async () => {
  const cut = (query) =>
    packet
      .encode({ ...query, type: 'response', additionals: [], answers: [txt(NAME, 'abcdef')] })
      .subarray(0, -12)
  const referral = { flags: 0, authorities: [{ type: 'NS', name: 'example', data: 'ns.example' }] }
  for (const respond of [
    () => {},
    () => ({ flags: 2 }),
    () => ({ flags: 5 }),
    () => referral,
    () => ({ flags: 3, questions: [] }),
    () => ({ additionals: [{ type: 'OPT', name: '.', extendedRcode: 1 }] }),
    () => ({ flags: 0 }),
    (_, query) => cut(query),
  ]) {
    const { lookUp } = await setUp(respond, { timeoutMs: 50 })
    await failsWith('SAIP_DNS_UNAVAILABLE', () => lookUp(NAME))
  }
})

test('a lost datagram is sent again, and a dead server gives way to the next', () =>
  withManualTimeout(async ({ timeoutMs, runOut }) => {
    let count = 0
    // The wait for the first datagram's reply runs out as soon as that is lost.
    const { server } = await mockDns(() => (count++ ? { answers: [txt(NAME, 'a')] } : runOut()))
    const lookUp = dnsRecords({ servers: [`127.0.0.1:${await freePort()}`, server], timeoutMs })
    assert.equal([(await lookUp(NAME)).records, count], [['a'], 2])
  }))

test('resolv.conf is read with its zone ids, and again when it changes', async () => {
  const file = join(tempDir(), 'resolv.conf')
  const lines = [
    '#nameserver 192.0.2.9',
    'nameserver fe80::1%br_lan',
    'nameserver junk',
    'nameserver\t192.0.2.1 # b',
  ]
  writeFileSync(file, lines.join('\n'))
  const servers = systemServers(file)
  assert.equal(servers().map(showEndpoint), ['[fe80::1%br_lan]:53', '192.0.2.1:53'])
  writeFileSync(file, 'nameserver 192.0.2.2\r\n')
  assert.equal((await later(performance, 1, servers)).map(showEndpoint), ['192.0.2.2:53'])
})

test('the default is what the program gave dns.setServers', async () => {
  const { server } = await mockDns(() => ({ answers: [txt(NAME, 'a')] }))
  dns.setServers([server])
  assert.equal((await dnsRecords()(NAME)).records, ['a'])
})

test('a server must be an address', async () => {
  for (const servers of [[], ['dns.example'], ['127.0.0.1:99999'], '127.0.0.1']) {
    await failsWith('SAIP_BAD_OPTION', () => dnsRecords({ servers }))
  }
})

test.run()
