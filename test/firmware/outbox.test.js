import { crc32 } from 'node:zlib'
import { expandFrame, readHeader, readNonce } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { draftReceipt, writeReceipt } from '../../dist/core/receipt.js'
import { FRAME_LINE, readLine } from '../../dist/core/serial-line.js'
import { includes, SEED, sha256 } from '../support/basics.js'
import { buildProgram, startBoard, stopBoards } from '../support/c-agent.js'
import { AUDIENCE, ed25519Key, ID, recordOf, verifierFor } from '../support/device.js'
import { output } from '../support/processes.js'

const NOW = 1790000040
const seed = Buffer.alloc(32, 1)
const master = ed25519Key(seed)
const ROUTE = { audience: AUDIENCE, path: '/telemetry/submit' }
const GEOMETRY = [512, 4, 8]

/** `reboot` keeps nothing but the flash. */
const boardWith = async (options = {}, route = ROUTE) => {
  const board = startBoard()
  board.reboot = async (time = NOW) => {
    assert.is(await board.boot({ id: ID, seed, record: recordOf(master), time, ...options }), 'OK')
    return board.open(route)
  }
  await board.call('flash', ...GEOMETRY)
  assert.is(await board.reboot(), 'OK')
  return board
}

const read = ({ bytes }) => {
  const { header, body } = expandFrame(bytes, AUDIENCE, sha256)
  const { nonce, rpk, ts } = readHeader(header)
  return { ...readNonce(nonce), rpk: `${rpk}`, ts, text: `${Buffer.from(body)}` }
}

const answer = (board, sent, reason = 'stored', time = NOW) =>
  board.receive(writeReceipt(draftReceipt(sent, reason, time)))

const drain = async (board) => {
  const texts = []
  for (let sent = await board.deliverNext(); sent; sent = await board.deliverNext()) texts.push(sent.text)
  return texts
}

test.after.each(stopBoards)

let powerCuts
for (const [name, ...geometry] of [
  ['words', 256, 3, 4, 0],
  ['single bytes that erase to zero', 256, 4, 1, 1],
  ['8 bytes with ECC', 512, 3, 8, 0],
  ['16 bytes, in two sectors', 512, 2, 16, 0],
  ['64 bytes', 1024, 3, 64, 0],
]) {
  test(`with the power cut at every program and erase, nothing acknowledged is lost: ${name}`, async () => {
    powerCuts ??= buildProgram('power_cuts', { flags: ['-O2'] })
    const { operations, leastErases, mostErases } = JSON.parse(
      await output(powerCuts, [SEED, ...geometry].map(String)),
    )
    assert.ok(operations > 100 && leastErases >= 3, `${operations} operations`)
    assert.ok(mostErases - leastErases <= 1, 'the wear is even')
  })
}

test('a message keeps its id across reboots, and no attempt repeats a key, with a stuck generator and clock', async () => {
  const board = await boardWith()
  const attempts = []
  for (let boots = 0; boots < 6; boots++) {
    await board.reboot(0)
    await board.status('put', 'same')
    attempts.push(read(await board.next()))
    if (boots % 2) await answer(board, attempts.at(-1))
  }
  const distinct = (name) => new Set(attempts.map((attempt) => attempt[name])).size
  assert.equal(['message', 'attempt', 'rpk'].map(distinct), [3, 6, 6])
  assert.equal(await board.call('counts'), [3, 6])
})

test('it waits longer each time, and only an accepting receipt for an attempt of its own drops a message', async () => {
  const board = await boardWith()
  assert.is((await board.next()).status, 'EMPTY')
  await board.status('put', 'one')
  const sent = []
  for (const longest of [5000, 10_000, 20_000, 40_000, 60_000, 60_000]) {
    const next = await board.next()
    sent.push(read(next))
    assert.ok(next.waitMs > 0.75 * longest && next.waitMs <= longest, `${next.waitMs}`)
    await board.call('pass', next.waitMs - 1)
    includes(await board.next(), { status: 'WAIT', waitMs: 1 })
    await board.call('pass', 1)
  }
  assert.is((await board.receive('HTTP/1.1 200 OK')).status, 'NO_RECEIPT')
  assert.is((await answer(board, { ...sent[5], attempt: 'AAAAAAAA' })).status, 'NO_RECEIPT')
  includes(await answer(board, sent[5], 'conflict'), { status: 'REJECTED', reason: 'conflict' })
  assert.equal(await board.call('counts'), [1, 1])
  assert.is((await answer(board, sent[2])).status, 'OK', 'a late receipt counts')
  assert.is((await answer(board, sent[5])).status, 'NO_RECEIPT')
  await board.reboot()
  assert.equal(await board.call('counts'), [0, 1])
})

test('after "stale" it signs again at once, and after "throttled" it waits a minute', async () => {
  const board = await boardWith()
  await board.reboot(0)
  await board.status('put', 'one')
  await answer(board, read(await board.next()), 'stale')
  const again = read(await board.next())
  assert.is(again.ts, NOW)
  await answer(board, again, 'throttled')
  includes(await board.next(), { status: 'WAIT', waitMs: 60_000 })
})

test('a reboot does not give the rate back', async () => {
  const board = await boardWith({ record: recordOf(master, { intent: { purpose: 'iot', rate: '3/min' } }) })
  for (const text of 'abcde') await board.status('put', text)
  assert.equal(await drain(board), ['a', 'b', 'c'])
  await board.reboot(NOW + 10)
  includes(await board.next(), { status: 'WAIT', waitMs: 50_000 })
  await board.call('pass', 50_000)
  assert.is(read(await board.next()).text, 'd')
})

test('a full outbox refuses and keeps all, and takes more once it has drained', async () => {
  const board = await boardWith()
  for (let lap = 0; lap < 3; lap++) {
    const kept = []
    while ((await board.status('put', `${lap} ${kept.length}`)) === 'OK') kept.push(`${lap} ${kept.length}`)
    assert.is(await board.status('put', 'more'), 'OUTBOX_FULL')
    assert.ok(kept.length >= 30, `${kept.length}`)
    await board.reboot()
    assert.equal(await drain(board), kept)
  }
  const [size, , unit] = GEOMETRY
  assert.is(await board.status('put', Buffer.alloc(size - 128 - 5 * unit)), 'OK')
  assert.is(await board.status('put', Buffer.alloc(size)), 'TOO_LARGE')
})

test('a message that is deferred goes last, under its own id', async () => {
  const board = await boardWith()
  for (const text of ['bad', 'good']) await board.status('put', text)
  const { message } = read(await board.next())
  assert.is(await board.status('defer'), 'OK')
  await board.reboot()
  await answer(board, read(await board.next()))
  includes(read(await board.next()), { text: 'bad', message })
})

test('each form verifies, from a buffer of just the size that it asks for, with a secure element too', async () => {
  const body = 'a reading '.repeat(30)
  const asRequest = {
    frame: ({ bytes }) => ({ frame: bytes, headers: {} }),
    line: ({ text }) => ({ frame: readLine(FRAME_LINE, text.trim()).bytes, headers: {} }),
    header: ({ text, body }) => ({ headers: { SAIP: text }, body }),
  }
  for (const options of [{}, { seed: undefined, sign: master.sign }]) {
    for (const [form, request] of Object.entries(asRequest)) {
      const board = await boardWith(options, { ...ROUTE, form })
      await board.status('put', body)
      const { status, length } = await board.next(10)
      assert.is(status, 'TOO_SMALL')
      const verifier = verifierFor(recordOf(master), { now: () => 1000 * NOW })
      const sent = request(await board.next(length))
      includes(await verifier.verify({ method: 'POST', path: ROUTE.path, ...sent }), { class: 3 })
      assert.ok(Buffer.from(sent.frame ?? sent.body).includes(body))
    }
  }
})

test('it opens flash that was laid out by the manual, and skips a damaged message in it', async () => {
  const [size, count, step] = GEOMETRY
  const u32 = (...numbers) =>
    Buffer.concat(numbers.map((n) => Buffer.from(n.toString(16).padStart(8, '0'), 'hex')))
  const padded = (...parts) => Buffer.concat(parts, step * Math.ceil(Buffer.concat(parts).length / step))
  const header = Buffer.concat([Buffer.from('SQ'), Buffer.of(1, step), u32(size, count, 1, 0)])
  let sector = padded(header, u32(crc32(header)))
  for (const [number, text] of ['done', 'first', 'damaged', 'last'].entries()) {
    const lead = Buffer.of(0x4d, 0, text.length)
    const check = crc32(Buffer.concat([u32(1, sector.length), lead]))
    const rest = Buffer.concat([u32(number), Buffer.alloc(12, number), Buffer.from(text)])
    const record = padded(lead, u32(check).subarray(0, 3), rest, u32(crc32(rest, check)), Buffer.of(0))
    sector = Buffer.concat([sector, Buffer.alloc(step, number ? 0xff : 0), record])
  }
  sector[sector.indexOf('damaged')] ^= 1
  const board = await boardWith()
  await board.call('flash', ...GEOMETRY, Buffer.concat([Buffer.alloc(size, 0xff), sector]))
  assert.is(await board.reboot(), 'OK')
  assert.equal(await board.call('counts'), [2, 4])
  assert.equal(await board.deliverNext(), { message: 'AQEBAQEBAQEBAQEB', text: 'first' })
  assert.equal(await drain(board), ['last'])
})

test('flash that was written for another geometry is left as it is', async () => {
  const board = await boardWith()
  await board.status('put', 'one')
  const [bytes] = await board.call('dump')
  await board.call('flash', 512, 8, 8, bytes)
  assert.is(await board.reboot(), 'OTHER_FORMAT')
  assert.is(await board.status('put', 'two'), 'BAD_CONFIG')
  assert.equal((await board.call('dump'))[0].subarray(0, bytes.length), bytes)
  await board.call('flash', 512, 1, 8)
  assert.is(await board.reboot(), 'BAD_CONFIG')
})

test.run()
