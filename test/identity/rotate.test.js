import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { readRecord } from 'saip-agent'
import { createIdentity, openAgent, readIdentity } from 'saip-agent/node'
import { publish, revoke } from 'saip-agent/provision'
import { createVerifier, dnsRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { includes, root, sleep, tempDir, until } from '../support/basics.js'
import { AUDIENCE, INTENT } from '../support/device.js'
import { run, SAIP, saip, start } from '../support/processes.js'
import { startKnot, startUnbound, ZONE } from '../support/real-dns.js'
import { startSwtpm } from '../support/swtpm.js'

const [knot, tpm] = await Promise.all([startKnot(), startSwtpm()])
const unbound = await startUnbound(knot, await knot.trustAnchor())
test.after(() => Promise.all([knot.stop(), unbound.stop(), tpm.powerOff()]))

const stateOf = (dir) => JSON.parse(readFileSync(join(dir, 'identity.json')))

const enrolled = async (serial, options) => {
  const dir = tempDir()
  const { id, name, record } = await createIdentity({
    dir,
    id: `${serial}.${ZONE}`,
    intent: INTENT,
    ...options,
  })
  await publish([{ id, name, txt: record }], { ...knot.update, ttl: 4 })
  return { dir, name, record }
}

/** Runs `change` while one agent, opened beforehand, signs without pause for a verifier behind a cache. */
const underTraffic = async ({ dir, name, record }, change) => {
  const agent = await openAgent({ dir })
  const verifier = createVerifier({
    audience: AUDIENCE,
    records: dnsRecords({ servers: [unbound.server] }),
    requireDnssec: true,
  })
  const verdicts = []
  let running = true
  const traffic = (async () => {
    for (const request = { method: 'GET', path: '/telemetry/a' }; running; await sleep(40)) {
      verdicts.push(
        await verifier.verify({ ...request, headers: await agent.sign({ ...request, audience: AUDIENCE }) }),
      )
    }
  })()
  await until('traffic', () => verdicts.length)
  await change().finally(() => {
    running = false
  })
  await traffic
  await agent.close()

  const now = (await readIdentity({ dir })).record
  assert.equal(
    verdicts.filter((verdict) => verdict.class !== 3),
    [],
  )
  assert.equal([...new Set(verdicts.map((verdict) => verdict.record))], [record, now])
  assert.equal(
    (await knot.txt(name)).map((strings) => strings.join('')),
    [now],
  )
  includes(stateOf(dir), { next: undefined, previous: undefined })
  return [record, now].map(readRecord)
}

// Each of these takes two TTLs, so they run side by side.
const scenarios = {
  async 'a key rotates under traffic, though the command is killed at each step'() {
    const device = await enrolled('killed')
    const args = ['rotate', '--dir', device.dir, ...knot.flags]
    const steps = [
      () => stateOf(device.dir).next,
      async () => (await knot.txt(device.name)).length === 2,
      () => stateOf(device.dir).previous,
      async () => (await knot.txt(device.name)).length === 1,
    ]
    const [old, now] = await underTraffic(device, async () => {
      for (const reached of steps) {
        const rotating = start(process.execPath, [SAIP, ...args])
        await until('the step', reached, 60_000)
        await rotating.stop('SIGKILL')
      }
      if (stateOf(device.dir).previous) includes(await saip(args), { status: 0 })
    })
    assert.not.equal(old.pk, now.pk)
    assert.equal(old.intent, now.intent)
    assert.equal(
      readdirSync(device.dir).filter((file) => file.endsWith('.key')),
      [stateOf(device.dir).key.file],
    )
  },

  async "an intent changes from the Pi's bundle, which never has the zone's secret"() {
    const device = await enrolled('intent')
    const [old, now] = await underTraffic(device, async () => {
      const args = ['rotate', '--dir', device.dir, '--rate', '99/sec', '--resolver', unbound.server]
      const rotating = start(process.execPath, [join(root, 'dist/targets/raspberry-pi/saip.cjs'), ...args])
      for (const [i, how] of ['--beside', '--replace'].entries()) {
        const input = await until('the record', () => rotating.stdout.split('\n')[i], 60_000)
        if (!i) assert.match((await saip(args)).stderr, 'SAIP_LOCKED')
        includes(await saip(['provision', '-', how, ...knot.flags], { input }), { status: 0 })
      }
      includes(await rotating.ended, { status: 0 })
    })
    assert.equal([now.pk, now.intent], [old.pk, { ...INTENT, rate: '99/sec' }])
  },

  async 'a TPM key rotates, and only the old one is evicted'() {
    const device = await enrolled('tpm', { key: 'tpm', tpm: tpm.tcti })
    await underTraffic(device, async () =>
      includes(await saip(['rotate', '--dir', device.dir, ...knot.flags]), { status: 0 }),
    )
    assert.equal((await tpm.tool('getcap handles-persistent')).match(/0x\w+/g), ['0x81008001'])
  },

  async 'an old record that the vendor added to is retired too, and a revoked device is not brought back'() {
    const [added, revoked] = [await enrolled('added'), await enrolled('revoked')]
    await publish(
      [{ id: `added.${ZONE}`, name: added.name, txt: `${added.record}; ip=192.0.2.1` }],
      knot.update,
    )
    const [first, second] = [added, revoked].map(({ dir }) =>
      start(process.execPath, [SAIP, 'rotate', '--dir', dir, ...knot.flags]),
    )
    await until('the switch', () => second.stderr.includes('for requests that were signed'), 60_000)
    await revoke([`revoked.${ZONE}`], knot.update)
    assert.equal([(await first.ended).status, (await second.ended).status], [0, 1])
    assert.equal([(await knot.txt(added.name)).length, await knot.txt(revoked.name)], [1, []])
  },

  async 'a rotation whose record is the only one published cannot be dropped'() {
    const { dir } = await enrolled('early')
    const rotate = (flag) => saip(['rotate', '--dir', dir, '--resolver', knot.server, flag])
    await saip(['provision', '-', '--replace', ...knot.flags], { input: (await rotate('--no-wait')).stdout })
    assert.match((await rotate('--cancel')).stderr, 'its key must stay')
  },

  async 'a device does not switch to a record that is not published, and can drop it'() {
    const { dir } = await enrolled('waiting')
    const [before, files] = [stateOf(dir), readdirSync(dir)]
    const rotate = (...args) =>
      run(process.execPath, [SAIP, 'rotate', '--dir', dir, '--resolver', knot.server, '--no-wait', ...args])
    const first = await rotate()
    includes(await rotate(), { status: 0, stdout: first.stdout })
    includes(stateOf(dir), {
      record: before.record,
      next: { record: JSON.parse(first.stdout).txt, key: stateOf(dir).next.key },
    })
    assert.match((await rotate('--scope', '/other')).stderr, 'SAIP_ROTATING')
    includes(await rotate('--cancel'), { status: 0 })
    assert.equal([stateOf(dir), readdirSync(dir)], [before, files])
  },
}

for (const [name, scenario] of Object.entries(scenarios)) {
  const outcome = scenario()
  outcome.catch(() => {})
  test(name, () => outcome)
}

test.run()
