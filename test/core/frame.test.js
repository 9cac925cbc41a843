// Both new parsers, fuzzed. FUZZ=1000000 is the long run.
import fc from 'fast-check'
import { expandFrame, writeFrame } from 'saip-agent'
import { signFrame } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Attempts } from '../../dist/agent/attempts.js'
import { checkFor } from '../../dist/agent/node-receipts.js'
import { MAX_FRAME_OVERHEAD } from '../../dist/core/frame.js'
import { readReceipt, writeReceipt } from '../../dist/core/receipt.js'
import { readLine } from '../../dist/core/serial-line.js'
import { portLines } from '../../dist/delivery/relay/lines.js'
import { failsWith, hex, SEED, sha256 } from '../support/basics.js'
import { AUDIENCE, makeDevice, p256Key, verifierFor } from '../support/device.js'
import { frameVectors as all } from '../support/receipts.js'

const runs = { seed: SEED, numRuns: Number(process.env.FUZZ ?? 5000) }

const EDITS = {
  set: (bytes, at, value) => bytes.with(at, value),
  flip: (bytes, at, value) => bytes.with(at, bytes[at] ^ (1 << (value & 7))),
  insert: (bytes, at, value) => bytes.toSpliced(at, 0, value),
  remove: (bytes, at) => bytes.toSpliced(at, 1),
  cut: (bytes, at) => bytes.slice(0, at + 1),
}

/** One of the samples, and a copy of its bytes with a few edits. */
const mutated = (samples, field) =>
  fc
    .tuple(
      fc.constantFrom(...samples),
      fc.array(fc.tuple(fc.constantFrom(...Object.values(EDITS)), fc.nat(), fc.nat(255)), {
        minLength: 1,
        maxLength: 3,
      }),
    )
    .map(([sample, edits]) => {
      const bytes = edits.reduce(
        (last, [edit, at, value]) => (last.length ? edit(last, at % last.length, value) : last),
        [...hex(sample[field])],
      )
      return { sample, bytes: Buffer.from(bytes) }
    })
    .filter(({ sample, bytes }) => !bytes.equals(hex(sample[field])))

test('a changed frame is refused with a code, or expands to a request that gives it back and does not verify', async () => {
  const verifiers = new Map(all.frames.map((v) => [v, verifierFor(v.record, { now: () => 1000 * all.ts })]))
  await fc.assert(
    fc.asyncProperty(mutated(all.frames, 'frameHex'), async ({ sample, bytes }) => {
      const verdict = await verifiers
        .get(sample)
        .verify({ method: all.method, path: all.path, headers: {}, frame: bytes })
      assert.ok(verdict.class === 1 && !verdict.id && !/[^ -~]/.test(verdict.detail))
      let expanded
      try {
        expanded = expandFrame(bytes, all.audience, sha256)
      } catch (error) {
        return assert.match(`${error.code}`, /^SAIP_(MALFORMED|WRONG_AUDIENCE)$/)
      }
      assert.ok(bytes.equals(writeFrame(expanded.header, expanded.body, sha256)))
    }),
    runs,
  )
})

test('a changed receipt is never believed, and one that can be read is written back the same', async () => {
  const check = await checkFor({ receivers: all.receiverKey })
  fc.assert(
    fc.property(
      mutated(
        all.receipts.filter(({ expect }) => expect),
        'receiptHex',
      ),
      ({ sample, bytes }) => {
        const [attempts, receipt] = [new Attempts(check), readReceipt(bytes)]
        attempts.add(sample.header, all.method, sample.path)
        assert.ok(!attempts.hear(bytes) && !attempts.answer)
        assert.ok(!receipt || bytes.equals(writeReceipt(receipt)))
      },
    ),
    runs,
  )
})

test('however noise and chunks fall around it, a whole line gives its frame', async () => {
  const frame = hex(all.frames[0].frameHex)
  const noise = fc.oneof(
    fc.uint8Array({ maxLength: 40 }).map(Buffer.from),
    fc.constantFrom('SAIP>', 'SAIP>9Q', '\r', `${'x'.repeat(9000)}\n`).map(Buffer.from),
  )
  await fc.assert(
    fc.asyncProperty(
      fc.array(noise, { maxLength: 4 }),
      fc.constantFrom('\n', '\r\n'),
      fc.integer({ min: 1, max: 5000 }),
      async (before, end, size) => {
        const stream = Buffer.concat([...before, Buffer.from(`SAIP>${frame.toString('base64url')}${end}`)])
        const chunks = Array.from({ length: Math.ceil(stream.length / size) }, (_, i) =>
          stream.subarray(i * size, (i + 1) * size),
        )
        let last
        for await (const line of portLines(chunks)) last = line && readLine('SAIP>', line)
        assert.ok(frame.equals(last.bytes))
      },
    ),
    { ...runs, numRuns: runs.numRuns / 10 },
  )
})

test('a frame has the size that the protocol gives, from any kind of key, and says what it cannot carry', async () => {
  const request = { path: '/telemetry/a', audience: AUDIENCE }
  const sizeOf = async (options) => (await signFrame((await makeDevice(options)).agent, request)).length
  const bare = { mac: undefined, macType: undefined }
  assert.equal(
    [
      await sizeOf({ mode: 'direct', fields: { ...bare, intent: undefined } }),
      await sizeOf({ mode: 'direct', fields: bare }),
      await sizeOf({}),
      await sizeOf({ key: p256Key() }),
      await sizeOf({ id: `${'a'.repeat(63)}.${'b'.repeat(62)}.c` }),
    ],
    [114, 146, 312, 312, MAX_FRAME_OVERHEAD],
  )
  const { agent } = await makeDevice()
  await failsWith('SAIP_BAD_REQUEST', () => signFrame(agent, { ...request, time: 2 ** 32 * 1000 }), /2106/)
  await failsWith(
    'SAIP_BAD_REQUEST',
    () => writeFrame(all.frames[0].header, Buffer.from('other'), sha256),
    /not the body/,
  )
})

test.run()
