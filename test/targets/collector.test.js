// The systemd unit and the nginx site, with nothing changed but their paths and ports.
import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { includes, root, tempDir, until } from '../support/basics.js'
import { ask, deviceInZone, liveLinks } from '../support/operator.js'
import { freePort, output, run, start } from '../support/processes.js'
import { selfSigned, startNginxSite } from '../support/servers.js'

const read = (file) => readFileSync(join(root, file), 'utf8')
const UNIT = 'targets/collector/saip-collector.service'
const setting = (name) => new RegExp(`^${name}=(.*)`, 'm').exec(read(UNIT))[1]

const [device, pair, state] = [await deviceInZone(), await selfSigned(), tempDir()]
const [port, adminPort, tlsPort] = [await freePort(), await freePort(), await freePort()]
const live = liveLinks(pair)
const local = (text) =>
  text
    .replaceAll('/opt/saip/node_modules/saip-agent/', root)
    .replaceAll('/var/lib/saip', state)
    .replaceAll('/etc/letsencrypt/live/ingest.acme.example', live.dir)
    .replace(/:(8080|9464)\b/g, (_, usual) => `:${usual === '8080' ? port : adminPort}`)
    .replace('listen 443', `listen 127.0.0.1:${tlsPort}`)

// A shell expands these two commands as systemd does. The flags are those of the manual.
const [variable, value] = local(setting('Environment')).split('=')
const flags = local(/^SAIP_SERVE_FLAGS=(.*)/m.exec(read('docs/collector.md'))[1])
const collector = start('sh', ['-c', `exec ${local(setting('ExecStart'))}`], {
  env: {
    [variable]: value,
    SAIP_SERVE_FLAGS: `${flags} --zone ${device.zone}`,
    PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
  },
})
await until('the collector', () => collector.stderr.includes('Listening'))
const site = local(read('targets/collector/nginx.conf'))
const nginx = await startNginxSite(site, tlsPort)

test.after(() => Promise.all([collector.stop('SIGKILL'), nginx.stop()]))

const origin = `https://127.0.0.1:${tlsPort}`
const audience = 'ingest.acme.example'
const lastStored = () => JSON.parse(readFileSync(join(state, 'readings.jsonl'), 'utf8').split('\n').at(-2))
const PATHS = ['/telemetry/hall%2F2', '/telemetry//a?q=%2f']

test('the unit is valid and hardened', async () => {
  const { status, stdout, stderr } = await run('systemd-analyze', ['verify', join(root, UNIT)])
  assert.equal([status, (stdout + stderr).match(/.*saip.*/g)], [0, null])
  await output('systemd-analyze', ['security', '--offline=true', '--threshold=20', join(root, UNIT)])
})

test("through nginx, %2F and // survive, and so do the largest body and the sender's address", async () => {
  for (const path of PATHS) {
    const signed = await device.signed({ path, audience, body: 'x'.repeat(2 ** 20) })
    const headers = { ...signed.headers, 'X-Forwarded-For': '192.0.2.1' }
    includes(await ask(origin, path, { ...signed, headers, localAddress: '127.0.0.2' }), { status: 200 })
    includes(lastStored(), { path, source: '127.0.0.2' })
  }
})

test('a slash after proxy_pass breaks their signatures', async () => {
  await nginx.restart(site.replace('http://saip_collector;', 'http://saip_collector/;'))
  includes(await device.post(origin, { audience }), { status: 200 })
  for (const path of PATHS)
    assert.match(
      (await device.post(origin, { path, audience })).result,
      /^class=1; reason=bad-(rcert|signature)/,
    )
})

test('ExecReload leaves it serving, and SIGTERM is a clean stop', async () => {
  await output('sh', ['-c', setting('ExecReload')], { env: { MAINPID: `${collector.child.pid}` } })
  await until('the reload', () => collector.stderr.includes('Got SIGHUP'))
  includes(await device.post(origin, { audience }), { status: 200 })
  includes(await collector.stop(), { status: 0 })
})

test.run()
