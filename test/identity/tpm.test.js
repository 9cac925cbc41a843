import { createPublicKey } from 'node:crypto'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { readRecord } from 'saip-agent'
import { createIdentity, openAgent } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { signDigest } from '../../dist/identity/tpm/commands.js'
import { Tpm } from '../../dist/identity/tpm/connection.js'
import { readTcti } from '../../dist/identity/tpm/tcti.js'
import { failsWith, hex, includes, sha256, sleep, tempDir, until } from '../support/basics.js'
import { AUDIENCE, ID, INTENT, verifierFor } from '../support/device.js'
import { enrol } from '../support/enrolled.js'
import { withManualTimeout } from '../support/manual-timeout.js'
import { freePort, saip, serve, start } from '../support/processes.js'
import { isSign, startSwtpm, tpmProxy } from '../support/swtpm.js'

let tpm
test.before.each(async () => {
  tpm = await startSwtpm()
})
test.after.each(() => tpm.powerOff())

const made = async (options) => {
  const dir = tempDir()
  return {
    dir,
    ...(await createIdentity({ dir, id: ID, key: 'tpm', tpm: tpm.tcti, intent: INTENT, ...options })),
  }
}

const checker = (record) => {
  const verifier = verifierFor(record)
  return async (agent, expected) => {
    const request = { method: 'GET', path: '/telemetry/a' }
    const headers = await agent.sign({ ...request, audience: AUDIENCE })
    includes(await verifier.verify({ ...request, headers }), { class: 3, ...expected })
  }
}

const handles = async (kind) => (await tpm.tool(`getcap handles-${kind}`)).match(/0x\w+/g) ?? []

const failure = (rc) => hex(`80010000000a${rc.toString(16).padStart(8, '0')}`)

/** A key as someone would make it with tpm2-tools. */
const persistWithTools = async (handle, options) => {
  await tpm.tool('startup -c')
  await tpm.tool(`createprimary -C o -c key.ctx ${options}`)
  await tpm.tool(`evictcontrol -C o -c key.ctx ${handle}`)
  await tpm.tool('flushcontext -t')
}
const SIGNING_KEY = '-G ecc256 -a fixedtpm|fixedparent|sensitivedataorigin|userwithauth|sign'

test('a TPM-signed post is class 3, with a key that stays in the TPM', async () => {
  const { dir, zone } = await enrol('--key', 'tpm', '--tpm', tpm.tcti)
  const server = await serve(['--zone', zone])
  includes(await saip(['send', `${server.url}/a`, '--dir', dir, '--data', 'x']), { status: 0 })
  await server.stop()
  const [{ record, ...stored }] = server.stored()
  includes(stored, { class: 3, id: ID })

  const pem = join(tempDir(), 'key.pem')
  assert.match(
    await tpm.tool(`readpublic -c 0x81008000 -f pem -o ${pem}`),
    'fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|sign',
  )
  const { x, y } = createPublicKey(readFileSync(pem)).export({ format: 'jwk' })
  assert.equal(
    [...readRecord(record).pk],
    [2 + (Buffer.from(y, 'base64')[31] & 1), ...Buffer.from(x, 'base64')],
  )
  assert.equal(readdirSync(dir), ['identity.json', 'outbox'])
  assert.equal(JSON.parse(readFileSync(join(dir, 'identity.json'))).key, {
    type: 'tpm',
    handle: '0x81008000',
    tcti: tpm.tcti,
  })
  assert.equal(await handles('transient'), [])
})

test('1,000 signatures, 50 at a time, all verify and leak no handle', async () => {
  const { dir, record } = await made({ mac: 'none' })
  const [agent, check] = [await openAgent({ dir }), checker(record)]
  for (let round = 0; round < 20; round++) await Promise.all(Array.from({ length: 50 }, () => check(agent)))
  assert.equal([await handles('transient'), await handles('loaded-session')], [[], []])
  await agent.close()
})

test('a running agent outlasts 20 power cuts of the TPM, each in the middle of signing', async () => {
  const { dir, record } = await made()
  const [agent, check] = [await openAgent({ dir }), checker(record)]
  for (let cut = 0; cut < 20; cut++) {
    await check(agent)
    const underWay = Promise.allSettled(Array.from({ length: 20 }, () => check(agent)))
    await tpm.powerOff()
    for (const { reason } of await underWay) assert.ok(!reason || reason.code === 'SAIP_NO_TPM', reason)
    await failsWith('SAIP_NO_TPM', () => check(agent))
    await tpm.powerOn()
  }
  await check(agent)
  await agent.close()
})

test('the device-file transport works, through a pseudo-terminal', async () => {
  const link = join(tempDir(), 'tpmrm0')
  const bridge = start('socat', ['-d', '-d', `PTY,link=${link},rawer,ignoreeof`, `TCP:127.0.0.1:${tpm.port}`])
  // The link is there before the terminal is raw.
  await until('the terminal', () => bridge.stderr.includes('starting data transfer loop'))
  const { dir, record } = await made({ tpm: `device:${link}` })
  const [agent, check] = [await openAgent({ dir }), checker(record)]
  await Promise.all(Array.from({ length: 20 }, () => check(agent)))
  await sleep(100)
  await check(agent)
  await agent.close()
  await bridge.stop()
})

test('each identity gets a new key at a free handle, and no failure evicts a key or leaks a slot', async () => {
  await persistWithTools('0x81008000', '-G rsa2048')
  const theirs = await tpm.tool('readpublic -c 0x81008000')
  for (let i = 0; i < 4; i++)
    await failsWith('SAIP_TPM_HANDLE_TAKEN', () => made({ tpmHandle: '0x81008000' }))
  const records = [await made(), await made(), await made({ tpmHandle: '0x81000123' })].map(
    ({ record }) => record,
  )
  assert.is(new Set(records).size, 3)
  const dir = tempDir()
  const race = await Promise.allSettled([made({ dir }), made({ dir })])
  assert.equal(race.map(({ reason }) => reason?.code).sort(), ['SAIP_IDENTITY_EXISTS', undefined])
  assert.is((await handles('persistent')).length, 5)
  assert.equal([await handles('transient'), await tpm.tool('readpublic -c 0x81008000')], [[], theirs])
})

test('a key from tpm2-tools is adopted, with a warning that lockout then proves right', async () => {
  await persistWithTools('0x81000002', SIGNING_KEY)
  const warnings = []
  const { dir, record } = await made({ tpmAdopt: '0x81000002', onWarning: (text) => warnings.push(text) })
  assert.match(`${warnings}`, /^The key at 0x81000002 lacks noDA[^,]*,[^,]*$/)
  const [agent, check] = [await openAgent({ dir }), checker(record)]
  await check(agent)
  await failsWith(
    'SAIP_TPM_LOCKOUT',
    async () => {
      for (let cut = 0; cut < 5; cut++) {
        await tpm.powerOff()
        await tpm.powerOn()
        await check(agent)
      }
    },
    /tpm2_dictionarylockout/,
  )
})

test('a key that cannot serve is not adopted', async () => {
  await persistWithTools('0x81000001', '-G ecc256')
  await persistWithTools('0x81000002', SIGNING_KEY.replace('ecc256', 'ecc384'))
  await persistWithTools('0x81000003', `${SIGNING_KEY}|noda -p secret`)
  const faults = {
    '0x81000001': /another kind/,
    '0x81000002': /another kind/,
    '0x81000003': /password/,
    '0x81000004': /no key/,
  }
  for (const [tpmAdopt, message] of Object.entries(faults))
    await failsWith('SAIP_BAD_KEY', () => made({ tpmAdopt }), message)
})

test('the owner password is needed to provision, from a file or the environment, and never to sign', async () => {
  await tpm.tool('startup -c')
  await tpm.tool('changeauth -c o hunter2')
  const file = join(tempDir(), 'password')
  writeFileSync(file, '\ufeffhunter2\r\n')
  const init = (dir, password, ...args) =>
    saip(['init', '--id', ID, '--dir', dir, '--key', 'tpm', ...args], {
      env: { TPM2TOOLS_TCTI: tpm.tcti, SAIP_TPM_OWNER_PASSWORD: password },
    })
  const dir = tempDir()
  assert.match((await init(dir)).stderr, /password is needed.*SAIP_TPM_OWNER/)
  const wrong = await init(dir, 'hunter3')
  assert.ok(/password is wrong/.test(wrong.stderr) && !/hunter/.test(wrong.stderr), wrong.stderr)
  assert.equal(readdirSync(dir), [])
  includes(await init(dir, undefined, '--tpm-owner-file', file), { status: 0 })
  includes(await init(tempDir(), `hex:${Buffer.from('hunter2').toString('hex')}`), { status: 0 })
  includes(await saip(['sign', 'GET', 'http://a.example/', '--dir', dir]), { status: 0 })
})

test('a cleared TPM and a replaced key are told apart, at start and while running', async () => {
  const { dir, record } = await made()
  const [agent, check] = [await openAgent({ dir }), checker(record)]
  await tpm.tool('clear')
  for (const action of [() => check(agent), () => openAgent({ dir })])
    await failsWith('SAIP_TPM_CLEARED', action, /enrol/)
  await made()
  for (const action of [() => check(agent), () => openAgent({ dir })])
    await failsWith('SAIP_KEY_MISMATCH', action)
})

test('no TPM, no permission and a wrong name each have their remedy, and none gives a software key', async () => {
  const dir = tempDir()
  const notDevice = join(tempDir(), 'file')
  writeFileSync(notDevice, 'kept', { mode: 0o600 })
  for (const tcti of [`device:${dir}/none`, notDevice, `swtpm:host=127.0.0.1,port=${await freePort()}`]) {
    await failsWith('SAIP_NO_TPM', () => made({ dir, tpm: tcti }))
  }
  assert.is(readFileSync(notDevice, 'utf8'), 'kept')
  for (const options of [
    { tpm: 'tabrmd' },
    { tpm: 'swtpm:prot=1' },
    { tpmHandle: '0x80000000' },
    { key: 'software' },
  ]) {
    await failsWith('SAIP_BAD_OPTION', () => made({ dir, ...options }))
  }
  assert.equal(readdirSync(dir), [])

  writeFileSync(`${notDevice}2`, '', { mode: 0 })
  const asRoot = process.geteuid() === 0
  if (asRoot) process.seteuid(65534)
  await failsWith(
    'SAIP_TPM_PERMISSION',
    () => signDigest(new Tpm(`${notDevice}2`), 1, sha256('')),
    /tss group/,
  ).finally(() => asRoot && process.seteuid(0))
  assert.equal(['device', 'libtss2-tcti-device.so.0:/dev/tpm0', 'swtpm', 'swtpm:path=/a=b'].map(readTcti), [
    { device: '/dev/tpmrm0' },
    { device: '/dev/tpm0' },
    { socket: { host: 'localhost', port: 2321 } },
    { socket: { path: '/a=b' } },
  ])
})

test('each warning that passes by itself is retried within a bound, with one command in flight', async () => {
  const { dir, record } = await made()
  let busy = [0x922, 0x908, 0x90a, 0x909, 0x920, 0x923]
  let inFlight = 0
  let most = 0
  const proxy = await tpmProxy(tpm, async (command, pass) => {
    most = Math.max(most, ++inFlight)
    const response = isSign(command) && busy.length ? failure(busy.shift()) : await pass()
    inFlight--
    return response
  })
  const [agent, check] = [await openAgent({ dir, tpm: proxy }), checker(record)]
  await Promise.all([check(agent), check(agent), check(agent)])
  busy = Array(100).fill(0x922)
  await failsWith('SAIP_TPM', () => check(agent), /stays busy/)
  assert.equal([most, busy.length], [1, 90])
})

test('a TPM2TOOLS_TCTI that only other programs can use stops no identity, and an error from it names it', async () => {
  const { dir } = await made()
  const withTcti = (value, ...args) => saip(args, { env: { TPM2TOOLS_TCTI: value } })
  const [sign, tabrmd] = [
    ['sign', 'GET', 'https://a.example/telemetry/a', '--dir', dir],
    'tabrmd:bus_type=system',
  ]
  includes(await withTcti(tabrmd, ...sign), { status: 0 })
  assert.match(
    (await withTcti(`device:${tempDir()}/none`, ...sign)).stderr,
    /none, from TPM2TOOLS_TCTI.*SAIP_NO_TPM/,
  )
  const init = await withTcti(tabrmd, 'init', '--id', ID, '--dir', tempDir(), '--key', 'tpm')
  assert.match(init.stderr, /"tabrmd:bus_type=system", from TPM2TOOLS_TCTI/)
})

test('a TPM that hangs fails all that wait, and its late answer is not taken for the next', () =>
  withManualTimeout(async ({ timeoutMs, runOut }) => {
    await made()
    let [asked, answerLate] = [0, undefined]
    // The first command's time runs out once it has arrived, and its answer comes just before the second's.
    const proxy = await tpmProxy(tpm, (_, pass) => {
      if (asked++) {
        answerLate(failure(0x101))
        return pass()
      }
      runOut()
      return new Promise((resolve) => {
        answerLate = resolve
      })
    })
    const connection = new Tpm(proxy, timeoutMs)
    const sign = () => signDigest(connection, 0x81008000, sha256(''))
    await Promise.all([1, 2, 3].map(() => failsWith('SAIP_NO_TPM', sign, /did not answer/)))
    assert.is(asked, 1)
    for (let i = 0; i < 30; i++) assert.is((await sign()).length, 64)
  }))

test('a short r or s is padded on the left, and a broken response is an error', async () => {
  const respond = async (response) =>
    signDigest(new Tpm(await tpmProxy(tpm, () => hex(response))), 1, sha256(''))
  const signature = await respond('80020000001900000000' + '0000000b0018000b' + '000107' + '00020809')
  assert.is(signature.toString('hex'), '07'.padStart(64, '0') + '0809'.padStart(64, '0'))
  await failsWith('SAIP_TPM', () => respond('80020000000c000000000000'), /cut short/)
  await failsWith('SAIP_NO_TPM', () => respond(Buffer.from('HTTP/1.1 400 Bad').toString('hex')), /not a TPM/)
})

test('delegated mode renews ahead, never waits for the TPM, and says when it cannot renew', async () => {
  const { dir, record } = await made({ maxDelegation: 100 })
  let [clock, signatures, gate] = [Date.now(), 0, undefined]
  const proxy = await tpmProxy(
    tpm,
    async (command, pass) => (isSign(command) && ++signatures && (await gate)) || pass(),
  )
  const warnings = []
  const agent = await openAgent({
    dir,
    tpm: proxy,
    delegate: 100,
    now: () => clock,
    onWarning: (text) => warnings.push(text),
  })
  const check = checker(record)
  const many = () => Promise.all(Array.from({ length: 20 }, () => check(agent, { delegated: true })))
  await many()
  assert.is(signatures, 1)

  // The TPM is held up while the token nears its end, and requests go on all the same.
  let release
  gate = new Promise((resolve) => {
    release = resolve
  })
  clock += 70_000
  await many()
  await until('the renewal', () => signatures === 2)
  await many()
  release()
  clock += 30_000
  await many()
  assert.is(signatures, 2)

  gate = failure(0x101)
  clock += 40_000
  await many()
  await until('the warning', () => /could not be renewed/.test(warnings[0]))
  clock += 60_000
  await failsWith('SAIP_TPM', () => check(agent))
  gate = undefined
  await many()
  clock -= 250_000
  await many()
  assert.is(warnings.length, 1)
  await agent.close()
  await failsWith('SAIP_CLOSED', () => check(agent))
})

test('an idle delegating agent renews by itself, and the record must allow it', async () => {
  const { dir } = await made({ maxDelegation: 2 })
  let signatures = 0
  const proxy = await tpmProxy(tpm, (command, pass) => {
    signatures += isSign(command)
    return pass()
  })
  const agent = await openAgent({ dir, tpm: proxy, delegate: 2 })
  await until('two renewals', () => signatures >= 3)
  await agent.close()
  await failsWith('SAIP_BAD_DELEGATION', () => openAgent({ dir, delegate: 3 }), /up to 2 s/)
  await failsWith(
    'SAIP_BAD_DELEGATION',
    async () => openAgent({ dir: (await made()).dir, delegate: 3 }),
    /--max-delegation 3/,
  )
})

test("a gateway's TPM speaks for a sensor, within the token's scope", async () => {
  const [sensor, gateway] = [
    await enrol('--max-delegation', '600'),
    await enrol('--key', 'tpm', '--tpm', tpm.tcti),
  ]
  const grant = join(tempDir(), 'grant')
  const issue = (...args) =>
    saip(['delegate', '--dir', sensor.dir, '--to', readFileSync(gateway.zone, 'utf8'), ...args])
  assert.match((await issue('--for', '601')).stderr, /up to 600 s/)
  const { stdout } = await issue('--scope', '/a', '--out', grant)
  assert.is(stdout.trim(), JSON.parse(readFileSync(grant)).token)

  const server = await serve(['--zone', sensor.zone])
  const send = (path, dir) => saip(['send', server.url + path, '--dir', dir, '--grant', grant, '--data', 'x'])
  includes(await send('/a', gateway.dir), { status: 0 })
  assert.match((await send('/b', gateway.dir)).stderr, 'bad-delegation')
  assert.match((await send('/a', sensor.dir)).stderr, 'SAIP_KEY_MISMATCH')
  await server.stop()
  assert.equal(
    server.stored().map((line) => [line.class, line.delegated]),
    [[3, true]],
  )
})

test.run()
