import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { b64, includes, root, tempDir, vectors } from '../support/basics.js'
import { ID, NAME } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { run, saip } from '../support/processes.js'

const URL = 'https://ingest.acme.example/telemetry/submit'
const { dir, zone, env } = await enrol('--scope', '/telemetry/*')

test('every command has help with an example', async () => {
  const names = (await saip(['--help'])).stdout.match(/(?<=^ {2})[a-z]+/gm)
  for (const name of ['init', 'record', 'sign', 'send', 'verify', 'serve', 'demo'])
    assert.ok(names.includes(name))
  for (const name of names) {
    const { status, stdout } = await saip([name, '--help'])
    assert.is(status, 0)
    assert.match(stdout, new RegExp(`^Usage: saip ${name}.*Example:\\n.*saip ${name}`, 's'))
  }
  assert.is(
    (await saip(['--version'])).stdout.trim(),
    JSON.parse(readFileSync(join(root, 'package.json'))).version,
  )
})

test('an id may be typed in upper case, or with a final dot', async () => {
  const [folder, typed] = [tempDir(), `${ID.toUpperCase()}.`]
  assert.match((await saip(['init', '--dir', folder, '--id', typed])).stdout, `${NAME}. `)
  const { id, txt } = JSON.parse((await saip(['record', '--dir', folder, '--format', 'json'])).stdout)
  assert.is(id, ID)
  const out = join(folder, 'identity.c')
  includes(await saip(['firmware', '--id', typed, '--record', txt, '--out', out]), { status: 0 })
  assert.match(readFileSync(out, 'utf8'), `"${ID}"`)
})

test("a receiver's key that begins as an option does is still a value", async () => {
  const [key, out] = ['--kASdCgzZI5GVF8xfltm5cpTKxa9pUAKTTz0S4Ctms', join(tempDir(), 'saip.img')]
  includes(await saip(['firmware', '--out', out, '--receiver', key], { env }), { status: 0 })
  assert.ok(readFileSync(out).includes(b64(key)))
})

test('a URL in the wrong place is not shown with its password', async () => {
  for (const url of [
    'postgres://u:SECRET@h/d',
    `redis://:SECRET${'x'.repeat(200)}@h`,
    'postgres://h/d?password=SECRET',
  ]) {
    const { status, stderr } = await saip(['serve', url])
    assert.equal([status, stderr.includes('SECRET')], [2, false], stderr)
  }
})

test('wrong usage exits 2, prints no result, and says what is wrong', async () => {
  const init = ['init', '--dir', tempDir(), '--id', ID]
  const cases = [
    [[], /Usage/],
    [['constructor'], /no command/],
    [['init'], /--id is missing/],
    [['init', '--id', '--dir', 'x'], /--id needs a value/],
    [['init', '--id', '--dir=/X'], /--id needs a value/],
    [['init', '--dir', tempDir(), '--id', 'Sensor 1'], /is not an id/],
    [[...init, '--id', ID], /twice/],
    [[...init, '--colour'], /no option "--colour"/],
    [[...init, '--scope', '/a', '/b'], /need quotes/],
    [[...init, '--scope', 'telemetry/*'], /can match no path/],
    [[...init, '--scope', ''], /at least one/],
    [[...init, '--rate', '10/s'], /10\/min/],
    [[...init, '--user-agent', 'a; b'], /no ";"/],
    ...['2030-02-30', '01/02/2030', '2030-01-01T10:00'].map((date) => [
      [...init, '--expires', date],
      /2030-01-31/,
    ]),
    [['record', '--format', 'xml'], /zone\|txt\|json/],
    [['sign', 'POST'], /URL is missing/],
    [['sign', 'POST', 'host/path'], /absolute/],
    [['sign', 'POST', URL, '--data', 'a', '--data-file', 'b'], /not both/],
    [['verify', 'GET', URL, '-H', 'nonsense', '--record', 'x'], /Name: value/],
    [['verify', 'GET', URL, '--from', 'here', '--record', 'x'], /IP address/],
    [['send', 'http://127.0.0.1:1/telemetry/a', '-H', '@-'], /Only one input/],
    [['serve', '--listen', '8080', '--out', 'x'], /127.0.0.1:5353/],
  ]
  for (const [args, message] of cases) {
    const result = await saip(args, { env })
    includes(result, { status: 2, stdout: '' })
    assert.match(result.stderr, message, result.stderr)
  }
})

test('a failure exits 1 with its code', async () => {
  const cases = [
    [['init', '--id', ID], 'SAIP_IDENTITY_EXISTS'],
    [['record', '--dir', tempDir()], 'SAIP_NO_IDENTITY'],
    [['sign', 'GET', 'https://a.example/admin'], 'SAIP_OUTSIDE_INTENT'],
    [['sign', 'POST', URL, '--data-file', join(dir, 'none')], 'SAIP_FILE'],
    [['sign', 'POST', URL, '--data-file', '/dev/zero'], 'SAIP_TOO_LARGE'],
  ]
  for (const [args, code] of cases) {
    const result = await saip(args, { env })
    includes(result, { status: 1, stdout: '' })
    assert.match(result.stderr, `[${code}]`)
  }
})

test('init writes each flag into the record, which record prints in three forms', async () => {
  const flags = [
    '--mac',
    'none',
    '--max-delegation',
    '600',
    '--scope',
    '/a, /b/*',
    '--exclude',
    '/b/c',
    '--rate',
    '6/min',
  ]
  const made = await enrol(...flags, '--user-agent', 'A "1" \\', '--expires', '2100-01-01')
  const print = async (...args) => (await saip(['record', '--dir', made.dir, ...args])).stdout
  const txt = (await print('--format', 'txt')).trimEnd()
  assert.is(
    txt.replace(/pk=[\w-]{43}/, 'pk=K'),
    'v=saip1; pk=K; dlg-max=600; aloi=iot; aloi-scope=/a,/b/*; aloi-exclude=/b/c; aloi-rate=6/min; aloi-ua=A "1" \\; aloi-expires=4102444800',
  )
  assert.is(await print(), `${NAME}. 300 IN TXT "${txt.replace('"1" \\', '\\"1\\" \\\\')}"\n`)
  assert.is(await print(), readFileSync(made.zone, 'utf8'))
  assert.equal(JSON.parse(await print('--format', 'json', '--ttl', '60')), {
    id: ID,
    name: NAME,
    ttl: 60,
    txt,
  })
})

test('verify --json gives the verdict of every vector', async () => {
  const file = join(tempDir(), 'body')
  for (const v of vectors.verify) {
    writeFileSync(file, v.bodyHex, 'hex')
    const { status, stdout } = await saip([
      ...[
        'verify',
        v.method,
        `https://${v.audience}${v.path}`,
        '--json',
        '--at',
        `${v.now}`,
        '--data-file',
        file,
      ],
      ...Object.entries(v.headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
      ...['--record', 'v=other', ...v.records],
      ...(v.vendorRecords ? ['--vendor-record', ...v.vendorRecords] : []),
      ...(v.source ? ['--from', v.source] : []),
    ])
    includes(JSON.parse(stdout), v.expect, v.name)
    assert.is(status, v.expect.class >= 2 ? 0 : 1)
  }
})

test('verify tells a person which step failed and what it compared', async () => {
  const { stdout: input } = await saip(['sign', 'POST', URL, '--data', '-1.5'], { env })
  const verify = async (url, ...args) =>
    (await saip(['verify', '-H', '@-', 'POST', url, '--zone', zone, ...args], { input })).stdout.replace(
      /\s+/g,
      ' ',
    )
  assert.match(await verify(URL, '--data', '-1.5'), `Verified: class 3 id ${ID} message`)
  assert.match(
    await verify(URL, '--data', '99'),
    /Refused: class 1, body-mismatch step 10 of 14 failed: .* 2 bytes have the SHA-256 \S{43}, and the nonce has \S{43}/,
  )
  assert.match(await verify(URL, '--at', '0'), /step 3 .* clock says 0 \(1970-01-01T00:00:00Z\)/)
  assert.match(
    await verify(URL.replace('ingest', 'other')),
    /step 4 .* signed for ingest.acme.example, and this receiver is other.acme.example/,
  )
  assert.match(await verify(`${URL}/../submit`), /step 8 .* POST "\/telemetry\/submit\/..\/submit"/)
})

test('verify takes a record pasted from dig, with its quotes', async () => {
  const { stdout: input } = await saip(['sign', 'GET', URL, '--mode', 'direct', '--backend', 'noble'], {
    env,
  })
  assert.not.match(input, 'rpk=')
  const line = readFileSync(zone, 'utf8').replace('; mac=', '; m" "ac=')
  for (const pasted of [line, line.split(' TXT ')[1]]) {
    includes(await saip(['verify', 'get', URL, '-H', input, '--record', pasted]), { status: 0 })
  }
})

test('the demo fits one screen and shows the record, the header and each outcome', async () => {
  const { status, stdout } = await saip(['demo'])
  assert.is(status, 0)
  const lines = stdout.trimEnd().split('\n')
  assert.ok(lines.length <= 20 && lines.every((line) => line.length <= 80), stdout)
  assert.match(stdout, /v=saip1;.*SAIP: id=.*(class 3 stored.*){2}body-mismatch.*replay.*no-record/s)
  assert.match(stdout, /frame of \d+ bytes.*signed: stored.*not believed.*passes; caught/s)
})

test('the demo exits non-zero when a step goes otherwise', async () => {
  const forgetful = `import { Enforcer } from 'file://${root}dist/verify/enforcer.js'; Enforcer.prototype.enforce = async () => ({})`
  const { status, stderr } = await run(process.execPath, [
    '--import',
    `data:text/javascript,${forgetful}`,
    join(root, 'dist/cli/main.js'),
    'demo',
  ])
  assert.is(status, 1)
  assert.match(stderr, /expected 401 class 1 replay, and got 200/)
})

test.run()
