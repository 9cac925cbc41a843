import { once } from 'node:events'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { hostname } from 'node:os'
import { dirname, join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { openAgent, readIdentity } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readArgs } from '../../dist/cli/args.js'
import { SERVE } from '../../dist/cli/commands/server/serve/flags.js'
import { readSettings } from '../../dist/cli/commands/server/serve/settings.js'
import { startCollector } from '../../dist/collector/collector.js'
import { failsWith, includes, sha256, tempDir, until } from '../support/basics.js'
import { ID } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { mockDns, txt } from '../support/mock-dns.js'
import { ask } from '../support/operator.js'
import { freePort, output, SAIP, saip, sendInVain, serve } from '../support/processes.js'

const { dir, zone, env } = await enrol('--scope', '/telemetry/*', '--user-agent', 'Acme/1')
const agent = await openAgent({ dir })
const server = await serve(['--zone', zone, '--max-body', '1000'])
const url = `${server.url}/telemetry/submit`

test.after(() => server.stop())

test('saip sign | curl -H @- works, for paths that URL parsers would change too', async () => {
  const script =
    '"$0" "$1" sign POST "$2" --data "$3" | curl -q -sS -g --noproxy "*" -H @- --data-binary "$3" "$2"'
  const paths = {
    '/a': '/a',
    "/$/%24/%2f/{x}?q='a'&b=<": "/$/%24/%2f/{x}?q='a'&b=<",
    '/a?': '/a?',
    '/b/../a/.#x': '/a/',
  }
  for (const [typed, sent] of Object.entries(paths)) {
    const reply = await output(
      'sh',
      ['-c', script, process.execPath, SAIP, `${server.url}/telemetry${typed}`, '21 °C'],
      { env },
    )
    includes(JSON.parse(reply), { class: 3, id: ID, violation: undefined })
    includes(server.stored().at(-1), {
      version: 1,
      id: ID,
      message: JSON.parse(reply).message,
      body: '21 °C',
      path: `/telemetry${sent}`,
    })
  }
})

test('sign says which URL to use when the typed one cannot be sent', async () => {
  const { stderr } = await saip(['sign', 'GET', `${url}/hall 2/°C`], { env })
  assert.match(stderr, `${url}/hall%202/%C2%B0C`)
})

test('send posts text, a gzipped file, an empty body, and each line of stdin', async () => {
  const file = join(tempDir(), 'body.gz')
  writeFileSync(file, gzipSync('{"c":1}'))
  const before = server.stored().length
  for (const args of [
    ['--data', '{"c":1}'],
    ['--data-file', file, '-H', 'Content-Encoding: gzip'],
    ['--data', ''],
  ]) {
    includes(await saip(['send', url, ...args], { env }), { status: 0, stdout: '' })
  }
  includes(await saip(['send', url], { env, input: '\ufeffone\r\n\n two \u2028\x9b\nthree' }), {
    status: 0,
    stderr: 'Queued 3 messages.\nDelivered 3 messages.\n',
  })
  const [json, gzipped, ...rest] = server.stored().slice(before)
  includes(json, { body: '{"c":1}', encoding: 'utf8', contentType: 'application/json' })
  includes(gzipped, { body: readFileSync(file, 'base64'), encoding: 'base64', contentEncoding: 'gzip' })
  assert.equal(
    rest.map(({ body }) => body),
    ['', 'one', ' two \u2028\x9b', 'three'],
  )
  assert.not.match(readFileSync(server.out, 'utf8'), /[\u2028\x9b]/)
})

test('send says why it failed, and keeps what it could not deliver', async () => {
  const [stranger, dead] = [await enrol(), await freePort()]
  const moved = createServer((_, response) => response.writeHead(308, { Location: '/new' }).end())
  await once(moved.listen(0, '127.0.0.1').unref(), 'listening')
  const cases = [
    [
      [url, '--dir', stranger.dir, '--data', 'a'],
      '',
      /401, bad-rcert. DNS has another key.*1 more will be sent/s,
    ],
    [[url], `a\n${'b'.repeat(1001)}\nc\n`, /413.*set aside.*Delivered 2 messages/s],
    [[url], Buffer.from('\ufeffa\n', 'utf16le'), /UTF-16/],
    [[`${server.url}/admin`], 'a\n', /Line 1 was not queued.*SAIP_OUTSIDE_INTENT/],
    [[`http://127.0.0.1:${await freePort()}/telemetry/a`], 'a\n', /ECONNREFUSED.*SAIP_NETWORK/, sendInVain],
    ...['wait', 'refuse'].map((policy) => [
      [
        `http://127.0.0.1:${dead}/telemetry/a`,
        '--outbox',
        tempDir(),
        '--give-up',
        '1',
        '--max-bytes',
        '4096',
        '--when-full',
        policy,
      ],
      'a\n'.repeat(500),
      /Line \d\d was not queued/,
    ]),
    [[`http://127.0.0.1:${moved.address().port}/telemetry/a`, '--data', 'a'], '', /redirect to "\/new"/],
  ]
  const sendPlainly = (args, options) => saip(['send', ...args], options)
  for (const [args, input, message, send = sendPlainly] of cases) {
    const { status, stderr } = await send(args, { env, input })
    assert.is(status, 1, stderr)
    assert.match(stderr, message, stderr)
  }
})

test('a violation is stored, and told to both sides', async () => {
  const { status, stderr } = await saip(['send', `${server.url}/admin`, '--data', 'x', '--force'], { env })
  assert.is(status, 0)
  assert.match(stderr, '"scope-exceeded": declared "/telemetry/*", attempted "/admin", penalty "warning"')
  includes(server.stored().at(-1), { violation: 'scope-exceeded' })
  await until('the log line', () => server.stderr.includes(`class 3 ${ID} scope-exceeded`))
})

test('of 50 simultaneous copies of one request, one is stored', async () => {
  const before = server.stored().length
  const headers = await agent.sign({ method: 'POST', url, body: 'once' })
  const responses = await Promise.all(
    Array.from({ length: 50 }, () => fetch(url, { method: 'POST', headers, body: 'once' })),
  )
  assert.equal(responses.map((r) => r.headers.get('saip-result') ?? r.status).sort(), [
    200,
    ...Array(49).fill('class=1; reason=replay'),
  ])
  assert.is(server.stored().length, before + 1)
})

test('nothing is stored of an anonymous request, a second header, a forged Host or a long stream', async () => {
  const before = server.stored().length
  const send = async (headers, ...chunks) => {
    const sending = request(url, { method: 'POST', headers })
    for (const chunk of chunks) sending.write(chunk)
    const [response] = await once(sending.end(), 'response')
    return `${response.resume().statusCode} ${response.headers['saip-result']}`
  }
  const sign = async (more) => (await agent.sign({ method: 'POST', url, ...more })).SAIP
  assert.is(await send({}), '401 class=0; reason=anonymous')
  assert.is(await send({ SAIP: ['a="b', `c"; ${await sign()}`] }), '401 class=1; reason=malformed')
  assert.is(
    await send({ SAIP: await sign({ audience: 'b.example' }), Host: 'b.example' }),
    '401 class=1; reason=wrong-audience',
  )
  const half = 'x'.repeat(600)
  assert.is(await send({ SAIP: await sign({ body: half + half }) }, half, half), '413 undefined')
  assert.is(server.stored().length, before)
})

test('with a resolver, it answers 503 while DNS is down, and appends after a torn line', async () => {
  const { record } = await readIdentity({ dir })
  let up = false
  const dns = await mockDns((name) => (up ? { answers: [txt(name, record)] } : { flags: 2 }))
  const out = join(tempDir(), 'out')
  writeFileSync(out, '{"torn')
  const other = await serve(['--resolver', dns.server, '--audience', 'a.example', '127.0.0.1'], out)
  const post = async () =>
    (await agent.fetch(`${other.url}/telemetry/a`, { method: 'POST', body: 'kept' })).status
  assert.is(await post(), 503)
  up = true
  assert.is(await post(), 200)
  includes(await other.stop(), { status: 0 })
  assert.match(readFileSync(out, 'utf8'), /^{"torn\n{"version":1,.*"body":"kept".*}\n$/)
})

test('a message that cannot be stored gets 503, never 2xx', async () => {
  const full = await serve(['--zone', zone], '/dev/full')
  assert.is((await agent.fetch(`${full.url}/telemetry/a`, { method: 'POST', body: 'x' })).status, 503)
  assert.match((await full.stop()).stderr, /disk is full/)
})

test('a port that is taken is a clear error', async () => {
  const { status, stderr } = await saip([
    'serve',
    '--listen',
    server.url.slice(7),
    '--zone',
    zone,
    '--out',
    join(tempDir(), 'out'),
  ])
  assert.is(status, 1)
  assert.match(stderr, /another program has that port/)
})

test('a target in absolute form is stored under its path, and may be /healthz', async () => {
  const headers = await agent.sign({ method: 'POST', url: `${url}?a=%2F`, body: 'absolute' })
  includes(await ask(server.url, `${url}?a=%2F`, { method: 'POST', headers, body: 'absolute' }), {
    status: 200,
  })
  includes(server.stored().at(-1), { body: 'absolute', path: '/telemetry/submit?a=%2F' })
  includes(await ask(server.url, `${server.url}/healthz`), { status: 200 })
})

test('a collector that fails to start gives back its file', async () => {
  const options = { out: join(tempDir(), 'out'), audience: 'a.example', receiptKey: Buffer.alloc(32, 1) }
  await failsWith('SAIP_BAD_OPTION', () => startCollector({ ...options, trustProxy: ['nowhere'] }))
  await (await startCollector(options)).close()
})

test("the fleet file and the client id follow from --out, and never from a database's password", async () => {
  const settingsFor = (...args) => {
    const always = ['--mqtt', 'mqtt://127.0.0.1', '--topic', 't', '--admin', '127.0.0.1:0']
    return readSettings(readArgs({ flags: SERVE }, [...always, ...args]).values)
  }
  const file = await settingsFor('--out', server.out)
  assert.is(file.fleetFile, join(dirname(server.out), '.out.jsonl.fleet'))
  assert.is(file.subscription.clientId, `saip-${sha256(`${hostname()} ${server.out}`).toString('hex', 0, 8)}`)
  includes(await settingsFor('--out', '/dev/null'), { fleetFile: undefined })

  const old = await settingsFor('--out', 'postgres://saip:old@127.0.0.1/a')
  const changed = await settingsFor(
    '--out',
    'postgres://saip:new@127.0.0.1/a',
    '--fleet-file',
    'f',
    '--admin-host',
    'a.example',
  )
  assert.is(changed.subscription.clientId, old.subscription.clientId)
  includes(old, { fleetFile: undefined })
  includes(changed, { fleetFile: 'f', adminHosts: ['a.example'] })
})

test('after the file is rotated away, messages go to a new one', async () => {
  rmSync(server.out)
  assert.is((await agent.fetch(url, { method: 'POST', body: 'after' })).status, 200)
  assert.equal(
    server.stored().map(({ body }) => body),
    ['after'],
  )
})

test.run()
