// Company networks: proxies, private authorities and client certificates.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { openAgent } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { isExempt } from '../../dist/system/network/options.js'
import { includes, root, tempDir, until } from '../support/basics.js'
import { enrol } from '../support/enrolled.js'
import { freePort, output, saip, sendInVain, serve, start } from '../support/processes.js'
import { selfSigned, startMosquitto, startNginx, startTinyproxy } from '../support/servers.js'
import { fakeSysfs } from '../support/sysfs.js'

for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name]

const [{ dir, zone }, server, client, tlsPort] = [
  await enrol(),
  await selfSigned(),
  await selfSigned(),
  await freePort(),
]
const broker = await startMosquitto(
  `listener ${tlsPort} 127.0.0.1\ncertfile ${server.cert}\nkeyfile ${server.key}\ncafile ${client.cert}\nrequire_certificate true`,
)
const mqtts = `mqtts://127.0.0.1:${tlsPort}`
const port = await freePort()
const nginx = await startNginx(
  `http://127.0.0.1:${port}`,
  `ssl_client_certificate ${client.cert}; ssl_verify_client on;`,
  server,
)
const proxy = await startTinyproxy([tlsPort, broker.port, nginx.port])
const subscriber = [
  '--mqtt',
  mqtts,
  '--topic',
  '#',
  '--mqtt-ca',
  server.cert,
  '--mqtt-cert',
  client.cert,
  '--mqtt-key',
  client.key,
]
const collector = await serve(['--zone', zone, ...subscriber, '--proxy', proxy.url], undefined, port)
test.after(() => Promise.all([collector, nginx, proxy, broker].map((program) => program.stop())))

const CA = ['--tls-ca', server.cert]
const TLS = [...CA, '--tls-cert', client.cert, '--tls-key', client.key]
let sent = 0

const nextMessageTo = (origin) => [
  `${origin}/telemetry/a`,
  '--dir',
  dir,
  '--outbox',
  tempDir(),
  '--data',
  `n${++sent}`,
]

const send = (origin, args, env) => saip(['send', ...nextMessageTo(origin), ...args], { env })

const arrives = (body) =>
  until(`the message ${body}`, () => collector.stored().some((line) => line.body.includes(body)))

const proxied = () => proxy.log().match(/Request \(file/g)?.length ?? 0

/** Resolves with whether the message went through the proxy. */
const delivers = async (...args) => {
  const before = proxied()
  includes(await send(...args), { status: 0 })
  await arrives(`n${sent}`)
  return proxied() > before
}

test('HTTP, HTTPS, MQTT and MQTTS each go directly, or through a proxy with a login', async () => {
  for (const origin of [collector.url, nginx.url, broker.url, mqtts]) {
    assert.is(await delivers(origin, TLS), false, origin)
    assert.is(await delivers(origin, [...TLS, '--proxy', proxy.url]), true, origin)
  }
})

test('the environment counts only with `--proxy env`, and NO_PROXY is obeyed', async () => {
  const env = { http_proxy: proxy.url, HTTPS_PROXY: proxy.url.replace('http://', '') }
  assert.is(await delivers(collector.url, [], env), false)
  for (const origin of [collector.url, nginx.url, mqtts])
    assert.is(await delivers(origin, [...TLS, '--proxy', 'env'], env), true)
  assert.is(
    await delivers(collector.url, ['--proxy', 'env'], { ...env, NO_PROXY: 'a.example, 127.0.0.0/8' }),
    false,
  )
  assert.is(await delivers(collector.url, ['--proxy', 'env']), false)
})

test('NO_PROXY takes domains, addresses, prefixes and ports', () => {
  for (const [list, host, expected] of [
    ['*', 'a.example', true],
    ['*', '192.0.2.1', true],
    ['acme.example', 'in.acme.example', true],
    ['.ACME.example', 'acme.example', true],
    ['*.acme.example', 'in.acme.example', true],
    ['acme.example', 'notacme.example', false],
    ['acme.example:443', 'acme.example', true],
    ['acme.example:80', 'acme.example', false],
    ['192.0.2.0/24', '192.0.2.9', true],
    ['2.9', '192.0.2.9', false],
    ['::1', '::1', true],
    ['[::1]:443', '::1', true],
    [' ,, ', 'a.example', false],
  ]) {
    process.env.NO_PROXY = list
    assert.is(isExempt({ scheme: 'https', host, port: 443 }), expected, `${list} for ${host}`)
  }
  delete process.env.NO_PROXY
})

test('each failure names the flag that mends it, keeps the message, and shows no password', async () => {
  const [dead, wrong] = [await freePort(), proxy.url.replace('p%2Dss', 'secret')]
  const cases = [
    ...[nginx.url, mqtts].flatMap((origin) => [
      [origin, [], /SELF_SIGNED.*--tls-ca/],
      [origin, CA, /--tls-cert and --tls-key/],
      [origin, [...TLS, '--proxy', wrong], /wants a login: --proxy/],
    ]),
    [collector.url, ['--proxy', `127.0.0.1:${proxy.port}`], /407.*wants a login/],
    [`https://127.0.0.1:${dead}`, ['--proxy', proxy.url], new RegExp(`must allow CONNECT to port ${dead}`)],
    [
      nginx.url,
      ['--proxy', `http://a:secret@127.0.0.1:${dead}`],
      /through http:\/\/127.0.0.1:\d+ \(ECONNREFUSED/,
    ],
    ...['https', 'mqtt'].map((scheme) => [
      `${scheme}://127.0.0.1:${dead}`,
      [],
      /HTTPS_PROXY is set.*--proxy env/,
      { https_proxy: wrong },
    ]),
  ]
  for (const [origin, args, pattern, env] of cases) {
    const { status, stderr } = await sendInVain([...nextMessageTo(origin), ...args], { env })
    assert.ok(
      status === 1 && pattern.test(stderr) && /1 more will be sent/.test(stderr) && !/secret/.test(stderr),
      `${origin} ${args}: ${stderr}`,
    )
  }
})

test('a wrong file or proxy is a usage error at once, and certificates are read as editors save them', async () => {
  for (const origin of [nginx.url, mqtts]) {
    for (const args of [
      ['--tls-cert', client.cert],
      ['--tls-cert', client.cert, '--tls-key', server.key],
      ['--tls-ca', client.key],
      ['--proxy', 'socks5://a:secret@127.0.0.1:1080'],
    ]) {
      const { status, stderr } = await send(origin, args)
      assert.ok(status === 2 && !/secret|BEGIN/.test(stderr), stderr)
    }
  }
  const saved = join(tempDir(), 'ca.pem')
  writeFileSync(saved, `\ufeff${readFileSync(server.cert, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le')
  await delivers(nginx.url, TLS.with(1, saved))
})

test("an agent's fetch and the doctor take the same way", async () => {
  const [ca, cert, key] = [server.cert, client.cert, client.key].map((file) => readFileSync(file))
  const agent = await openAgent({ dir, proxy: proxy.url, tls: { ca, cert, key } })
  const before = proxied()
  for (const body of ['°C', undefined]) {
    const response = await agent.fetch(`${nginx.url}/telemetry/a?q=%2F`, { method: 'POST', body })
    includes(await response.json(), { class: 3 })
  }
  await agent.close()
  assert.is(proxied(), before + 1)
  const doctor = [
    'doctor',
    '--dir',
    dir,
    '--json',
    '--url',
    nginx.url,
    '--resolver',
    `127.0.0.1:${await freePort()}`,
  ]
  const clock = async (args) =>
    JSON.parse((await saip([...doctor, ...args])).stdout).find(({ check }) => check === 'clock')
  assert.match((await clock([])).text, '--tls-ca')
  includes(await clock([...TLS, '--proxy', proxy.url]), { status: 'ok' })
})

test("the bundles' examples take a proxy and certificates from their environment", async () => {
  const socket = join(tempDir(), 'socket')
  const env = {
    SAIP_DIR: dir,
    SAIP_PROXY: proxy.url,
    SAIP_TLS_CA: server.cert,
    SAIP_TLS_CERT: client.cert,
    SAIP_TLS_KEY: client.key,
  }
  const example = (file, more) =>
    start(process.execPath, [join(root, 'dist/targets', file)], { env: { ...env, ...more } })
  const before = proxied()
  const programs = [
    example('linux-gateway/forward.cjs', { SAIP_URL: `${mqtts}/telemetry/a`, SAIP_SOCKET: socket }),
    example('raspberry-pi/temperature.cjs', {
      SAIP_URL: `${nginx.url}/telemetry/a`,
      SAIP_SYSFS: fakeSysfs({ 'thermal/thermal_zone0/temp': 47125 }),
    }),
  ]
  await until('the socket', () => programs[0].stdout.includes('Forwarding'))
  await output('socat', ['-t', '30', '-', `UNIX:${socket}`], { input: 'forwarded\n' })
  await Promise.all(['forwarded', '47.125'].map(arrives))
  await Promise.all(programs.map((program) => program.stop()))
  assert.is(proxied(), before + 2)
})

test.run()
