import fc from 'fast-check'
import { openAgent, openOutbox } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Pacer } from '../../dist/delivery/pacer.js'
import { includes, SEED, sleep } from '../support/basics.js'
import { ID, INTENT } from '../support/device.js'
import { deviceAndReceiver } from '../support/receiver.js'

const reportsIn = ({ seen }) =>
  seen.map(({ headers }) => /^violation=([\w-]+)/.exec(headers['saip-self-report'])?.[1])

test('whatever the crashes and steps of the clock, no window gets more than its rate', async () => {
  const rates = fc.record({ count: fc.constantFrom(1, 2, 40), seconds: fc.constantFrom(1, 60, 3600) })
  const events = fc.array(
    fc.oneof(fc.integer({ min: -20, max: 20 }), fc.constantFrom('crash', 'stop', 'burst')),
    { maxLength: 25, size: 'max' },
  )
  await fc.assert(
    fc.asyncProperty(rates, events, async (rate, steps) => {
      let [ts, saved] = [1_790_002_790, []]
      const restart = () =>
        new Pacer(saved, 600, async (spans) => {
          saved = structuredClone(spans)
        })
      let pacer = restart()
      const counted = new Map()
      for (const step of ['burst', ...steps]) {
        if (step === 'stop') saved = structuredClone(pacer.spans)
        if (step === 'stop' || step === 'crash') pacer = restart()
        if (typeof step === 'number') ts += step
        for (let i = step === 'burst' ? 50 : 1; i && pacer.blockedUntil(ts, rate) === undefined; i--) {
          await pacer.spend(ts, rate)
          const window = Math.floor(ts / rate.seconds)
          counted.set(window, (counted.get(window) ?? 0) + 1)
        }
        assert.ok((pacer.blockedUntil(ts, rate) ?? Infinity) > ts)
      }
      assert.is(Math.max(...counted.values()), rate.count)
    }),
    { seed: SEED, numRuns: 3000 },
  )
})

test('fetch takes the time from a stale refusal, for that audience alone, and sends the same message again', async () => {
  const receiver = await deviceAndReceiver()
  const agent = await openAgent({ dir: receiver.dir, now: () => 5000 })
  for (const audience of ['127.0.0.1', '127.0.0.1', 'localhost'])
    assert.is((await agent.fetch(receiver.url, { method: 'POST', body: 'x', audience })).status, 200)
  assert.equal(
    receiver.seen.map(({ verdict }) => verdict.reason),
    ['stale', undefined, undefined, 'stale', undefined],
  )
  assert.match(receiver.seen[0].headers.saip, receiver.seen[1].verdict.message)
})

test('a forced request is reported with the next one, and the application hears of the violation', async () => {
  const receiver = await deviceAndReceiver()
  const heard = []
  const agent = await openAgent({ dir: receiver.dir, onViolation: (violation) => heard.push(violation) })
  await agent.fetch(new URL('/admin', receiver.url), { force: true })
  assert.equal(heard, [
    {
      violation: 'scope-exceeded',
      declared: '/telemetry/*',
      attempted: '/admin',
      penalty: 'warning',
      audience: '127.0.0.1',
    },
  ])
  await agent.fetch(receiver.url, { audience: 'localhost' })
  await agent.fetch(receiver.url)
  await agent.fetch(receiver.url)
  assert.equal(reportsIn(receiver), [undefined, undefined, 'scope-exceeded', undefined])
  assert.equal(await receiver.verifier.sanctions(), [{ id: ID, penalty: 'none', points: 1, selfReported: 1 }])
})

test("a reported violation is owned up to only if the agent's own history shows it", async () => {
  const receiver = await deviceAndReceiver({ ...INTENT, rate: '2/day' })
  const agent = await openAgent({ dir: receiver.dir })
  receiver.answer = () =>
    receiver.seen.length < 2 && [
      200,
      {
        'SAIP-Violation': `${['rate', 'scope'][receiver.seen.length]}-exceeded; declared=x; attempted=y; penalty=warning`,
      },
    ]
  for (let i = 0; i < 4; i++) await agent.fetch(receiver.url)
  assert.equal(reportsIn(receiver), [undefined, undefined, undefined, 'rate-exceeded'])
  includes((await receiver.verifier.sanctions())[0], { points: 1, selfReported: 1 })
})

test("an outbox keeps a self-report across a restart, and warns before the intent's end", async () => {
  const receiver = await deviceAndReceiver({ ...INTENT, expires: Math.floor(Date.now() / 1000) + 86400 })
  const warnings = []
  for (const options of [{ to: '/admin', force: true }, {}]) {
    const outbox = await openOutbox({ ...receiver, onWarning: (text) => warnings.push(text) })
    await outbox.enqueue('x', options)
    await outbox.drain()
    await sleep(1, await outbox.close())
  }
  assert.equal(reportsIn(receiver), [undefined, 'scope-exceeded'])
  assert.match(warnings[0], /The intent expires at .*saip rotate/)
})

test.run()
