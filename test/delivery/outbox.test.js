import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { readHeader, readNonce } from 'saip-agent'
import { openOutbox } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes, sleep, tempDir, until } from '../support/basics.js'
import { INTENT } from '../support/device.js'
import { deliver, down, open, queueOffline, readings, script, up } from '../support/outboxes.js'
import { run, start } from '../support/processes.js'
import { deviceAndReceiver } from '../support/receiver.js'

test('each attempt is signed anew for the same message, and order is kept through every kind of setback', async () => {
  const receiver = await deviceAndReceiver()
  const refusal = (status, reason) => [status, { 'SAIP-Result': `class=1; reason=${reason}` }]
  const setbacks = [
    'hang up',
    [500],
    [429],
    [404],
    refusal(401, 'no-record'),
    refusal(401, 'aloi-hash-mismatch'),
    refusal(403, 'blocked'),
  ]
  receiver.answer = ({ body }) => body === 'reading 1' && setbacks.shift()
  includes(await deliver(receiver, readings(3)), { delivered: 3, waiting: 0, setAside: 0 })
  assert.equal(receiver.accepted(), readings(3))
  const attempts = receiver.seen
    .filter(({ body }) => body === 'reading 1')
    .map(({ headers }) => readHeader(headers.saip))
  const distinct = (part) => new Set(attempts.map(part)).size
  assert.equal(
    [distinct((h) => readNonce(h.nonce).message), distinct((h) => h.nonce), distinct((h) => `${h.rpk}`)],
    [1, 8, 8],
  )
})

test('pauses grow, with jitter, and Retry-After is honoured in both its forms, up to the longest pause', async () => {
  const receiver = await deviceAndReceiver()
  const date = (ms) => new Date(ms).toUTCString()
  const pausesAfter = async (answers, maxDelayMs) => {
    const [delays, count] = [[], answers.length]
    receiver.answer = () => answers.shift()
    const onRetry = ({ delayMs }) => delays.push(delayMs)
    const outbox = await open(receiver, { outbox: tempDir(), maxDelayMs, onRetry })
    await outbox.enqueue('x')
    await until('the pauses', () => delays.length === count)
    await outbox.close()
    await failsWith('SAIP_CLOSED', () => outbox.drain(), /1 messages waiting/)
    return delays
  }
  const delays = [
    ...(await pausesAfter(
      [[503], [503], [429, { 'Retry-After': '1' }], [503, { Date: date(5000), 'Retry-After': date(95_000) }]],
      100_000,
    )),
    ...(await pausesAfter([[429, { 'Retry-After': '86400' }]], 4000)),
  ]
  const ranges = [
    [125, 250],
    [250, 500],
    [1500, 2000],
    [91_000, 92_000],
    [3000, 4000],
  ]
  for (const [i, [least, most]] of ranges.entries())
    assert.ok(delays[i] >= least && delays[i] <= most, `${delays}`)
  assert.ok(receiver.seen[3].at - receiver.seen[2].at >= 1000)
})

test('a message that can never succeed is set aside, and the rest go on', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body, path }) => (body === 'reading 1' && [400]) || (path.endsWith('typo') && [404])
  const events = []
  const outbox = await open(receiver, { onSetAside: (event) => events.push(event) })
  const ids = await Promise.all([
    ...readings(2).map((body) => outbox.enqueue(body)),
    outbox.enqueue('', { to: '/telemetry/typo' }),
    outbox.enqueue('last'),
  ])
  await outbox.drain()
  await outbox.close()
  assert.equal(
    [receiver.accepted(), events.map(({ message }) => message)],
    [['reading 0', 'last'], ids.slice(1, 3)],
  )
  includes(JSON.parse(readFileSync(events[0].file, 'utf8').split('\n')[0]), {
    version: 1,
    message: ids[1],
    reason: 'HTTP 400',
    body: 'reading 1',
  })
})

test('what could never be sent is refused before it is queued', async () => {
  const receiver = await deviceAndReceiver()
  const outbox = await open(receiver)
  await failsWith('SAIP_OUTSIDE_INTENT', () => outbox.enqueue('x', { to: '/admin' }))
  await failsWith('SAIP_TOO_LARGE', () => outbox.enqueue(Buffer.alloc(2 ** 20 + 1)))
  for (const args of [
    [{}],
    ['x', { headers: { a: 'b\r\nc: d' } }],
    ['x', { method: 'GET' }],
    ['x', { to: '@evil.example/' }],
  ]) {
    await failsWith('SAIP_BAD_REQUEST', () => outbox.enqueue(...args))
  }
  await outbox.close()
  includes(outbox.stats(), { waiting: 0, bytes: 0 })
  await failsWith('SAIP_CLOSED', () => outbox.enqueue('x'))
})

test('a reading queued a day ago is class 3 on arrival', async () => {
  const receiver = await deviceAndReceiver()
  const outbox = await openOutbox({
    ...receiver,
    url: 'http://127.0.0.1:1/telemetry/a',
    outbox: join(receiver.dir, 'q'),
    now: () => Date.now() - 86_400_000,
  })
  await outbox.enqueue('old')
  await outbox.close()
  await deliver(receiver, [], { outbox: join(receiver.dir, 'q') })
  assert.equal(
    receiver.seen.map(({ body, verdict }) => [body, verdict.class]),
    [['old', 3]],
  )
})

test('each policy for a full queue keeps to the cap, and counts what it drops', async () => {
  const all = readings(300)
  for (const whenFull of ['refuse', 'drop-newest', 'drop-oldest']) {
    const [receiver, outbox] = [await deviceAndReceiver(), tempDir()]
    let reported = 0
    const results = await queueOffline(receiver, all, {
      outbox,
      whenFull,
      maxBytes: 8192,
      onLoss({ count }) {
        reported += count
      },
    })
    const used = readdirSync(outbox)
      .filter((file) => /^\d/.test(file))
      .reduce((sum, file) => sum + statSync(join(outbox, file)).size, 0)
    assert.ok(used <= 8192 && used > 6000, `${used}`)
    const { delivered, dropped } = await deliver(receiver, [], { outbox })
    const refused = results.filter(({ reason }) => reason?.code === 'SAIP_OUTBOX_FULL').length
    assert.equal(
      receiver.accepted(),
      whenFull === 'drop-oldest' ? all.slice(-delivered) : all.slice(0, delivered),
    )
    assert.equal([dropped, refused], whenFull === 'refuse' ? [0, 300 - delivered] : [300 - delivered, 0])
    assert.is(reported, dropped)
  }
  const receiver = await deviceAndReceiver()
  includes(await deliver(receiver, all, { whenFull: 'wait', maxBytes: 4096 }), { dropped: 0, lost: 0 })
  assert.equal(receiver.accepted(), all)
})

test('a file that is cut short or zero-filled at any offset keeps its intact messages, and the loss is reported', async () => {
  const [receiver, original] = [await deviceAndReceiver(), tempDir()]
  const all = readings(3)
  await queueOffline(receiver, all, { outbox: original })
  const name = readdirSync(original).find((file) => /^\d/.test(file))
  const bytes = readFileSync(join(original, name))
  const each = bytes.length / 3
  for (let at = 0; at < bytes.length; at++) {
    const damages = [
      bytes.subarray(0, at),
      Buffer.from(bytes).fill(0, at),
      Buffer.from(bytes).fill(0, at, Math.min(at + 3, bytes.length)),
    ]
    // Every offset gets one kind of damage, and the ends of each message get all three.
    for (const damaged of at % each < 2 ? damages : [damages[at % 3]]) {
      const outbox = tempDir()
      cpSync(original, outbox, { recursive: true })
      writeFileSync(join(outbox, name), damaged)
      const intact = all.filter((_, i) =>
        damaged.subarray(i * each, (i + 1) * each).equals(bytes.subarray(i * each, (i + 1) * each)),
      )
      let reported = 0
      receiver.seen.length = 0
      const { lost } = await deliver(receiver, ['new'], {
        outbox,
        onLoss({ count }) {
          reported += count
        },
      })
      assert.equal(
        [receiver.accepted(), lost, reported],
        [[...intact, 'new'], 3 - intact.length, 3 - intact.length],
        `at ${at}`,
      )
    }
  }
})

test('damaged notes lose no message, and a newer format is left alone', async () => {
  const [receiver, outbox] = [await deviceAndReceiver(), tempDir()]
  await queueOffline(receiver, readings(3), { outbox })
  writeFileSync(join(outbox, 'state.log'), '')
  const warnings = []
  await deliver(receiver, [], { outbox, batch: 10, onWarning: (text) => warnings.push(text) })
  assert.equal([receiver.accepted(), /damaged/.test(warnings)], [readings(3), true])
  writeFileSync(join(outbox, 'outbox.json'), '{ "version": 2 }')
  await failsWith('SAIP_NEWER_FORMAT', () => open(receiver, { outbox }))
})

test('a message is synced before enqueue resolves, many share a sync, and a full disk is a clear error', async () => {
  // A request can be read after its sender has ended, so the traced processes have a receiver that stays down.
  const [receiver, { url }] = [await deviceAndReceiver(), down(await deviceAndReceiver())]
  const traced = (outbox, code, ...options) =>
    run(
      'strace',
      [
        '-f',
        '-qq',
        '-y',
        '-P',
        join(outbox, `${'0'.repeat(15)}.log`),
        '-e',
        'trace=fdatasync',
        ...options,
        process.execPath,
        ...script({ ...receiver, url }, { outbox }, `${code}; await outbox.close()`),
      ],
      {
        env: { UV_THREADPOOL_SIZE: '1' },
      },
    )
  const { stderr } = await traced(
    tempDir(),
    "await Promise.all(Array.from({ length: 500 }, () => outbox.enqueue('x'))); console.error('resolved')",
  )
  assert.equal(stderr.match(/fdatasync\(|resolved/g), ['fdatasync(', 'resolved'])

  const outbox = tempDir()
  const code =
    "for (const body of ['a', 'b', 'c']) await outbox.enqueue(body).catch((error) => console.log(error.code, error.message))"
  assert.match(
    (await traced(outbox, code, '-e', 'inject=fdatasync:error=ENOSPC:when=2')).stdout,
    /^SAIP_FILE .*the disk is full.*\n$/,
  )
  includes(await deliver(receiver, [], { outbox }), { lost: 0 })
  assert.equal(receiver.accepted(), ['a', 'c'])
})

test('one process has a queue at a time, a kill leaves no lock, and all that was acknowledged is there', async () => {
  const receiver = down(await deviceAndReceiver())
  const outbox = join(tempDir(), 'a-folder-whose-path-is-too-long-for-a-socket'.repeat(3))
  const writer = start(
    process.execPath,
    script(
      receiver,
      { outbox },
      "for (let i = 0; ; i++) { await outbox.enqueue('reading ' + i); console.log(i) }",
    ),
  )
  await until('some messages', () => writer.stdout.includes('\n40\n'))
  await failsWith('SAIP_LOCKED', () => open(receiver, { outbox }))
  const acknowledged = (await writer.stop('SIGKILL')).stdout.trim().split('\n').length

  const rivals = await Promise.allSettled(Array.from({ length: 3 }, () => open(receiver, { outbox })))
  assert.is(rivals.filter(({ value }) => value).length, 1)
  await rivals.find(({ value }) => value).value.close()
  const { delivered } = await deliver(up(receiver), [], { outbox })
  assert.ok(delivered >= acknowledged)
  assert.equal(receiver.accepted(), readings(delivered))
})

test('a batch stays the same across attempts, restarts and settings, and what went alone stays alone', async () => {
  const receiver = await deviceAndReceiver()
  const interrupted = async (bodies, options) => {
    const before = receiver.seen.length
    const outbox = await open(down(receiver), options)
    await Promise.all(bodies.map((body) => outbox.enqueue(body)))
    await until('two attempts', () => receiver.seen.length >= before + 2)
    await outbox.close()
    await sleep(20)
    return receiver.seen.splice(0).at(-1)
  }
  const batch = await interrupted(readings(3), { batch: 10 })
  includes(batch.headers, { 'content-type': 'application/x-ndjson' })
  await deliver(up(receiver), readings(2, 3))
  assert.equal(receiver.accepted(), ['reading 0\nreading 1\nreading 2\n', 'reading 3', 'reading 4'])
  assert.is(receiver.seen.splice(0)[0].verdict.message, batch.verdict.message)

  await interrupted([...readings(3), 'two\nlines', 'last'])
  await deliver(up(receiver), [], { batch: 10 })
  assert.equal(receiver.accepted(), ['reading 0', 'reading 1\nreading 2\n', 'two\nlines', 'last\n'])
})

test('a batch that is refused is split until the reading at fault stands alone', async () => {
  const receiver = await deviceAndReceiver()
  receiver.answer = ({ body }) => (body.length > 60 && [413]) || (body.includes('reading 7\n') && [422])
  includes(await deliver(receiver, readings(20), { batch: 100 }), { delivered: 19, setAside: 1 })
  assert.equal(receiver.accepted().join('').trim().split('\n'), readings(20).toSpliced(7, 1))
})

test('attempts keep to the rate, through retries, a kill and a step of the clock', async () => {
  const receiver = await deviceAndReceiver({ ...INTENT, rate: '3/sec', userAgent: 'A/1' })
  let failures = 4
  receiver.answer = () => failures-- > 0 && [503]
  const killed = start(
    process.execPath,
    script(receiver, { maxDelayMs: 1 }, "for (let i = 0; i < 10; i++) outbox.enqueue('reading ' + i)"),
  )
  await until('some deliveries', () => receiver.accepted().length >= 2)
  await killed.stop('SIGKILL')
  const stepBack = () => (receiver.accepted().length >= 6 ? 1500 : 0)
  await deliver(receiver, [], { now: () => Date.now() - stepBack() })
  assert.equal([...new Set(receiver.accepted())], readings(10))
  assert.equal(
    receiver.seen.filter(({ verdict }) => verdict.violation || verdict.class < 3),
    [],
  )
})

test('a clock at 1970, and one an hour ahead, need no help, and cost nothing of a slow rate', async () => {
  for (const offset of [-Date.now(), 3_600_000]) {
    const receiver = await deviceAndReceiver({ ...INTENT, rate: '3/day' })
    await deliver(receiver, readings(3), { now: () => Date.now() + offset })
    assert.equal(
      receiver.seen.map(({ verdict }) => verdict.reason ?? verdict.violation),
      ['stale', undefined, undefined, undefined],
    )
    assert.equal(receiver.accepted(), readings(3))
  }
})

test('a listener that throws disturbs no delivery', async () => {
  const receiver = await deviceAndReceiver()
  const answers = [[503], [400], [200], [400], [200, { 'SAIP-Violation': 'ua-mismatch; penalty=warning' }]]
  receiver.answer = () => answers.shift()
  const warnings = []
  process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message))
  const listeners = Object.fromEntries(
    ['onRetry', 'onSetAside', 'onViolation'].map((name) => [name, () => assert.unreachable(name)]),
  )
  includes(await deliver(receiver, readings(3), listeners), { delivered: 2, setAside: 1 })
  assert.equal([receiver.seen.length, warnings], [5, Object.keys(listeners)])
})

test.run()
