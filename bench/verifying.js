// What verifying costs: beside its bare signature checks and web-bot-auth, for a large fleet, and through Redis.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { readHeader, recordName } from 'saip-agent'
import { createVerifier, dnsRecords, memoryState, redisState } from 'saip-agent/verify'
import { makeSigner } from '../dist/agent/signer.js'
import { macPrefix } from '../dist/core/mac.js'
import { macProofMessage, rcertMessage, sigMessage } from '../dist/core/signing/messages.js'
import { chooseBackend } from '../dist/crypto/choose.js'
import { zoneLine } from '../dist/dns/zone-write.js'
import { AUDIENCE, INTENT, recordOf } from '../test/support/device.js'
import { seedOf } from '../test/support/manifests.js'
import { startKnot, ZONE } from '../test/support/real-dns.js'
import { startRedis } from '../test/support/servers.js'
import { interleaveBatches, printTable } from './harness.js'
import { BODY, PATH, webBotAuth } from './peers.js'

const FLEET = 100_000
const BATCH = 1000
const sodium = chooseBackend('sodium')
const intent = { ...INTENT, rate: '100000/min' }

const idOf = (n) => `d${n}.${ZONE}`
const recordFor = (n) => recordOf(sodium.keyPair(seedOf(n)), { intent })
const requestOf = async (n) => {
  const request = { method: 'POST', path: PATH, body: Buffer.from(BODY) }
  const { SAIP } = await makeSigner(sodium, { id: idOf(n), record: recordFor(n), key: seedOf(n) }).sign({
    ...request,
    audience: AUDIENCE,
  })
  // As flat text, the way that it comes from a socket.
  return {
    method: 'POST',
    path: PATH,
    body: request.body,
    headers: { saip: Buffer.from(SAIP).toString('latin1') },
  }
}

const lines = Array.from({ length: FLEET }, (_, n) => zoneLine(recordName(idOf(n)), recordFor(n), 3600))
const [knot, redis] = await Promise.all([startKnot(lines.splice(0), { sign: false }), startRedis()])

/** Each batch is of new requests, signed outside the time, by devices in a scattered order. */
const verifying = (devices, options, atOnce = 1) => {
  const verifier = createVerifier({
    audience: AUDIENCE,
    records: dnsRecords({ servers: [knot.server] }),
    state: memoryState({ maxNonces: 1e7 }),
    ...options,
  })
  let turn = 0
  return {
    prepare: () => Promise.all(Array.from({ length: BATCH }, () => requestOf((turn++ * 7919) % devices))),
    run: (requests) =>
      Promise.all(
        Array.from({ length: atOnce }, async () => {
          while (requests.length) assert.equal((await verifier.verify(requests.pop())).class, 3)
        }),
      ),
  }
}

const bareChecks = (name) => {
  const backend = chooseBackend(name)
  const master = backend.checker(sodium.keyPair(seedOf(0)).publicKey)
  const prepareOne = async () => {
    const h = { ...readHeader((await requestOf(0)).headers.saip), method: 'POST', path: PATH }
    const messages = [
      rcertMessage(backend, h, h.rpk),
      macProofMessage(backend, h, macPrefix('virtual', h.mac)),
      sigMessage(backend, h),
    ]
    const [rpk, rcert, macProof, sig] = [h.rpk, h.rcert, h.macProof, h.sig].map((bytes) => Buffer.from(bytes))
    return () =>
      master(messages[0], rcert) && master(messages[1], macProof) && backend.checker(rpk)(messages[2], sig)
  }
  return {
    prepare: () => Promise.all(Array.from({ length: BATCH }, prepareOne)),
    run: (checks) => assert.ok(checks.every((check) => check())),
  }
}

const peer = await webBotAuth()
const one = await interleaveBatches(BATCH, {
  sodium: verifying(1, { backend: 'sodium' }),
  'sodium bare': bareChecks('sodium'),
  node: verifying(1, { backend: 'node' }),
  'node bare': bareChecks('node'),
  peer: {
    prepare: () => peer.signedRequest(),
    async run(request) {
      for (let i = 0; i < BATCH; i++) await peer.verify(request)
    },
  },
})
printTable(
  ['verifying a full request', 'best µs', 'median µs', 'three bare checks, µs', '× bare', '× web-bot-auth'],
  ['sodium', 'node', 'peer'].map((name) => {
    const [{ best, median }, bare] = [one[name], one[`${name} bare`]?.best]
    return [
      bare ? `saip-agent, ${name}` : 'web-bot-auth',
      best.toFixed(1),
      median.toFixed(1),
      bare?.toFixed(1) ?? '',
      bare ? (best / bare).toFixed(2) : '',
      (best / one.peer.best).toFixed(2),
    ]
  }),
)

const heap = async () => {
  // Buffers and keys are freed in callbacks after a collection, so one is not enough.
  for (let i = 0; i < 3; i++) {
    globalThis.gc()
    await sleep(100)
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}
const redisBytes = async () => Number(/used_memory:(\d+)/.exec(await redis.cli('info', 'memory'))[1])

/** One request from each device, so that all are known. Returns the microseconds and bytes that each took. */
const meet = async (side, batches, used) => {
  const before = await used()
  let ms = 0
  for (let i = 0; i < batches; i++) {
    const requests = await side.prepare()
    ms -= performance.now()
    await side.run(requests)
    ms += performance.now()
  }
  return { micros: (1000 * ms) / batches / BATCH, bytes: ((await used()) - before) / batches / BATCH }
}

const state = await redisState({ url: redis.url, maxNonces: 1e7 })
const sides = {
  '100 devices': verifying(100, {}, 32),
  '100,000 devices': verifying(FLEET, {}, 32),
  '100 devices, Redis': verifying(100, { state }, 32),
}
await meet(sides['100 devices'], 5, heap)
const nonce = await meet(sides['100 devices'], 100, heap)
const first = await meet(sides['100,000 devices'], FLEET / BATCH, heap)
const fleet = await interleaveBatches(BATCH, sides)
const shared = await meet(verifying(FLEET, { state }, 32), 20, redisBytes)
await Promise.all([state.close(), knot.stop(), redis.stop()])

console.log()
printTable(
  ['one core, libsodium', 'requests/s', '× 100 devices'],
  [
    ...Object.entries(fleet).map(([name, { median }]) => [name, median]),
    ['first requests, each with its DNS look-up', first.micros],
  ].map(([name, micros]) => [
    name,
    Math.round(1e6 / micros).toLocaleString('en'),
    (fleet['100 devices'].median / micros).toFixed(2),
  ]),
)
console.log()
printTable(
  ['memory', 'bytes'],
  [
    ['a device in the verifier, with its first nonce', first.bytes.toFixed(0)],
    ['each further nonce', nonce.bytes.toFixed(0)],
    ['a device in Redis, with one nonce and its rate', shared.bytes.toFixed(0)],
  ],
)
