import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { readIdentity } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { root, tempDir, until } from '../support/basics.js'
import { enrol } from '../support/enrolled.js'
import { mockDns, txt } from '../support/mock-dns.js'
import { freePort, output, SAIP, serve, start } from '../support/processes.js'
import { startMosquitto } from '../support/servers.js'

const read = (file) => readFileSync(join(root, file), 'utf8')
const PAGES = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((file) => file.endsWith('.md'))
    .map((file) => `docs/${file}`),
]
const samples = (page, language) =>
  [...read(page).matchAll(new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 'gs'))].map((match) => match[1])

/** A user's project, with the package installed. */
const project = () => {
  const cwd = tempDir()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(root, join(cwd, 'node_modules/saip-agent'))
  symlinkSync(join(root, 'node_modules/express'), join(cwd, 'node_modules/express'))
  return cwd
}

const runSample = (cwd, code) => {
  writeFileSync(join(cwd, 'sample.mjs'), code)
  return output(process.execPath, ['sample.mjs'], { cwd })
}

/** A program that writes what the sample sends to stdout. */
const firmwareAround = (sample) => `#include <stdio.h>
#include <time.h>
#include "saip.h"
#define send(bytes, length) fwrite(bytes, 1, length, stdout)
static uint32_t milliseconds(void *context) { return 0; }
int main(void) {
  saip_agent agent;
  saip_config config = {.identity = &saip_device, .milliseconds = milliseconds, .boot_count = 1};
  uint8_t reading[] = "celsius", frame[512];
  size_t size = sizeof reading - 1, length;
  if (saip_agent_init(&agent, &config)) return 1;
  saip_set_time(&agent, time(NULL));
  ${sample}
}`

test('the README works as it is written', async () => {
  const [cwd, port] = [project(), await freePort()]
  const local = (text) =>
    text.replaceAll('8080', port).replaceAll('npx saip', `exec "${process.execPath}" "${SAIP}"`)
  const [init, collect] = local(samples('README.md', 'sh').join('')).match(/^exec .*[^&\n]/gm)
  await output('sh', ['-c', init], { cwd })
  const server = start('sh', ['-c', collect], { cwd })
  await until('the collector', () => server.stderr.includes('Listening'))
  assert.match(await runSample(cwd, local(samples('README.md', 'ts')[0])), 'class: 3')

  await output(process.execPath, [SAIP, 'firmware', '--dir', 'device', '--out', 'device.c'], { cwd })
  writeFileSync(join(cwd, 'main.c'), firmwareAround(samples('README.md', 'c')[0]))
  await output(
    'sh',
    ['-c', 'gcc -std=c99 -Wall -Werror -I "$0" *.c "$0"/*.c && ./a.out > frame', join(root, 'firmware-glue')],
    { cwd },
  )
  const frame = { method: 'POST', body: readFileSync(join(cwd, 'frame')) }
  assert.is((await fetch(`http://127.0.0.1:${port}/telemetry/submit`, frame)).status, 200)
  await server.stop()
  assert.is(readFileSync(join(cwd, 'readings.jsonl'), 'utf8').match(/celsius/g).length, 2)
})

test('the contents of the manual lead to every page', () => {
  const unlisted = PAGES.filter(
    (page) => !page.endsWith('README.md') && !read('docs/README.md').includes(`](${basename(page)}`),
  )
  assert.equal(unlisted, [])
})

test('the page on receipts works as it is written', async () => {
  const [cwd, port] = [project(), await freePort()]
  const local = (text) =>
    text.replaceAll('8080', port).replace(/^(npx )?saip/gm, `exec "${process.execPath}" "${SAIP}"`)
  const commands = (page) => local(samples(page, 'sh').join('')).match(/^exec .*[^&\n]/gm)
  const [init, collect, send, audit] = commands('docs/receipts.md')
  for (const line of [commands('README.md')[0], init]) await output('sh', ['-c', line], { cwd })
  const server = start('sh', ['-c', collect], { cwd })
  await until('the collector', () => server.stderr.includes('Listening'))
  await output('sh', ['-c', send], { cwd })
  await server.stop()
  assert.match(await output('sh', ['-c', audit], { cwd }), /1 receipt, from its beginning.*1 line verified/s)

  const [device, own] = samples('docs/receipts.md', 'js')
  const before = `
    import dns from 'node:dns'
    import { writeRecord } from 'saip-agent'
    import { generateKey } from 'saip-agent/portable'
    import { mockDns, txt } from '${root}test/support/mock-dns.js'
    const [{ seed: key, publicKey: pk }, { seed, publicKey: receiverKey }] = [generateKey(), generateKey()]
    const [id, record] = ['sensor-1.acme.example', writeRecord({ pk })]
    dns.setServers([(await mockDns((name) => ({ answers: [txt(name, record)] }))).server])\n`
  const after = `
    const server = (await ingest(seed, (id, _, body) => console.log(id, \`\${body}\`) ?? 'stored')).listen(0, '127.0.0.1')
    await new Promise((resolve) => server.on('listening', resolve))
    const url = 'http://127.0.0.1:' + server.address().port + '/telemetry/submit'
    await fetch(url, { method: 'POST', headers: { 'Content-Type': 'application/vnd.saip.frame' }, body: frame })
    await agent.fetch(url, { method: 'POST', body: '22', audience: 'ingest.acme.example' })
    process.exit()`
  assert.is(
    await runSample(cwd, before + device + own + after),
    'sensor-1.acme.example 21.5\nsensor-1.acme.example 22\n',
  )
})

test('the samples for embedding run and sign', async () => {
  const codes = samples('docs/embedding.md', 'js')
  assert.ok(codes.length)
  for (const code of codes) assert.match(await runSample(project(), code), /sig="/)
})

test('the sample for receiving accepts a device and refuses a stranger', async () => {
  const driver = `
    import dns from 'node:dns'
    import { makeDevice } from '${root}test/support/device.js'
    import { mockDns, txt } from '${root}test/support/mock-dns.js'
    const { agent, record } = await makeDevice()
    dns.setServers([(await mockDns((name) => ({ answers: [txt(name, record)] }))).server])
    const server = app.listen(0, '127.0.0.1')
    await new Promise((resolve) => server.on('listening', resolve))
    const url = 'http://127.0.0.1:' + server.address().port + '/telemetry/a'
    const signed = await agent.fetch(url, { method: 'POST', body: 'x', audience: 'ingest.acme.example' })
    console.log(await signed.text(), (await fetch(url)).status)
    process.exit()`
  assert.is(
    await runSample(project(), samples('docs/receiving.md', 'js')[0] + driver),
    'sensor-1.acme.example says x 401\n',
  )
})

test('the sample for provisioning prints a record', async () => {
  assert.match(
    await runSample(project(), samples('docs/provisioning.md', 'js')[0]),
    /^000123._saip.acme.example. 300 IN TXT/,
  )
})

test('the samples for delivery deliver, over HTTP and over MQTT', async () => {
  const { dir, zone } = await enrol()
  const [server, broker] = await Promise.all([serve(['--zone', zone]), startMosquitto()])
  const local = (code) =>
    code
      .replaceAll("'/var/lib/saip'", JSON.stringify(dir))
      .replace('https://ingest.acme.example', server.url)
      .replaceAll('mqtts://broker.acme.example', broker.url)
  const [http, mqtt] = samples('docs/delivery.md', 'js').map(local)
  await runSample(project(), http)
  assert.is(server.stored().length, 1)
  const { name, record } = await readIdentity({ dir })
  const dns = await mockDns((asked) => (asked === name ? { answers: [txt(name, record)] } : { flags: 3 }))
  const [before, after] = [
    `import dns from 'node:dns'
    import { until } from '${root}test/support/basics.js'
    dns.setServers(['${dns.server}'])
    let hasPrinted = false
    const console = { log(...words) { globalThis.console.log(...words); hasPrinted = true } }\n`,
    `\nawait until('the subscriber', () => hasPrinted); await subscription.close()`,
  ]
  assert.match(await runSample(project(), before + mqtt + after), 'sensor-1.acme.example 21.5')
  await Promise.all([server.stop(), broker.stop()])
})

test('the sample of the firmware glue compiles', async () => {
  await output(
    'gcc',
    ['-std=c99', '-Wall', '-Werror', '-fsyntax-only', '-I', join(root, 'firmware-glue'), '-x', 'c', '-'],
    { input: samples('docs/firmware-glue.md', 'c')[0] },
  )
})

test('the page on the agent in C exports an identity, and its sample compiles with that', async () => {
  const cwd = project()
  const commands = samples('docs/c-agent.md', 'sh')[1].replaceAll(
    'npx saip',
    `"${process.execPath}" "${SAIP}"`,
  )
  await output('sh', ['-ec', commands], { cwd })
  writeFileSync(join(cwd, 'main.c'), samples('docs/c-agent.md', 'c')[0])
  await output(
    'gcc',
    ['-std=c99', '-Wall', '-Werror', '-c', '-I', join(root, 'firmware-glue'), 'main.c', 'saip_device.c'],
    { cwd },
  )
})

test('the error codes in the manual are those in the source', () => {
  const files = ['src', 'targets']
    .flatMap((dir) => readdirSync(join(root, dir), { recursive: true }).map((file) => `${dir}/${file}`))
    .filter((file) => file.endsWith('.ts'))
  const thrown = files.flatMap((file) => read(file).match(/(?<=['[])SAIP_[A-Z_]+(?=['\]])/g) ?? [])
  assert.equal(read('docs/errors.md').match(/(?<=^\| `)SAIP_\w+/gm), [...new Set(thrown)].sort())
})

test('every link leads to a page and a heading', () => {
  const anchors = (page) =>
    read(page)
      .match(/^#+ .*/gm)
      .map((line) =>
        line
          .toLowerCase()
          .replace(/^#+ |[^\w -]/g, '')
          .replaceAll(' ', '-'),
      )
  for (const page of PAGES) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\(([^#):]*)(?:#([^)]*))?\)/g)) {
      const target = file ? join(dirname(page), file) : page
      assert.ok(
        existsSync(join(root, target)) && (!anchor || anchors(target).includes(anchor)),
        `${page}: ${link}`,
      )
    }
  }
})

test.run()
