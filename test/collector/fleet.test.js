import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { request } from 'node:http'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { startAdmin } from '../../dist/collector/admin.js'
import { explainCause } from '../../dist/collector/fleet/causes.js'
import { isSilent, newDevice, noteHeard, usualInterval } from '../../dist/collector/fleet/device.js'
import { MAX_STRANGERS } from '../../dist/collector/fleet/fleet.js'
import { VIOLATIONS } from '../../dist/core/violation.js'
import { STEPS } from '../../dist/verify/verdict.js'
import { failsWith, includes, tempDir } from '../support/basics.js'
import { later } from '../support/later.js'
import { freePort } from '../support/processes.js'
import { simulatedFleet } from '../support/simulated-fleet.js'

const now = () => Math.floor(Date.now() / 1000)
const dataAt = async (url, query = '') => (await fetch(`${url}/fleet/data?${query}`)).json()

const open = async ({ sanctions = async () => [], ...options } = {}) => {
  const errors = []
  const admin = await startAdmin(
    { sanctions },
    {
      admin: { address: '127.0.0.1', port: await freePort() },
      onError: (text) => errors.push(text),
      ...options,
    },
  )
  return {
    ...admin,
    errors,
    data: (query) => dataAt(admin.url, query),
    ids: async (query) => (await dataAt(admin.url, query)).rows.map(({ id }) => id),
    accept: (id, at = now(), more = {}) =>
      admin.hear({ at, transport: 'http', class: 3, id, ts: at, outcome: 'stored', ...more }),
    refuse: (claimedId, more) =>
      admin.hear({ at: now(), transport: 'http', class: 1, reason: 'no-record', claimedId, ...more }),
  }
}

test('real requests: a clock in 1970, a replay and a large body are unproven, and change no proven fact', async () => {
  const fleet = await simulatedFleet({ maxBody: 10 })
  const row = async (id) => (await dataAt(fleet.collector.adminUrl, `search=${id}`)).rows[0]
  let clock = 5000
  const device = await fleet.device('a', { now: () => clock })

  assert.is(await device.send(), 401)
  const unset = await row(device.id)
  includes(unset, { state: 'unproven', heard: undefined, skew: undefined })
  includes(unset.unproven, { cause: 'stale', skew: 5 - unset.unproven.at, source: '127.0.0.1' })

  clock = Date.now() + 100_000
  const signed = await device.request()
  assert.is(await fleet.post(signed), 200)
  const { heard, skew, state, unproven } = await row(device.id)
  assert.equal([state, heard + skew, unproven.isLatest], ['ok', Math.floor(clock / 1000), false])

  await later(Date, 30, async () => {
    const attempts = {
      replay: () => fleet.post(signed),
      'too-large': () => device.send({ body: 'x'.repeat(11) }),
    }
    for (const [cause, attempt] of Object.entries(attempts)) {
      await attempt()
      const after = await row(device.id)
      includes(after, { state: 'ok', heard, skew, refusal: undefined })
      includes(after.unproven, { cause, isLatest: true })
    }
    await fleet.post({ path: '/' })
    const { counts, traffic, causes } = await dataAt(fleet.collector.adminUrl)
    assert.equal(counts, { all: 1, silent: 0, refused: 1, sanctioned: 0, unproven: 0 })
    const total = (kind) => traffic.bars.reduce((sum, bar) => sum + bar[kind], 0)
    assert.equal(['accepted', 'refused', 'unproven'].map(total), [1, 0, 4])
    assert.equal(causes.map(({ cause }) => cause).sort(), ['anonymous', 'replay', 'stale', 'too-large'])
  })
  await fleet.collector.close()
})

test('each outcome of a request with good signatures is told apart', async () => {
  const admin = await open()
  const refused = { class: 1, outcome: undefined }
  const cases = [
    [{ outcome: 'duplicate' }, 'ok'],
    [{ outcome: 'conflict' }, 'refused', 'conflict'],
    [{ outcome: 'failed' }, 'refused', 'store-unavailable'],
    [{ ...refused, reason: 'blocked' }, 'refused', 'blocked'],
    [{ class: 2, reason: 'network-mismatch' }, 'warned', 'network-mismatch'],
    [{ violation: 'rate-exceeded' }, 'warned', 'rate-exceeded'],
    [{ ...refused, reason: 'state-unavailable' }, 'unproven', 'state-unavailable'],
    [{ class: 1, reason: 'replay', transport: 'mqtt' }, 'ok'],
  ]
  for (const [n, [facts, state, cause]] of cases.entries()) {
    const id = `d${n}.example`
    admin.accept(id, now(), { claimedId: id, ...facts })
    const [row] = (await admin.data(`search=${id}`)).rows
    assert.equal([row.state, (row.refusal ?? row.warning ?? row.unproven)?.cause], [state, cause])
  }
  await admin.close()
})

test('every cause has words and a remedy of its own', () => {
  for (const cause of [...Object.keys(STEPS), ...VIOLATIONS, 'conflict', 'too-large', 'store-unavailable']) {
    const { words, remedy } = explainCause(cause)
    assert.match(words, /^[A-Z]\w* \w/, cause)
    assert.is.not(remedy, explainCause('unknown').remedy, cause)
  }
})

test("silence is judged by the device's own interval, whatever its bursts and outages", () => {
  const times = (count, pause) => Array(count).fill(pause)
  const burst = [...times(59, 1), 3541]
  const cases = [
    ['heard once', [], 0, 3600],
    ['each second', times(2000, 1), 1, 60],
    ['each day', times(2, 86400), 86400, 3 * 86400],
    ['after an outage', [...times(30, 60), 86400], 60, 180],
    ['in hourly bursts', [...burst, ...burst, ...burst, ...times(59, 1)], 3541, 3 * 3541],
    ['slowed down', [...times(30, 60), 900, 900], 900, 2700],
  ]
  for (const [name, pauses, interval, limit] of cases) {
    const device = newDevice('a.example')
    noteHeard(device, 1e9)
    for (const pause of pauses) noteHeard(device, device.heard + pause)
    const silent = [limit, limit + 1].map((seconds) => isSilent(device, device.heard + seconds))
    assert.equal([usualInterval(device), ...silent], [interval, false, true], name)
  }
})

test('made-up ids crowd out neither a device nor an id that keeps being refused', async () => {
  const admin = await open({ maxDevices: 2 })
  admin.accept('a.example')
  admin.accept('b.example')
  for (const id of ['a.example', 'new.example', 'new.example']) admin.refuse(id, { detail: 'x'.repeat(9999) })
  for (let n = 0; n < 3 * MAX_STRANGERS; n++) admin.refuse(`0${n}.example`)
  const { counts, dropped } = await admin.data()
  assert.equal([counts.all, counts.unproven, dropped], [MAX_STRANGERS + 3, MAX_STRANGERS + 1, 0])
  assert.is((await admin.data('search=new')).rows[0].unproven.detail.length, 300)
  for (const sort of ['state', 'id', 'heard', 'skew', 'refusal'].flatMap((name) => [name, `${name}&reverse`]))
    assert.equal((await admin.ids(`sort=${sort}`)).slice(0, 2).sort(), ['a.example', 'b.example'], sort)

  admin.accept('c.example')
  assert.equal((await admin.ids('sort=id')).slice(0, 2), ['b.example', 'c.example'])
  assert.is((await admin.data()).dropped, 1)
  await admin.close()
})

test('the pages of a sorted list hold each device once, in order', async () => {
  const admin = await open()
  const start = now()
  const devices = Array.from({ length: 430 }, (_, n) => ({
    id: `d${(n * 37) % 430}.example`,
    heard: start - (n % 9),
  }))
  for (const { id, heard } of devices) admin.accept(id, heard)
  const sorted = devices.sort((a, b) => a.heard - b.heard || (a.id < b.id ? -1 : 1)).map(({ id }) => id)
  for (const [query, expected] of [
    ['sort=heard', sorted],
    ['sort=heard&reverse&search=+D1', sorted.filter((id) => id.includes('d1')).reverse()],
  ]) {
    const seen = []
    for (let after = ''; after !== undefined; ) {
      const { rows, next, before, matching } = await admin.data(`${query}&after=${after}`)
      assert.equal([before, matching], [seen.length, expected.length])
      seen.push(...rows.map(({ id }) => id))
      after = next
    }
    assert.equal(seen, expected)
  }
  for (const bad of ['sort=constructor', 'show=x', 'range=year', 'after=x'])
    assert.match((await admin.data(bad)).error, 'but must be')
  await admin.close()
})

test('sanctions are listed once for many pages, and the page does without them if they fail or hang', async () => {
  let calls = 0
  const sanction = { id: 'far.example', penalty: 'revoke', points: 11, selfReported: 0 }
  const listings = [
    async () => [sanction],
    () => Promise.reject(new Error('down')),
    () => new Promise(() => {}),
  ]
  const admin = await open({ sanctions: () => listings[calls++]() })
  const realNow = performance.now
  let time = 0
  performance.now = () => time
  try {
    for (const isCurrent of [true, false, false]) {
      for (const data of [await admin.data('show=sanctioned'), await admin.data()]) {
        includes(data.rows[0], { state: 'unheard', sanction })
        assert.is(data.sanctionsAreCurrent, isCurrent)
      }
      time += 60_000
    }
  } finally {
    performance.now = realNow
  }
  assert.is(calls, 3)
  await admin.close()
})

test("a silent device stays silent over a restart, and the collector's own downtime silences none", async () => {
  const fleetFile = join(tempDir(), 'fleet')
  const first = await open({ fleetFile })
  for (const [id, last] of [
    ['quiet.example', 9000],
    ['fine.example', 0],
  ])
    for (const ago of [600, 0]) first.accept(id, now() - last - ago)
  first.refuse('new.example')
  const before = await first.data('range=week')
  await first.close()

  writeFileSync(`${fleetFile}.0123456789ab.tmp`, 'half')
  await later(Date, 86400, async () => {
    const second = await open({ fleetFile })
    const { rows, since, causes } = before
    includes(await second.data('range=week'), { rows, since, causes })
    assert.equal(await second.ids('show=silent'), ['quiet.example'])
    assert.equal(await later(Date, 1900, () => second.ids('show=silent')), ['fine.example', 'quiet.example'])
    await second.close()
    assert.equal(second.errors, [])
  })
  assert.not(existsSync(`${fleetFile}.0123456789ab.tmp`))
})

const HEAD = '{"format":"saip-fleet","version":1,"since":1700000000,"saved":1700000600,"dropped":0}\n'
const LINE =
  '{"id":"a.example","heard":1700000000,"skew":-4,"overMqtt":false,"unwatched":0,"stretchFrom":1700000000,"longestPause":0,"pauses":[60]}\n'

test('a damaged file gives what it can, and is set aside', async () => {
  const cases = [
    ['', 0, false],
    [`\ufeff${HEAD}${LINE}`.replaceAll('\n', '\r\n'), 1, false],
    [`${HEAD}${LINE}${LINE.slice(0, 40)}`, 1, true],
    [`${HEAD}null\n${LINE.replace('[60]', '7')}{"at":1,"causes":null}\n${LINE}`, 1, true],
    [`${HEAD}${LINE}${'x'.repeat(99_999)}`, 1, true],
    ['\0'.repeat(4096), 0, true],
  ]
  for (const [content, devices, isDamaged] of cases) {
    const fleetFile = join(tempDir(), 'fleet')
    writeFileSync(fleetFile, content)
    const admin = await open({ fleetFile })
    includes((await admin.data()).counts, { all: devices, silent: devices })
    await admin.close()
    assert.equal([admin.errors.length, existsSync(`${fleetFile}.damaged`)], [+isDamaged, isDamaged])
    assert.match(readFileSync(fleetFile, 'utf8'), /^\{"format":"saip-fleet","version":1,/)
  }
})

test('a file that is not ours is left alone, and one that cannot be written is reported', async () => {
  const dir = tempDir()
  const foreign = {
    later: HEAD.replace('"version":1', '"version":2'),
    log: '{"version":1,"id":"a.example"}\n',
  }
  for (const [name, content] of Object.entries(foreign)) writeFileSync(join(dir, name), content)
  mkdirSync(join(dir, 'folder'))
  for (const name of ['later', 'log', 'folder', 'missing/fleet']) {
    const admin = await open({ fleetFile: join(dir, name) })
    await admin.close()
    assert.match(admin.errors.join(), /will not outlast a restart/, name)
  }
  for (const [name, content] of Object.entries(foreign))
    assert.is(readFileSync(join(dir, name), 'utf8'), content)
  await failsWith('SAIP_BAD_OPTION', () => open({ fleetFile: join(dir, 'out'), out: `${dir}/./out` }))
})

test('the page answers only to its own host names and only reads, and metrics answer to any name', async () => {
  const admin = await open({ adminHosts: ['Fleet.Acme.example', '2001:db8:0::1'] })
  const status = (path, host, method) =>
    new Promise((resolve, reject) =>
      request(admin.url + path, { method, headers: { host } }, (response) =>
        resolve(response.resume().statusCode),
      )
        .on('error', reject)
        .end(),
    )
  for (const path of ['/', '/fleet/data', '/fleet/page.js']) {
    for (const host of ['localhost:1', '[::1]', 'FLEET.acme.example.:443', '[2001:db8::1]:80', hostname()])
      assert.is(await status(path, host), 200, host)
    for (const host of ['other.example', 'localhost.other.example', '127.0.0.1.other.example', 'a@localhost'])
      assert.is(await status(path, host), 403, host)
    assert.is(await status(path, 'localhost', 'POST'), 405)
  }
  assert.is(await status('/metrics', 'other.example'), 200)
  assert.is(await status('/fleet/fleet.js', 'localhost'), 404)
  await admin.close()
  for (const name of ['http://a.example', 'a.example:80', ''])
    await failsWith('SAIP_BAD_OPTION', () => open({ adminHosts: [name] }), /no scheme or port/)
})

test.run()
