import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { checkSignatures } from '../../dist/cli/measure/check.js'
import { percentilesOf } from '../../dist/cli/measure/result.js'
import { failsWith, includes, root, tempDir, until } from '../support/basics.js'
import { makeDevice } from '../support/device.js'
import { run, SAIP, saip, start } from '../support/processes.js'
import { isSign, startSwtpm, tpmProxy } from '../support/swtpm.js'

const tpm = await startSwtpm()
test.after(() => tpm.powerOff())

const QUICK = ['bench', '--seconds', '0.05']
const keysInTpm = async () =>
  (await tpm.tool('getcap handles-transient')) + (await tpm.tool('getcap handles-persistent'))

test('it measures every backend and mode, saves, draws and compares a run, and leaves no key', async () => {
  const [saved, svg] = ['run.json', 'run.svg'].map((file) => join(tempDir(), file))
  const { stdout } = await saip([...QUICK, '--tpm', tpm.tcti, '--json', '--svg', svg])
  const { cases, skipped, hardware, runtime } = JSON.parse(stdout)
  const names = [
    ...['sodium', 'node', 'noble'].flatMap((name) => [`${name} rolling`, `${name} direct`]),
    'tpm rolling',
    'delegated rolling',
    'delegated direct',
  ]
  assert.equal([cases.map(({ name }) => name), skipped, await keysInTpm()], [names, [], ''])
  assert.ok(hardware.includes(process.arch) && runtime.includes(process.version))
  for (const c of cases) {
    assert.ok(
      c.p50 > 0 && c.p50 <= c.p95 && c.p95 <= c.p99 && c.p99 <= c.max && c.perSecond > 0 && c.verified >= 10,
      c.name,
    )
    assert.equal(
      [c.steps['new key'] > 0, c.steps['master key signs'] > 0, c.coldStartMs > 0],
      [c.name.endsWith('rolling'), true, !/tpm|delegated/.test(c.name)],
      c.name,
    )
    assert.match(readFileSync(svg, 'utf8'), `>${c.name}<`)
  }
  assert.ok(cases[0].headerBytes > cases[1].headerBytes + 200)

  writeFileSync(saved, `\ufeff${stdout}`, 'utf16le')
  const onPi = await run(process.execPath, [
    join(root, 'dist/targets/raspberry-pi/saip.cjs'),
    ...QUICK,
    '--tpm',
    tpm.tcti,
    '--compare',
    saved,
  ])
  assert.match(
    onPi.stdout,
    /p50 +p95 +p99 +max.*by step.*cold ms.*No sodium.*\nA: .*\nnode rolling +[\d.]+ +[\d.]+ +\d+\.\d\d .*\nsodium rolling +[\d.]+ +- /s,
  )
  includes(await saip([...QUICK, '--compare', svg]), { status: 2 })
})

test('it leaves no key when it is stopped half-way', async () => {
  let signatures = 0
  const proxy = await tpmProxy(tpm, (command, pass) => {
    signatures += isSign(command)
    return pass()
  })
  const bench = start(process.execPath, [SAIP, 'bench', '--seconds', '0.3', '--tpm', proxy])
  await until('the TPM to sign', () => signatures, 60_000)
  includes(await bench.stop('SIGINT'), { status: 1, stdout: '' })
  assert.is(await keysInTpm(), '')
})

test('its check of a sample can fail, and its percentiles are by rank', async () => {
  const device = await makeDevice()
  const { headers, method, path } = await device.request()
  const check = (change) =>
    checkSignatures(headers.SAIP, device.key.publicKey, {
      method,
      path,
      body: Buffer.from('21.5'),
      ...change,
    })
  check()
  for (const change of [{ path: '/other' }, { body: Buffer.alloc(0) }])
    await failsWith('SAIP_BENCH_FAILED', () => check(change))
  const percentiles = percentilesOf(Float64Array.from({ length: 200 }, (_, i) => 200 - i))
  assert.equal(
    [0, 50, 95, 99, 100].map((p) => percentiles[p]),
    [1, 100, 190, 198, 200],
  )
})

test.run()
