import { once } from 'node:events'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { expandFrame } from 'saip-agent'
import { openAgent, signFrame } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Attempts } from '../../dist/agent/attempts.js'
import { checkFor } from '../../dist/agent/node-receipts.js'
import { readReceipt } from '../../dist/core/receipt.js'
import { b64, includes, root, sha256, sleep, tempDir, until } from '../support/basics.js'
import { makeDevice } from '../support/device.js'
import { readings } from '../support/outboxes.js'
import { freePort, SAIP, saip, start } from '../support/processes.js'
import { receiptedSite } from '../support/receipts.js'

const site = await receiptedSite()
const [agent, check] = [await openAgent({ dir: site.dir }), await checkFor(site)]
const PATH = '/telemetry/a'

const frameOf = (body, signer = agent, audience = '127.0.0.1') =>
  signFrame(signer, { path: PATH, audience, body })
const lineOf = (frame) => `SAIP>${Buffer.from(frame).toString('base64url')}\n`
const receiptsIn = (text) => (text.match(/(?<=^SAIP<)[\w-]+(?=\n)/gm) ?? []).map(b64)

/** A board on a pseudo-terminal, which is left as a new one is: with echo on, and line ends translated. */
const plugIn = async (path) => {
  const board = start('socat', ['-', `PTY,link=${path}`])
  await until('the port', () => existsSync(path))
  const isBelieved = (frame) => {
    const attempts = new Attempts(check)
    attempts.add(expandFrame(frame, '127.0.0.1', sha256).header, 'POST', PATH)
    return receiptsIn(board.stdout).some((receipt) => attempts.hear(receipt)) && attempts.answer.accepted
  }
  const say = (data) => board.child.stdin.write(data)
  const deliver = async (body, before = '') => {
    const frame = await frameOf(body)
    say(before + lineOf(frame).replace('\n', '\r\n'))
    await until(`the receipt for ${body}`, () => isBelieved(frame))
  }
  return Object.assign(board, { say, deliver })
}

const stub = async (handle) => {
  const server = createServer(handle)
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return `http://127.0.0.1:${server.address().port}${PATH}`
}

test("from the Pi's bundle, it outlasts a late port, noise, long lines, unplugging and a receiver that is down", async () => {
  const [path, port] = [join(tempDir(), 'ttyACM0'), await freePort()]
  const args = ['relay', `http://127.0.0.1:${port}${PATH}`, '--serial', path, '--baud', '9600', '--show']
  const relay = start(process.execPath, [join(root, 'dist/targets/raspberry-pi/saip.cjs'), ...args])
  const opened = (times) =>
    until('the port to be opened', () => relay.stderr.split('Relaying').length > times)
  const usage = () => ({
    files: readdirSync(`/proc/${relay.child.pid}/fd`).length,
    megabytes: /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${relay.child.pid}/status`, 'utf8'))[1] / 1024,
  })
  await until('a complaint', () => /does not exist.*Waiting for the port/.test(relay.stderr))
  let board = await plugIn(path)
  await opened(1)
  board.say(lineOf(await frameOf('while it is down')))
  await until('a complaint', () => relay.stderr.includes('ECONNREFUSED'))
  const collector = await site.collect([], undefined, port)
  await board.deliver('one', 'temp: 21 °C \x1b[2J')
  assert.is(receiptsIn(board.stdout).length, 1)
  assert.match(relay.stderr, 'board: temp: 21 °C ?[2J\n')

  const before = usage()
  board.say(Buffer.concat(Array.from({ length: 200 }, (_, i) => sha256(`${i}`))))
  board.say(`\nSAIP>!!\nSAIP>9QAA\n${lineOf(await frameOf('elsewhere', agent, 'other.example'))}`)
  board.say(Buffer.alloc(80 * 2 ** 20, 'x'))
  await board.deliver('two', '\nSAIP>9Qc')
  assert.ok(usage().megabytes < before.megabytes + 60)
  assert.match(relay.stderr, /damaged frame.*Malformed frame.*--audience.*over 8192 bytes/s)

  for (let times = 2; times <= 4; times++) {
    board.say('SAIP>9QAVc2')
    await board.stop()
    board = await plugIn(path)
    await opened(times)
    await board.deliver(`after ${times}`)
  }
  assert.ok(usage().files <= before.files + 1)
  includes(await relay.stop(), { status: 0, stdout: '' })
  await Promise.all([board.stop(), collector.stop()])
  assert.equal(
    collector.stored().map(({ body }) => body),
    ['one', 'two', 'after 2', 'after 3', 'after 4'],
  )
})

test('on a pipe it keeps order, drops nothing, stays quiet about other output, and fails if the receiver is away', async () => {
  const collector = await site.collect()
  const lines = await Promise.all(readings(400).map((body) => frameOf(body).then(lineOf)))
  const { status, stdout, stderr } = await saip(['relay', collector.url + PATH], {
    input: lines.join('debug\n'),
  })
  await collector.stop()
  assert.equal(
    [status, receiptsIn(stdout).length, stderr],
    [0, 400, '400 frames accepted, 0 rejected and 0 unanswered.\n'],
  )
  assert.equal(
    collector.stored().map(({ body }) => body),
    readings(400),
  )
  includes(await saip(['relay', collector.url + PATH], { input: lines[0] }), { status: 1, stdout: '' })
})

test('for a receiver with no receipts it makes unsigned ones, from the status, SAIP-Result and Date', async () => {
  const date = 'Mon, 21 Sep 2026 14:13:20 GMT'
  const answers = [[204], [401, 'stale'], [502], [302], [401, 'stored'], [401, 'x'.repeat(33)]]
  const waiting = [...answers]
  const url = await stub((_, response) => {
    const [status, reason] = waiting.shift()
    response
      .writeHead(status, { Date: date, ...(reason && { 'SAIP-Result': `class=1; reason=${reason}` }) })
      .end()
  })
  const line = lineOf(await frameOf('x', agent, 'ingest.acme.example'))
  const { stdout } = await saip(['relay', url, '--audience', 'ingest.acme.example'], {
    input: line.repeat(answers.length),
  })
  assert.equal(
    receiptsIn(stdout)
      .map(readReceipt)
      .map(({ accepted, reason, time, signature }) => [accepted, reason, time, signature.some(Boolean)]),
    ['stored', 'stale', ...Array(4).fill('http-error')].map((reason, i) => [
      !i,
      reason,
      1_790_000_000,
      false,
    ]),
  )
})

test('with a receiver that hangs, only so many frames are in flight or waiting', async () => {
  let inFlight = 0
  const [url, path] = [await stub(() => inFlight++), join(tempDir(), 'tty')]
  const board = await plugIn(path)
  const relay = start(process.execPath, [SAIP, 'relay', url, '--serial', path])
  await until('the port', () => relay.stderr.includes('Relaying'))
  for (let i = 0; i < 20; i++)
    board.say(lineOf(await frameOf('x', (await makeDevice({ id: `s${i}.acme.example` })).agent)).repeat(20))
  await until('a drop', () => relay.stderr.includes('256 frames are waiting') && inFlight >= 8)
  await sleep(200)
  includes(await relay.stop(), { status: 0 })
  await board.stop()
  assert.is(inFlight, 8)
})

test('a wrong URL, speed or port is a usage error', async () => {
  const url = `http://127.0.0.1:${await freePort()}/`
  for (const args of [
    ['mqtt://127.0.0.1/a'],
    [url, '--baud', '9600'],
    [url, '--serial', '/dev/null'],
    [url, '--serial', '/dev/null', '--baud', '11520'],
    [url, '--audience', 'A B'],
  ])
    includes(await saip(['relay', ...args]), { status: 2 })
})

test.run()
