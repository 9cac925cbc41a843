import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import pg from 'pg'
import { generateKey } from 'saip-agent/portable'
import { staticRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { auditLogs } from '../../dist/collector/audit/audit.js'
import { startCollector } from '../../dist/collector/collector.js'
import { writeEntry } from '../../dist/collector/entry.js'
import { openStore, showOut } from '../../dist/collector/stores/open.js'
import { fitsJsonb } from '../../dist/collector/stores/postgres/json-body.js'
import { Snapshot } from '../../dist/collector/stores/postgres/snapshot.js'
import { Issuer } from '../../dist/verify/receipts.js'
import { failsWith, includes, root, SEED, tempDir, until } from '../support/basics.js'
import { AUDIENCE, ID, makeDevice, NAME, verifierFor } from '../support/device.js'
import { PASSWORD, sql, startPostgres } from '../support/postgres.js'
import { freePort, saip } from '../support/processes.js'
import { selfSigned } from '../support/servers.js'
import { tcpProxy } from '../support/tcp-proxy.js'

const tls = await selfSigned()
// With these, the server by itself would confirm a commit long before it wrote it. A kill loses nothing for want of fsync.
const settings = { synchronous_commit: 'off', wal_writer_delay: '10s', fsync: 'off' }
const server = await startPostgres({ tls, settings })
const device = await makeDevice()
const verifier = verifierFor(device.record)
const { seed } = generateKey()
const issuer = await Issuer.open({ key: seed })
const DOCS = [...readFileSync(join(root, 'docs/postgres.md'), 'utf8').matchAll(/```sql\n(.*?)```/gs)].map(
  (match) => match[1],
)

let schemas = 0
/** A place of its own for the tables, which is quicker to make than a database. */
const newPlace = async () => {
  const name = `place${++schemas}`
  await server.sql(`CREATE SCHEMA ${name}`)
  return `${server.url}?options=-csearch_path%3D${name}`
}

const opened = []
const open = async (out, more) => opened[opened.push(await openStore({ out, issuer, ...more })) - 1]
test.after.each(() => Promise.all(opened.splice(0).map((each) => each.close())))

const newId = () => randomBytes(12).toString('base64url')

/** The arguments of `put` for a verified request. */
const message = async (body = '21.5', { id = newId(), ...unsigned } = {}) => {
  const request = await device.request({ body: Buffer.from(body), message: id })
  const verdict = await verifier.verify(request)
  const { method, path, headers } = request
  return [
    verdict,
    { method, path, header: headers.SAIP, body: request.body, ...unsigned },
    issuer.subjectOf(verdict),
  ]
}
const messages = (count) => Promise.all(Array.from({ length: count }, (_, n) => message(`{"n":${n}}`)))
const putAll = (store, all) => Promise.all(all.map(async (each) => (await store.put(...each)).outcome))
const putUntilTaken = (store, each) => until('the database', async () => (await store.put(...each)).outcome)

const audit = async (...files) => {
  const faults = []
  const onFault = ({ line, kind }) => faults.push([line, kind])
  const { verified, chains } = await auditLogs({ files, receivers: [issuer.publicKey], onFault })
  return { verified, chains: chains.length, faults }
}

const collect = async (out, more) => {
  const errors = []
  const collector = await startCollector({
    out,
    audience: AUDIENCE,
    records: staticRecords({ [NAME]: device.record }),
    listen: { address: '127.0.0.1', port: await freePort() },
    receiptKey: seed,
    onError: (text) => errors.push(text),
    ...more,
  })
  opened.push(collector)
  const send = async (options) => {
    const { path, ...request } = await device.request(options)
    const response = await fetch(collector.url + path, request)
    return { status: response.status, ...(await response.json()) }
  }
  return { ...collector, errors, send, health: async () => (await fetch(`${collector.url}/healthz`)).status }
}

test('a row holds all that a line does, whatever the body and the unsigned fields, and all share one commit', async () => {
  const out = await newPlace()
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth)
  const json = [
    '{"a":1.50}',
    'null',
    '"\\ud83d\\ude00 é"',
    '"\\\\u0000"',
    '"1e999999[["',
    '-1e400',
    nested(100),
  ]
  const others = [
    '',
    'a\0b',
    Buffer.of(0xff, 0xc0),
    '"\\u0000"',
    '{"\\ud800":1}',
    '"\\udc00\\ud800"',
    '1e999999',
    '0e-99999',
    '9'.repeat(200_000),
    nested(50_000),
    '\ufeff{}',
    '{"a":',
  ]
  const unsigned = {
    userAgent: 'a\0\xff"\\u0000',
    contentType: '\ud800',
    source: "'); --",
    contentEncoding: '',
  }
  const all = await Promise.all([...json, ...others].map((body, n) => message(body, n % 2 ? unsigned : {})))
  const store = await open(out)
  const stored = await Promise.all(all.map((each) => store.put(...each)))

  const snapshot = await Snapshot.open(out)
  const lines = []
  for await (const { line } of snapshot.rows()) lines.push(JSON.parse(line))
  snapshot.close()
  const inLog = all.map(([verdict, received], n) =>
    writeEntry(verdict, received, { bytes: stored[n].receipt, time: lines[n].received }),
  )
  assert.equal(
    lines,
    inLog.map((line) => JSON.parse(line)),
  )
  assert.equal(
    await sql(
      out,
      'SELECT count(DISTINCT xmin::text)::int AS commits, count(json)::int AS json, max(json->>$1) AS a FROM saip_messages',
      ['a'],
    ),
    [{ commits: 1, json: json.length, a: '1.50' }],
  )
  assert.equal(await audit(out), { verified: all.length, chains: 1, faults: [] })
})

test('PostgreSQL takes every body that is judged fit for jsonb', async () => {
  const piece = fc.constantFrom(
    '\\',
    '\\\\',
    'u0000',
    '\\ud800',
    '\\uDC00',
    '\\u0000',
    '\\"',
    '"',
    ',',
    '1',
    'e',
    'E-',
    '99999',
    '[',
    ']',
    'é',
  )
  const texts = fc
    .sample(fc.array(piece, { maxLength: 6 }), { seed: SEED, numRuns: 5000 })
    .flatMap((pieces) => [`["${pieces.join('')}"]`, pieces.join('')])
  const fitting = texts.filter((text) => fitsJsonb(Buffer.from(text)))
  assert.ok(fitting.length > 1000)
  assert.equal(
    await server.sql('SELECT count(text::jsonb)::int FROM unnest($1::text[]) AS text', [fitting]),
    [{ count: fitting.length }],
  )
})

test("a row that an operator's constraint refuses fails alone, and leaves no gap", async () => {
  const out = await newPlace()
  const store = await open(out)
  await sql(out, `ALTER TABLE saip_messages ADD CHECK (json->>'n' <> '3')`)
  const results = await Promise.allSettled((await messages(8)).map((each) => store.put(...each)))
  assert.equal(
    results.flatMap(({ reason }, n) => (reason ? [n, reason.code] : [])),
    [3, 'SAIP_NO_POSTGRES'],
  )
  assert.equal(await audit(out), { verified: 7, chains: 1, faults: [] })
})

test("a row that an operator's trigger drops in silence is not called stored", async () => {
  for (const more of [{}, { issuer: await Issuer.open({}) }]) {
    const out = await newPlace()
    const store = await open(out, more)
    await sql(
      out,
      `CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
      CREATE TRIGGER skip BEFORE INSERT ON saip_messages FOR EACH ROW WHEN (NEW.json->>'n' = '1') EXECUTE FUNCTION skip()`,
    )
    const results = await Promise.allSettled((await messages(3)).map((each) => store.put(...each)))
    assert.equal(
      results.map(({ value }) => value?.outcome),
      ['stored', undefined, 'stored'],
    )
    assert.match(results[1].reason.message, 'a trigger dropped')
    includes(await audit(out), { verified: 2, faults: [] })
  }
})

test('a server that reports a full disk is unhealthy until a write succeeds', async () => {
  const out = await newPlace()
  const [store, one] = [await open(out), await message()]
  await sql(
    out,
    `CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
    CREATE TRIGGER fill BEFORE INSERT ON saip_messages EXECUTE FUNCTION fill()`,
  )
  await failsWith('SAIP_NO_POSTGRES', () => store.put(...one), /disk_full/)
  await until('a new connection', () => store.standings.load())
  assert.is(await store.isWritable(), false)
  await sql(out, 'DROP TRIGGER fill ON saip_messages')
  assert.equal([await putUntilTaken(store, one), await store.isWritable()], ['stored', true])
})

test('collectors that start together and race for the same messages store each once, each in a chain that restarts carry on', async () => {
  const out = await newPlace()
  const openFour = () => Promise.all([0, 1, 2, 3].map(() => open(out)))
  for (const round of [1, 2]) {
    const [stores, all, own] = [await openFour(), await messages(100), await messages(4)]
    const outcomes = await Promise.all(
      stores.map((store, n) => putAll(store, [own[n], ...(n % 2 ? all : all.toReversed())])),
    )
    assert.is(outcomes.flat().filter((outcome) => outcome === 'stored').length, 104)
    assert.equal(await audit(out), { verified: 104 * round, chains: 4, faults: [] })
    await Promise.all(stores.map((store) => store.close()))
  }
  assert.not.match(server.log(), 'deadlock')
})

test('a copy is a duplicate, and another body a conflict if it gets a receipt, within a batch or after it', async () => {
  const [store, id] = [await open(await newPlace()), newId()]
  const copies = [await message('a', { id }), await message('a', { id }), await message('b', { id })]
  copies.push(copies[2].with(2, undefined))
  assert.equal(await putAll(store, copies), ['stored', 'duplicate', 'conflict', 'duplicate'])
  assert.equal(await putAll(store, copies), ['duplicate', 'duplicate', 'conflict', 'duplicate'])
})

test('a commit that is lost, or whose answer is, leaves no gap or fork', async () => {
  const place = await newPlace()
  let cut
  const cutting = (way) => (bytes, link) => {
    if (cut !== way) return bytes
    cut = undefined
    return link.end()
  }
  const port = await tcpProxy(server.port, { up: cutting('up'), down: cutting('down') })
  const store = await open(place.replace(server.port, port))
  for (const [way, outcome] of [
    ['up', 'stored'],
    ['down', 'duplicate'],
  ]) {
    const [lost, next] = await messages(2)
    cut = way
    await failsWith('SAIP_NO_POSTGRES', () => store.put(...lost))
    assert.equal([await putUntilTaken(store, lost), await putUntilTaken(store, next)], [outcome, 'stored'])
  }
  assert.equal(await audit(place), { verified: 4, chains: 1, faults: [] })
})

test('a collector whose chain was taken goes on in another, and one whose rows were lost does not fork', async () => {
  const out = await newPlace()
  const first = await open(out)
  await putAll(first, await messages(2))
  await sql(out, 'UPDATE saip_chains SET pid = NULL')
  const second = await open(out)
  for (const store of [second, first]) await putAll(store, await messages(2))
  assert.equal(await audit(out), { verified: 6, chains: 2, faults: [] })

  await sql(out, 'CREATE TABLE backup AS TABLE saip_chains')
  await putAll(second, await messages(1))
  await sql(
    out,
    'DELETE FROM saip_chains; INSERT INTO saip_chains TABLE backup; DELETE FROM saip_messages WHERE seq = (SELECT max(seq) FROM saip_messages)',
  )
  await putAll(second, await messages(1))
  const { faults, ...counts } = await audit(out)
  assert.equal([counts, faults.map(([, kind]) => kind)], [{ verified: 7, chains: 3 }, ['gone']])
})

test("after a restore no running collector forks another's chain, and an audit sees the loss although its numbers are used again", async () => {
  const out = await newPlace()
  const stores = [await open(out), await open(out)]
  const putInEach = async () => {
    for (const store of stores) await putUntilTaken(store, await message())
  }
  await putInEach()
  await sql(out, 'CREATE TABLE backup AS TABLE saip_chains')
  await putInEach()
  await sql(
    out,
    `DELETE FROM saip_chains; INSERT INTO saip_chains TABLE backup; UPDATE saip_chains SET pid = NULL;
    DELETE FROM saip_messages WHERE seq > 2; SELECT setval('saip_seq', 2)`,
  )
  await putInEach()
  await putInEach()
  const { faults, ...counts } = await audit(out)
  assert.equal(counts, { verified: 6, chains: 4 })
  assert.equal(faults, [
    [3, 'gone'],
    [4, 'gone'],
  ])
})

test('through a SIGKILL of PostgreSQL nothing confirmed is lost, the answer is 503, and collectors recover by themselves', async () => {
  const out = await newPlace()
  const [running, id] = [await collect(out), newId()]
  includes(await running.send({ message: id }), { status: 200, duplicate: undefined })
  await server.stop()
  const startedWhileDown = await collect(out)
  const both = [running, startedWhileDown]
  for (const { send, health } of both) assert.equal([(await send()).status, await health()], [503, 503])
  await server.start()
  for (const { send, health, errors } of both) {
    await until('its health', async () => (await health()) === 200)
    includes(await send({ message: id }), { status: 200, duplicate: true })
    includes(await send({ message: id, body: 'other' }), { status: 409 })
    includes(await send(), { status: 200 })
    assert.match(errors.join(), /Cannot use postgres:\/\/saip@127.*answers again/)
    assert.match(errors.join(), 'fsync off')
    assert.not.match(errors.join(), PASSWORD)
  }
  includes(await audit(out), { verified: 3, faults: [] })
})

test('a server that hangs is given up on, and only so many messages wait for it', async () => {
  const place = await newPlace()
  let isHung = false
  const port = await tcpProxy(server.port, { up: (bytes) => !isHung && bytes })
  const [store, one] = [await open(place.replace(server.port, port)), await message()]
  isHung = true
  const copies = Array.from({ length: 10_001 }, (_, n) => one.with(0, { ...one[0], message: `${n}` }))
  const results = await Promise.allSettled(copies.map((each) => store.put(...each)))
  assert.match(results.pop().reason.message, 'Too many messages are waiting')
  assert.ok(results.every(({ reason }) => /no answer in 5 s|timeout/.test(reason.message)))
  assert.is(await store.isWritable(), false)
  isHung = false
  assert.is(await putUntilTaken(store, one), 'stored')
})

test('a fault of the set-up is a clear error at start, with no password in it', async () => {
  const [newer, foreign] = [await newPlace(), await newPlace()]
  await open(newer)
  await sql(newer, `COMMENT ON TABLE saip_messages IS 'saip format 2'`)
  await sql(foreign, 'CREATE TABLE saip_messages (id text)')
  await server.admin(`CREATE ROLE nobody LOGIN PASSWORD '${PASSWORD}'`)
  const { url } = server
  for (const [out, code, pattern] of [
    [url.replace(PASSWORD, `${PASSWORD}x`), 'SAIP_NO_POSTGRES', /password authentication failed.*PGPASSWORD/],
    [url.replace(`:${PASSWORD}`, ''), 'SAIP_NO_POSTGRES', /PGPASSWORD/],
    [`${url}x`, 'SAIP_NO_POSTGRES', /does not exist.*createdb/],
    [server.urlOf('readings', 'nobody'), 'SAIP_NO_POSTGRES', /permission denied.*grant/],
    [await server.newDatabase("ENCODING 'LATIN1' TEMPLATE template0"), 'SAIP_NO_POSTGRES', /LATIN1.*UTF8/],
    [`${url}?options=-cdefault_transaction_read_only%3Don`, 'SAIP_NO_POSTGRES', /standby/],
    [`${url}?sslmode=verify-full`, 'SAIP_NO_POSTGRES', /certificate.*sslrootcert/],
    [foreign, 'SAIP_NO_POSTGRES', /rename the table/],
    [newer, 'SAIP_NEWER_FORMAT', /format 2/],
    [`${url}?sslmode=${PASSWORD}`, 'SAIP_BAD_OPTION', /sslmode must be/],
    [`${url}?password=a&${PASSWORD}=b`, 'SAIP_BAD_OPTION', /unknown setting/],
    ...['1/', '#', '?', '%'].map((mark) => [
      url.replace(PASSWORD, mark + PASSWORD),
      'SAIP_BAD_OPTION',
      /%2F/,
    ]),
    [url.replace('postgres', 'postgress'), 'SAIP_BAD_OPTION', /Give a path/],
    ...['&', ';', ' ', '?user=saip?'].map((mark) => [
      `${url}${mark}password=${PASSWORD}`,
      'SAIP_BAD_OPTION',
      /after a \?/,
    ]),
    ...[`"${url}"`, `DATABASE_URL=${url}`, url.replace(':', ''), url.replace('postgres://', '')].map(
      (out) => [out, 'SAIP_BAD_OPTION', /Give a path/],
    ),
    [`host=127.0.0.1 password=${PASSWORD}`, 'SAIP_BAD_OPTION', /Give a path/],
  ]) {
    const error = await failsWith(code, () => open(out), pattern)
    assert.not.match(error.stack + showOut(out), PASSWORD)
  }
  await failsWith('SAIP_NEWER_FORMAT', () => audit(newer))
  await failsWith('SAIP_NO_POSTGRES', async () => audit(await newPlace()), /no table/)
  assert.equal(['postgresql://a:b@c@[::1]:1/d?password=e@f', 'logs/a.jsonl'].map(showOut), [
    'postgres://a@[::1]:1/d',
    'logs/a.jsonl',
  ])
})

test('it connects by a socket, by verified TLS, and with PGPASSWORD', async () => {
  const place = (await newPlace()).replace(`:${PASSWORD}`, '')
  process.env.PGPASSWORD = PASSWORD
  try {
    for (const [name, setting, ssl] of [
      ['socket', `host=${server.dir}`, false],
      ['verified', `sslmode=verify-full&sslrootcert=${tls.cert}`, true],
      ['plain', 'sslmode=disable', false],
    ]) {
      await open(`${place}&${setting}&application_name=${name}`)
      assert.equal(
        await server.sql(
          'SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = $1',
          [name],
        ),
        [{ ssl }],
      )
    }
    const otherName = place.replace('127.0.0.1', 'localhost')
    await open(`${otherName}&sslmode=verify-ca&sslrootcert=${tls.cert}`)
    await failsWith(
      'SAIP_NO_POSTGRES',
      () => open(`${otherName}&sslmode=verify-full&sslrootcert=${tls.cert}`),
      /sslrootcert/,
    )
  } finally {
    delete process.env.PGPASSWORD
  }
})

test('sanctions outlast a restart', async () => {
  const out = await newPlace()
  const { standings } = await open(out)
  const kept = [
    ['a', { text: 'revoked', until: Infinity }],
    ['b', { text: 'blocked', until: 2 ** 32 }],
  ]
  for (const [id, standing] of [
    ['a', kept[1][1]],
    ...kept,
    ['c', kept[0][1]],
    ['c'],
    ['d', { text: 'over', until: 1 }],
  ])
    await standings.save(id, standing)
  assert.equal(await (await open(out)).standings.load(), kept)

  const place = await newPlace()
  const before = await collect(place)
  includes(await before.send({ path: '/elsewhere', force: true }), { violation: 'scope-exceeded' })
  await before.close()
  const after = await collect(place, { admin: { address: '127.0.0.1', port: await freePort() } })
  const sanctions = await (await fetch(`${after.adminUrl}/sanctions`)).json()
  assert.equal(sanctions, [{ id: ID, penalty: 'warning', points: 1, selfReported: 0 }])
})

test('a collector that has not heard of a revocation does not overwrite it', async () => {
  const out = await newPlace()
  const [one, other] = [await open(out), await open(out)]
  const revoked = { text: 'revoked', until: Infinity }
  await one.standings.save('a', revoked)
  await other.standings.save('a', { text: 'warned', until: 2 ** 32 })
  assert.equal(await one.standings.load(), [['a', revoked]])
})

test('an audit names the row that was removed, added or changed', async () => {
  const out = await newPlace()
  await putAll(await open(out), await messages(6))
  await putAll(await open(out), await messages(3))
  await sql(
    out,
    'CREATE TABLE whole AS TABLE saip_messages; ALTER TABLE saip_messages DROP CONSTRAINT saip_messages_id_message_key',
  )
  const set = (change) => `UPDATE saip_messages SET ${change} WHERE seq = 3`
  const remove = (seq) => `DELETE FROM saip_messages WHERE seq = ${seq}`
  const client = new pg.Client({ connectionString: out })
  await client.connect()
  for (const [change, ...expected] of [
    [remove(3), [4, 'removed']],
    [remove(6), [6, 'gone']],
    [remove(7), [7, 'gone']],
    [`${remove(6)}; UPDATE saip_messages SET seq = 6 WHERE seq = 5`, [6, 'gone']],
    [`${remove(7)}; UPDATE saip_messages SET seq = 7 WHERE seq = 8`, [7, 'gone']],
    [`${remove(9)}; UPDATE saip_messages SET seq = seq + 100`, [9, 'gone']],
    [`UPDATE saip_messages SET receipt = 'x' WHERE seq = 9`, [9, 'changed']],
    [set(`path = 'http://x' || path`), [3, 'changed']],
    [`${set('seq = 99')}; INSERT INTO saip_messages SELECT * FROM whole WHERE seq = 3`, [99, 'added']],
    [set(`body = '\\xff'`), [3, 'changed']],
    [set(`json = '{"n":9}'`), [3, 'changed']],
    [set(`json = '{"n":2.0}'`), [3, 'changed']],
    [set('json = NULL'), [3, 'changed']],
    [set(`received = received + interval '0.5 s'`), [3, 'changed']],
    [set(`message = 'other'`), [3, 'changed']],
    [set(`path = '/other', escaped = '{"path":"/telemetry/submit"}'`), [3, 'changed']],
  ]) {
    await client.query(`DELETE FROM saip_messages; INSERT INTO saip_messages TABLE whole; ${change}`)
    assert.equal((await audit(out)).faults, expected, change)
  }
  await client.query(remove(5))
  await client.end()

  const file = join(tempDir(), 'before.jsonl')
  const [before, retried] = [await open(file), await message()]
  for (const store of [before, opened[0]]) await store.put(...retried)
  const { status, stdout, stderr } = await saip([
    'verify',
    '--log',
    file,
    out,
    `--receiver=${issuer.publicKey}`,
  ])
  assert.is(status, 1)
  assert.match(
    stdout,
    /readings, row 6 \(sensor-1.acme.example [\w-]{16}\): A row before it was removed.*whole up to row 4/,
  )
  assert.match(stdout, '8 lines verified, and 2 failed')
  assert.not.match(stdout + stderr, PASSWORD)
})

test('an audit reads pages of many rows and of large ones, and no row hides between them', async () => {
  const out = await newPlace()
  const large = await Promise.all([0, 1, 2].map(() => message(randomBytes(2.5e6))))
  await putAll(await open(out), [...large, ...(await messages(510))])
  assert.equal(await audit(out), { verified: 513, chains: 1, faults: [] })

  await sql(
    out,
    `ALTER TABLE saip_messages DROP CONSTRAINT saip_messages_pkey, ALTER seq DROP NOT NULL;
    CREATE TABLE forged AS SELECT * FROM saip_messages WHERE seq = 9;
    DELETE FROM saip_messages WHERE seq > 3; DELETE FROM saip_chains;
    UPDATE forged SET seq = 2, message = 'forged'; INSERT INTO saip_messages TABLE forged`,
  )
  assert.equal((await audit(out)).faults[0], [2, 'changed'])
  await sql(out, `UPDATE saip_messages SET seq = NULL WHERE message = 'forged'`)
  await failsWith('SAIP_NO_POSTGRES', () => audit(out), /no seq/)
})

test("the docs' SQL works as it is written", async () => {
  const [panel, reader, writer, dropOld] = DOCS
  const { url } = server
  const longAgo = await Issuer.open({ key: seed, now: () => Date.now() - 91 * 86_400_000 })
  const [old, owner] = [await message('{"celsius":5}'), await open(url, { issuer: longAgo })]
  await owner.put(...old)
  await owner.close()

  await server.admin(
    `CREATE ROLE collector LOGIN PASSWORD '${PASSWORD}'; ${reader.replace('choose one', PASSWORD)}`,
    'readings',
  )
  const [grafana, collector] = ['grafana', 'collector'].map((role) => server.urlOf('readings', role))
  await failsWith('SAIP_NO_POSTGRES', () => open(collector), /Grant it .*INSERT ON saip_messages/)
  await server.sql(writer)
  const store = await open(collector)
  await putAll(
    store,
    await Promise.all(['{"celsius":21.5}', '{"celsius":"warm"}', '[1]', '\0'].map((body) => message(body))),
  )

  const expanded = panel
    .replace(/\$__timeGroupAlias\((\w+), '5m'\)/, 'floor(extract(epoch from $1)/300)*300 AS "time"')
    .replace(/\$__timeFilter\((\w+)\)/, "$1 BETWEEN now() - interval '6 hours' AND now() + interval '1 hour'")
  assert.equal(
    (await sql(grafana, expanded)).map(({ metric, celsius }) => [metric, celsius]),
    [[ID, 21.5]],
  )
  await failsWith('42501', () => sql(grafana, dropOld))
  assert.equal(await audit(grafana), { verified: 5, chains: 1, faults: [] })
  await server.sql(dropOld)
  assert.equal(await audit(grafana), { verified: 4, chains: 1, faults: [] })
  assert.equal(await putAll(store, [old]), ['stored'])
})

test.after(() => server.stop('SIGQUIT'))

test.run()
