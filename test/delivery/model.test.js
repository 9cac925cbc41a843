// Every fault of the field, mixed at seeded random with kills. STEPS=2000 is the long run.
import { readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { subscribe } from 'saip-agent/mqtt'
import { listOutboxes } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { listInbox, readInboxFile } from '../../dist/delivery/queue/inbox.js'
import { decodeMessage } from '../../dist/delivery/queue/message.js'
import { Segments } from '../../dist/delivery/queue/segments.js'
import { openNotes } from '../../dist/delivery/queue/state.js'
import { root, SEED, sha256, sleep, until } from '../support/basics.js'
import { linesOf, setAsideIn } from '../support/outboxes.js'
import { start } from '../support/processes.js'
import { deviceAndReceiver } from '../support/receiver.js'
import { startMosquitto } from '../support/servers.js'
import { smallDisk } from '../support/small-disk.js'
import { tcpProxy } from '../support/tcp-proxy.js'

const STEPS = Number(process.env.STEPS ?? 150)
const OVERSIZED = 'x'.repeat(9000)

const dice = (label) => {
  let throws = 0
  const below = (n) => sha256(`${SEED} ${label} ${throws++}`).readUInt32BE() % n
  return { below, pick: (items) => items[below(items.length)] }
}

const namesIn = (bodies) => linesOf(bodies).map((line) => line.split(' ')[0])

/** A receiver that stores each message id once, and refuses what is bad or oversized even when it works. */
const httpWorld = async ({ pick }) => {
  const [receiver, stored] = [await deviceAndReceiver(), new Map()]
  const wrongDate = new Date(Date.now() + 86_400_000).toUTCString()
  const working = ({ body, path, verdict }) => {
    if (verdict.class < 3) return undefined
    if (!path.endsWith('/a')) return [404]
    if (body.length > 8000 || body.includes('bad')) return [body.length > 8000 ? 413 : 400]
    stored.set(verdict.message, body)
  }
  const faults = [
    () => [400],
    () => [413],
    () => [503, { 'Retry-After': '86400' }],
    () => [401, { 'SAIP-Result': 'class=1; reason=stale', Date: wrongDate }],
    (request) => working(request) ?? 'hang up',
    (request) => working(request) ?? [503],
  ]
  let [now, next, served] = [working, working, 0]
  receiver.answer = (request) => {
    // A receiver that works for one request alone cannot be told from one that dislikes the others.
    if (now !== next && (now !== working || served > 3)) [now, served] = [next, 0]
    served++
    return now(request)
  }
  return {
    dir: receiver.dir,
    url: receiver.url,
    wrongUrls: [`${receiver.url}-typo`],
    clockOffsets: [0, -Date.now()],
    kinds: ['bad', 'oversized'],
    taken: () => namesIn([...stored.values()]),
    stored: () => namesIn([...stored.values()]),
    disturb() {
      next = pick([working, working, working, ...faults])
    },
    mend() {
      next = working
    },
    stop() {},
  }
}

/** Mosquitto with a limit, behind a network that loses replies or is down. */
const mqttWorld = async ({ pick, below }) => {
  const [{ dir, verifier }, broker] = [
    await deviceAndReceiver(),
    await startMosquitto('message_size_limit 8000'),
  ]
  const stored = new Map()
  const keep = ({ verdict, payload }) => void (verdict.id && stored.set(verdict.message, `${payload}`))
  const handlers = { onMessage: keep, onRefused: keep, onWarning() {} }
  const subscription = await subscribe({
    url: broker.url,
    topic: '#',
    clientId: 'model',
    verifier,
    ...handlers,
  })
  let [network, passed] = ['up', '']
  const port = await tcpProxy(broker.port, {
    up(bytes, link) {
      if (network === 'down') return link.end()
      passed += bytes.toString('latin1').replaceAll(OVERSIZED, '')
      return bytes
    },
    down: (bytes, link) => (network === 'lossy' && bytes[0] !== 0x20 && !below(8) ? link.end() : bytes),
  })
  return {
    dir,
    url: `mqtt://127.0.0.1:${port}/telemetry/a`,
    more: { client: { protocolVersion: 5 } },
    wrongUrls: [],
    clockOffsets: [0, 0, -Date.now()],
    kinds: ['oversized'],
    taken: () => passed.match(/(good|oversized)-\d+/g) ?? [],
    stored: () => namesIn([...stored.values()]),
    async disturb() {
      network = pick(['up', 'up', 'lossy', 'down'])
      if (!below(6)) await broker.stop().then(broker.start)
    },
    mend() {
      network = 'up'
    },
    stop: () => subscription.close().then(broker.stop),
  }
}

/** Read in the order in which a message moves, so that one which moves meanwhile is still seen. */
const heldIn = async (outbox) => {
  const held = []
  for (const file of await listInbox(outbox)) held.push(...(await readInboxFile(outbox, file)))
  const [{ state }, segments] = [await openNotes(outbox), await Segments.open(outbox, Infinity, 0)]
  for (
    let frames = await segments.read(state.head);
    frames.length;
    frames = await segments.read(frames.at(-1).number + 1)
  )
    held.push(
      ...frames
        .filter(({ number }) => !state.ahead.some((sent) => sent.delivered && sent.number === number))
        .map(({ data }) => data),
    )
  const setAside = await setAsideIn({ queue: outbox })
  return namesIn([...held.map((data) => `${decodeMessage(data).body}`), ...setAside.map(({ body }) => body)])
}

const field = async (name, makeWorld) => {
  const { below, pick } = dice(name)
  const [world, disk] = [await makeWorld(dice(`${name} world`)), await smallDisk(256 + 2 * STEPS)]
  const [outbox, filler] = [join(disk.path, 'outbox'), join(disk.path, 'filler')]
  const key = join(
    world.dir,
    readdirSync(world.dir).find((file) => file.endsWith('.key')),
  )
  const devices = []
  const acknowledged = () => devices.flatMap(({ stdout }) => stdout.match(/^\w+-\d+$/gm) ?? [])
  const boot = async (settings) => {
    const options = { dir: world.dir, outbox, url: world.url, clockOffset: 0, ...world.more, ...settings }
    const device = start(process.execPath, [
      join(root, 'test/support/field-device.js'),
      JSON.stringify(options),
    ])
    devices.push(device)
    await until(
      'the device',
      () => device.stdout.includes('open') || Promise.reject(new Error(device.stderr)),
    )
    return device
  }
  let made = 0
  const feed = (device, kind) =>
    device.child.stdin.write(`${kind}-${made++} ${kind === 'oversized' ? OVERSIZED : '21.5'}\n`)
  const measure = (device) => {
    for (let left = 1 + below(12); left; left--) feed(device, below(25) ? 'good' : pick(world.kinds))
  }

  let device = await boot()
  const actions = {
    measure: () => measure(device),
    disturb: world.disturb,
    async kill() {
      measure(device)
      await sleep(below(4), undefined).then(() => device.stop('SIGKILL'))
      const keyIsAway = !below(4)
      if (keyIsAway) renameSync(key, `${key}.away`)
      const url = pick([world.url, world.url, world.url, ...world.wrongUrls])
      device = await boot({ url, batch: pick([0, 0, 10]), clockOffset: pick(world.clockOffsets) })
      if (keyIsAway) renameSync(`${key}.away`, key)
    },
    async visit() {
      const guest = await boot()
      measure(guest)
      await sleep(below(40))
      await guest.stop('SIGKILL')
    },
    fillDisk: () => assert.throws(() => writeFileSync(filler, Buffer.alloc(2 ** 23)), /ENOSPC/),
    freeDisk: () => rmSync(filler, { force: true }),
  }
  const odds = { measure: 8, disturb: 6, kill: 3, visit: 1, fillDisk: 1, freeDisk: 3 }
  const choices = Object.entries(odds).flatMap(([action, share]) => Array(share).fill(action))

  const checkNothingIsLost = async (when) => {
    const promised = acknowledged()
    const found = new Set([...(await heldIn(outbox)), ...world.taken()])
    assert.equal(
      promised.filter((reading) => !found.has(reading)),
      [],
      `lost ${when}`,
    )
  }
  for (let step = 0; step < STEPS; step++) {
    const action = pick(choices)
    await actions[action]()
    await sleep(below(40))
    await checkNothingIsLost(`at step ${step}, after ${action}`)
  }

  world.mend()
  actions.freeDisk()
  await device.stop('SIGKILL')
  device = await boot({ batch: 10 })
  await until(
    'an empty queue',
    async () => {
      if (!(await listOutboxes({ queue: outbox }))[0].waiting) return true
      feed(device, 'good')
      await sleep(300)
    },
    120_000,
  )
  const good = acknowledged().filter((reading) => reading.startsWith('good'))
  const missing = () => {
    const stored = new Set(world.stored())
    return good.filter((reading) => !stored.has(reading))
  }
  await until('every good reading', () => !missing().length || Promise.reject(new Error(`${missing()}`)))
  await checkNothingIsLost('at the end')
  const setAside = namesIn((await setAsideIn({ queue: outbox })).map(({ body }) => body))
  await device.stop()
  await Promise.all([world.stop(), disk.stop()])
  assert.ok(good.length > STEPS && setAside.length > 0)
  assert.equal(
    setAside.filter((reading) => reading.startsWith('good')),
    [],
  )
  assert.not.match(devices.map(({ stderr }) => stderr).join(), /are gone/)
  const twice = world.stored().length - new Set(world.stored()).size
  if (process.env.STEPS)
    console.log(
      `${name}: ${good.length} good, ${setAside.length} set aside, ${twice} stored twice, ${devices.length} processes`,
    )
}

for (const [name, makeWorld] of Object.entries({ HTTP: httpWorld, MQTT: mqttWorld })) {
  test(`over ${name}, what was acknowledged is always delivered, waiting or set aside, and every good reading arrives`, () =>
    field(name, makeWorld))
}

test.run()
