// One suite, for every kind of state.
import { planSelfReport } from 'saip-agent'
import { createVerifier, memoryState, redisState, refusalFor } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { VIOLATIONS } from '../../dist/core/violation.js'
import { includes, until } from '../support/basics.js'
import { AUDIENCE, ed25519Key, ID, INTENT, makeDevice } from '../support/device.js'
import { startRedis } from '../support/servers.js'

const [T, DAY] = [1_790_035_200, 86400]
const [redis, cluster] = await Promise.all([startRedis(), startRedis({ cluster: true })])
const opened = []
test.after(async () => {
  await Promise.all(opened.map((state) => state.close()))
  await Promise.all([redis.stop(), cluster.stop()])
})

const STATES = {
  memory: memoryState,
  Redis: (options) => redisState({ url: redis.url, prefix: `t${opened.length}`, ...options }),
  'Redis Cluster': (options) =>
    redisState({ url: cluster.url, cluster: true, prefix: `t${opened.length}`, ...options }),
}

/** A device and a verifier on one injected clock. */
const world = async (makeState, { intent, maxNonces, ...options } = {}) => {
  const w = { now: T, events: [], revoked: [] }
  const now = () => 1000 * w.now
  const device = await makeDevice({ fields: { intent: { ...INTENT, ...intent } }, now })
  const state = await makeState({ maxNonces })
  opened.push(state)
  const hooks = { onViolation: (event) => w.events.push(event), onRevoke: (id) => w.revoked.push(id) }
  const verifier = createVerifier({
    audience: AUDIENCE,
    records: () => ({ records: [device.record] }),
    state,
    now,
    ...hooks,
    ...options,
  })
  const report = async (ts, { violation = 'scope-exceeded', key = device.key, audience = AUDIENCE } = {}) => {
    const plan = planSelfReport(ID, audience, { violation, declared: '/telemetry/*', attempted: '/x', ts })
    return { 'SAIP-Self-Report': plan.header(await key.sign(plan.message)) }
  }
  const send = async (more, headers) => {
    const request = await device.request(more)
    return verifier.verify({ ...request, headers: { ...request.headers, ...headers } })
  }
  const stray = () => send({ path: '/x', force: true })
  const standing = async () => (await verifier.sanctions())[0] ?? { points: 0, penalty: 'none' }
  return Object.assign(w, { device, verifier, report, send, stray, standing })
}

const times = (count, word) => Array(count).fill(word)

for (const [name, makeState] of Object.entries(STATES)) {
  test(`${name}: the ladder for detected violations, up to a revocation that only the operator ends`, async () => {
    const w = await world(makeState)
    const steps = []
    for (let point = 1; point <= 12; point++, w.now += 600) {
      const verdict = await w.stray()
      const { status, headers } = refusalFor(verdict)
      assert.is(
        headers['SAIP-Violation'],
        `scope-exceeded; declared=/telemetry/*; attempted=/x; penalty=${verdict.penalty}`,
      )
      steps.push(
        `${verdict.penalty} ${verdict.class === 3 ? 'passes' : `${verdict.class} ${verdict.reason} ${status}`}`,
      )
    }
    assert.equal(steps, [
      'warning passes',
      ...times(2, 'throttle passes'),
      ...times(2, 'downgrade 1 downgraded 401'),
      ...times(5, 'block 1 blocked 403'),
      ...times(2, 'revoke 1 revoked 403'),
    ])
    assert.equal([w.revoked, w.events.length], [[ID], 12])
    w.now += 400 * DAY
    includes(await w.send(), { reason: 'revoked' })
    assert.equal([await w.verifier.clearSanctions(ID), await w.verifier.clearSanctions(ID)], [true, false])
    includes(await w.send(), { class: 3, penalty: undefined })
  })

  test(`${name}: a point lapses in each day without a new one`, async () => {
    const w = await world(makeState)
    for (let point = 0; point < 7; point++)
      await w.stray().then(() => {
        w.now += 600
      })
    w.now += DAY - 601
    const penalties = [(await w.standing()).points]
    w.now++
    for (let day = 0; day < 7; day++, w.now += DAY) penalties.push((await w.send()).penalty)
    assert.equal(penalties, [
      7,
      'block',
      'downgrade',
      'downgrade',
      'throttle',
      'throttle',
      'warning',
      undefined,
    ])
    assert.equal(await w.verifier.sanctions(), [])
  })

  test(`${name}: the ladder for self-reported violations, which never revokes, and its decay`, async () => {
    const w = await world(makeState)
    const penalties = []
    for (let point = 1; point <= 12; point++, w.now += 600) {
      // Odd points were detected first, and even ones only the device knows of.
      if (point % 2) await w.stray()
      await w.send({}, await w.report(w.now))
      includes(await w.standing(), { points: point, selfReported: point })
      penalties.push((await w.standing()).penalty)
    }
    for (let day = 0; day < 12; day++)
      penalties.push(await w.standing(Object.assign(w, { now: w.now + DAY })).then(({ penalty }) => penalty))
    const up = [
      'none',
      ...times(2, 'warning'),
      ...times(2, 'throttle'),
      ...times(5, 'downgrade'),
      ...times(2, 'block'),
    ]
    assert.equal([penalties, w.revoked], [[...up, ...up.slice(0, -1).reverse(), 'none'], []])
  })

  test(`${name}: a report counts once, and only if it is the master key's, for this receiver, and of the last day`, async () => {
    const w = await world(makeState)
    const ignored = [
      [T, { key: ed25519Key() }],
      [T, { audience: 'other.example' }],
      [T + 1],
      [T - DAY - 1],
      [T, { violation: 'ua-mismatch' }],
    ]
    for (const args of ignored) includes(await w.send({}, await w.report(...args)), { class: 3 })
    includes(await w.send({}, { 'SAIP-Self-Report': 'nonsense' }), { class: 3 })
    includes(await w.send({ audience: 'other.example' }, await w.report(T)), { class: 1 })
    includes(await w.standing(), { points: 0 })
    for (let i = 0; i < 3; i++, w.now += 600) await w.send({}, await w.report(T - 5))
    includes(await w.standing(), { points: 1 })
  })

  test(`${name}: a throttle lets one request a minute through, and says when`, async () => {
    const w = await world(makeState)
    await w.stray()
    await w.send({ path: '/telemetry/debug', force: true })
    w.now += 15
    const refusal = refusalFor(await w.send())
    assert.equal([refusal.status, refusal.headers['Retry-After']], [429, '45'])
    w.now += 45
    const verdicts = await Promise.all(times(10).map(() => w.send()))
    assert.equal(verdicts.map(({ reason }) => reason ?? 'passes').sort(), [
      'passes',
      ...times(9, 'throttled'),
    ])
  })

  test(`${name}: a rate is counted in windows of the signed time, and scores once in ten minutes`, async () => {
    const w = await world(makeState, { intent: { rate: '2/min', expires: 1 } })
    const at = async (seconds) => {
      const { violation, attempted } = await w.send({ time: 1000 * (T + seconds) })
      return violation === 'rate-exceeded' ? attempted : violation
    }
    const fine = 'aloi-expired'
    assert.equal(
      [await at(0), await at(60), await at(59), await at(-1), await at(61), await at(30)],
      [fine, fine, fine, fine, fine, '3/min'],
    )
    w.now += 359
    assert.is(await at(59), '4/min')
    includes(await w.standing(), { points: 1 })
  })

  test(`${name}: what a device did not choose is only a warning, unless the draft's letter is asked for`, async () => {
    for (const [options, last] of [
      [{}, 'warning'],
      [{ scored: VIOLATIONS, scoreEvery: 0 }, 'revoke'],
    ]) {
      const w = await world(makeState, { intent: { userAgent: 'A/1' }, ...options })
      for (let i = 0; i < 11; i++) await w.send({}, { 'User-Agent': 'a proxy' })
      includes(w.events.at(-1), {
        id: ID,
        violation: 'ua-mismatch',
        penalty: last,
        scored: last === 'revoke',
      })
    }
  })

  test(`${name}: 1,000 forged, replayed or misdirected requests leave a device no point and its whole rate`, async () => {
    const w = await world(makeState, { intent: { rate: '5/min' } })
    const [impostor, otherIntent] = await Promise.all(
      [{}, { key: w.device.key, fields: { intent: undefined } }].map((more) =>
        makeDevice({ now: at0, ...more }),
      ),
    )
    const genuine = await w.device.request()
    includes(await w.verifier.verify(genuine), { class: 3 })
    const stray = { path: '/x', force: true }
    const attacks = [
      () => genuine,
      async () => ({ ...genuine, headers: { ...genuine.headers, ...(await w.report(T)) } }),
      () => ({ ...genuine, path: '/x' }),
      () => impostor.request(stray),
      () => otherIntent.request(stray),
      () => w.device.request({ ...stray, audience: 'other.example' }),
      () => w.device.request({ ...stray, time: 1000 * (T - 301) }),
      async () => ({ ...(await w.device.request(stray)), body: 'changed' }),
    ]
    for (let i = 0; i < 1000; i++)
      includes(await w.verifier.verify(await attacks[i % attacks.length]()), { class: 1 })
    for (let i = 0; i < 4; i++) includes(await w.send(), { class: 3, violation: undefined })
    assert.equal([await w.verifier.sanctions(), w.events], [[], []])
    includes(await w.send(), { violation: 'rate-exceeded' })
  })

  test(`${name}: simultaneous copies are accepted once, simultaneous violations all count, and one id cannot fill it`, async () => {
    const w = await world(makeState, { scoreEvery: 0, maxNonces: 100 })
    const request = await w.device.request()
    const copies = await Promise.all(times(50).map(() => w.verifier.verify(request)))
    assert.is(copies.filter((verdict) => verdict.class === 3).length, 1)
    await Promise.all(times(9).map(w.stray))
    includes(await w.standing(), { points: 9 })
    includes(await w.send(), { reason: 'state-unavailable' })
    includes(await w.verifier.verify(request), { reason: 'replay' })
    const other = await makeDevice({ id: 'b.example', key: w.device.key, record: w.device.record, now: at0 })
    includes(await w.verifier.verify(await other.request()), { class: 3 })
  })
}

function at0() {
  return 1000 * T
}

test('Redis: a usual request is one round trip, and every key but a revocation expires', async () => {
  const w = await world(STATES.Redis, { intent: { rate: '9/sec' } })
  await w.send()
  await redis.cli('config', 'resetstat')
  for (let i = 0; i < 5; i++) await w.send()
  const reads = Number(/total_reads_processed:(\d+)/.exec(await redis.cli('info', 'stats'))[1])
  assert.match(await redis.cli('info', 'commandstats'), 'cmdstat_evalsha:calls=5,')
  assert.ok(reads <= 5 + 3, `${reads} reads, of which up to three are those of redis-cli`)
  const lasting =
    "local n = {} for _, k in ipairs(redis.call('keys', '*')) do if redis.call('ttl', k) < 0 then table.insert(n, redis.call('get', k)) end end return n"
  for (const text of (await redis.cli('eval', lasting, '0')).split('\n'))
    includes(JSON.parse(text), { revoked: true })
})

test('Redis: while it is down, hung or full the answer is 503, and the verifier recovers by itself', async () => {
  const w = await world(STATES.Redis)
  const outages = [
    [redis.stop, redis.start],
    [() => redis.signal('SIGSTOP'), () => redis.signal('SIGCONT')],
    [() => redis.cli('config', 'set', 'maxmemory', '1'), () => redis.cli('config', 'set', 'maxmemory', '0')],
  ]
  for (const [begin, end] of outages) {
    await until('a healthy verifier', async () => (await w.send()).class === 3)
    await begin()
    const verdict = await w.send()
    assert.equal([verdict.reason, refusalFor(verdict).status], ['state-unavailable', 503], `${begin}`)
    await end()
  }
  await until('a healthy verifier', async () => (await w.send()).class === 3)
})

test.run()
