import { generateKeyPairSync } from 'node:crypto'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { connectAsync } from 'mqtt'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { checkPair } from '../../dist/collector/certificates.js'
import { failsWith, includes, tempDir, until } from '../support/basics.js'
import { ask, asnDatabase, deviceInZone, fingerprintOf, liveLinks } from '../support/operator.js'
import { freePort, output, SAIP, serve, start } from '../support/processes.js'
import { selfSigned, startMosquitto } from '../support/servers.js'

const [device, first, second] = await Promise.all([
  deviceInZone({ asn: [64500] }),
  selfSigned(),
  selfSigned(),
])
const running = []
test.after(() => Promise.all(running.map((program) => program.stop('SIGKILL'))))

const said = (server, text) => until(text, () => server.stderr.includes(text))

test('a renewed certificate and ASN database are picked up, and broken ones keep the old', async () => {
  const [live, database] = [liveLinks(first), join(tempDir(), 'asn.mmdb')]
  writeFileSync(database, asnDatabase(64500))
  const server = await serve(['--zone', device.zone, '--asn-db', database, ...live.flags])
  running.push(server)
  const state = async () => {
    const { shown, text } = await device.post(server.url.replace('http', 'https'))
    return [shown, JSON.parse(text).class]
  }

  live.point({ cert: second.cert })
  writeFileSync(database, 'half a download')
  await said(server, 'Keeping the old TLS certificate. The TLS certificate and key must be a pair')
  await said(server, 'Keeping the old ASN database')
  assert.equal(await state(), [fingerprintOf(first), 3])

  live.point({ key: second.key })
  writeFileSync(database, asnDatabase(64501))
  await said(server, 'Read the TLS certificate again: it expires at 2')
  await said(server, 'Read the ASN database again')
  assert.equal(await state(), [fingerprintOf(second), 2])
  assert.is(server.stderr.match(/Keeping the old TLS/g).length, 1)

  // Nothing has changed, so only the signal can cause this.
  server.child.kill('SIGHUP')
  await until('both to be read', () => /SIGHUP\n.*Read the TLS.*\n.*Read the ASN/.test(server.stderr))
  includes(await server.stop(), { status: 0 })
})

test('a key of another kind is no pair, nor is an empty file', async () => {
  const { privateKey } = generateKeyPairSync('ed25519')
  const [cert, key] = [readFileSync(first.cert), readFileSync(first.key)]
  assert.ok(checkPair('certificate', { cert, key }) > new Date())
  for (const broken of [
    { key: privateKey.export({ type: 'pkcs8', format: 'pem' }) },
    { key: '' },
    { cert: '' },
  ])
    await failsWith('SAIP_BAD_OPTION', () => checkPair('certificate', { cert, key, ...broken }), /a pair/)
})

test('SIGHUP does not end it while it starts, nor once nobody reads its stderr', async () => {
  const [pipe, listen] = [join(tempDir(), 'zone'), `127.0.0.1:${await freePort()}`]
  await output('mkfifo', [pipe])
  const flags = [
    '--listen',
    listen,
    '--out',
    join(tempDir(), 'out'),
    '--tls-cert',
    pipe,
    '--tls-key',
    first.key,
  ]
  const server = start(process.execPath, [SAIP, 'serve', '--zone', device.zone, ...flags])
  running.push(server)
  // This opens once the collector has begun to read, and it cannot go on until this is closed.
  const writer = await open(pipe, 'w')
  server.child.kill('SIGHUP')
  await writer.writeFile(readFileSync(first.cert))
  await writer.close()
  await said(server, 'Keeping the old TLS certificate. Only a regular file can be read again')

  server.child.stderr.destroy()
  server.child.kill('SIGHUP')
  includes(await ask(`https://${listen}`, '/'), { status: 401 })
  includes(await device.post(`https://${listen}`), { status: 200 })
  includes(await server.stop(), { status: 0 })
})

test('it outlives its terminal, and then still stops cleanly', async () => {
  const [cwd, listen] = [tempDir(), `127.0.0.1:${await freePort()}`]
  const command = `"${process.execPath}" "${SAIP}" serve --listen ${listen} --zone "${device.zone}" --out out`
  const script = `trap : HUP; sh -c 'echo $$ > pid; exec ${command}'; echo $? > status`
  const terminal = start('script', ['-qfc', script, '/dev/null'], { cwd, env: { SHELL: '/bin/sh' } })
  await until('the collector', () => terminal.stdout.includes('Listening'))
  const pid = +readFileSync(join(cwd, 'pid'), 'utf8')
  try {
    await terminal.stop('SIGKILL')
    process.kill(pid, 'SIGHUP')
    includes(await device.post(`http://${listen}`), { status: 200 })
  } finally {
    process.kill(pid, 'SIGTERM')
  }
  assert.is(await until('its end', () => readFileSync(join(cwd, 'status'), 'utf8')), '0\n')
})

test('it connects to the broker again with a renewed client certificate and authority', async () => {
  const [port, brokers, own] = [await freePort(), liveLinks(first), liveLinks(first)]
  const authority = join(tempDir(), 'ca.pem')
  copyFileSync(first.cert, authority)
  const broker = await startMosquitto(
    `listener ${port} 127.0.0.1\ncertfile ${brokers.cert}\nkeyfile ${brokers.key}\ncafile ${brokers.cert}\nrequire_certificate true`,
  )
  running.push(broker)
  const refused = join(tempDir(), 'refused')
  const server = await serve([
    ...['--zone', device.zone, '--mqtt', `mqtts://127.0.0.1:${port}`, '--topic', 't', '--refused', refused],
    ...['--mqtt-ca', authority, '--mqtt-cert', own.cert, '--mqtt-key', own.key],
  ])
  running.push(server)
  await broker.stop()
  for (const links of [brokers, own]) links.point(second)
  copyFileSync(second.cert, authority)
  server.child.kill('SIGHUP')
  await broker.start()
  const client = await connectAsync(broker.url, { reconnectPeriod: 0 })
  await client.publishAsync('t', 'after', { qos: 1, retain: true })
  await client.endAsync()
  await until('a message through the broker', () => readFileSync(refused, 'utf8').includes('after'))
})

test.run()
