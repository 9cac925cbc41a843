import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { openAgent, signFrame } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readReceipt } from '../../dist/core/receipt.js'
import { b64, includes, tempDir } from '../support/basics.js'
import { output, SAIP, saip, serve } from '../support/processes.js'
import { makeReceiver, receiptedSite } from '../support/receipts.js'
import { startRedis } from '../support/servers.js'
import { smallDisk } from '../support/small-disk.js'

const site = await receiptedSite()
const agent = await openAgent({ dir: site.dir })
const NO_CHAIN = '0'.repeat(16)

const post = async ({ url }, body = '21.5', more = {}) => {
  const response = await agent.fetch(`${url}/a`, { method: 'POST', body, ...more })
  return {
    status: response.status,
    ...readReceipt(b64(response.headers.get('saip-receipt') ?? '')),
    text: await response.text(),
  }
}

const audit = async (files, keys = site.receivers) => {
  const args = [
    'verify',
    '--log',
    ...files,
    ...keys.map((key) => `--receiver=${key}`),
    '--receipts',
    'required',
    '--json',
  ]
  const { status, stdout } = await saip(args)
  assert.is(status, 0, stdout)
  return JSON.parse(stdout).chains
}

test('every status has its receipt, and only that for storing is in the chain and the log', async () => {
  const collector = await site.collect(['--max-body', '100'])
  const message = 'A'.repeat(16)
  const stored = await post(collector, 'one', { message })
  includes(stored, { status: 200, reason: 'stored', previous: '0'.repeat(64) })
  includes(await post(collector, 'one', { message }), { status: 200, reason: 'duplicate', chain: NO_CHAIN })
  includes(await post(collector, 'other', { message }), {
    status: 409,
    reason: 'conflict',
    accepted: false,
    chain: NO_CHAIN,
  })
  includes(await post(collector, 'x', { time: 0 }), { status: 401, reason: 'stale', chain: NO_CHAIN })
  includes(await post(collector, 'x'.repeat(101)), { status: 413, reason: 'too-large' })
  includes(await post(collector, 'x', { audience: 'other.example' }), { status: 401, reason: undefined })
  const rivals = await Promise.all(
    ['a', 'b', 'a', 'b'].map((body) => post(collector, body, { message: 'B'.repeat(16) })),
  )
  assert.equal(rivals.map(({ reason }) => reason).sort(), ['conflict', 'conflict', 'duplicate', 'stored'])
  await collector.stop()
  assert.match(collector.stderr, `--receiver=${site.receiver.key}`)
  assert.equal(
    collector.stored().map(({ receipt }) => readReceipt(b64(receipt)).chain),
    [stored.chain, stored.chain],
  )
})

test('a frame is known by its first byte, and with no key it alone gets a receipt, of zeros', async () => {
  const collector = await serve(['--zone', site.zone])
  const url = `${collector.url}/a?b`
  const postFrame = async (body, message) => {
    const init = {
      method: 'POST',
      headers: { 'Content-Type': 'text/plain' },
      body: await signFrame(agent, { url, body, message }),
    }
    const response = await fetch(url, init)
    assert.is(response.headers.get('content-type'), 'application/vnd.saip.receipt')
    return { status: response.status, ...readReceipt(new Uint8Array(await response.arrayBuffer())) }
  }
  const message = 'A'.repeat(16)
  includes(await postFrame('21.5', message), {
    status: 200,
    reason: 'stored',
    chain: NO_CHAIN,
    signature: new Uint8Array(64),
  })
  includes(await postFrame('x'.repeat(500_000)), { status: 200, reason: 'stored' })
  includes(await postFrame('other', message), { status: 409, reason: 'conflict' })
  includes(await post(collector, 'other', { message }), { status: 200, reason: undefined })
  includes(await fetch(url, { method: 'POST', body: 'plain' }), { status: 401 })
  await collector.stop()
  includes(collector.stored()[0], { body: '21.5', path: '/a?b', receipt: undefined })
  includes(await saip(['verify', '--log', collector.out]), { status: 0 })
})

test('`saip sign --frame` makes one, and `saip verify` explains it in each form that it comes in', async () => {
  const [url, file] = ['https://ingest.acme.example/a', join(tempDir(), 'frame')]
  await output('sh', [
    '-c',
    '"$0" "$1" sign POST "$2" --frame --data 21.5 --dir "$3" > "$4"',
    process.execPath,
    SAIP,
    url,
    site.dir,
    file,
  ])
  const frame = readFileSync(file)
  const verify = (target, input, flag = '--frame') =>
    saip(['verify', 'POST', target, flag, '-', '--zone', site.zone], { input })
  const texts = [
    `boot\r\nSAIP>${frame.toString('base64url')}\r\n`,
    frame.toString('base64'),
    frame.toString('hex').toUpperCase().replace(/../g, '$& '),
  ]
  for (const input of [frame, ...texts])
    assert.match(
      (await verify(url, input)).stdout,
      /^Verified.*frame +284 bytes, with a rolling key, a MAC.*4 bytes: "21.5"\nSAIP: id=/s,
    )
  includes(await verify(url, frame, '--data-file'), { status: 0 })
  assert.match((await verify('https://other.example/a', frame)).stdout, /wrong-audience.*other.example/s)
  assert.match((await verify(url, frame.subarray(0, 100))).stdout, /malformed.*end inside rcert/s)
  includes(await verify(url, 'not a frame!'), { status: 2 })
})

test('one chain goes on through stops, kills, rotation under any name, a lost note, and a new key', async () => {
  const [out, next] = [join(tempDir(), 'out.jsonl'), await makeReceiver()]
  const files = [out]
  const rotate = async (name, compress) => {
    renameSync(out, `${out}${name}`)
    if (compress) await output('gzip', [`${out}${name}`])
    files.push(`${out}${name}${compress ? '.gz' : ''}`)
  }
  const loseNote = () => rmSync(join(dirname(out), '.out.jsonl.chain'))
  const runs = [
    ['SIGTERM', () => rotate('-20261218', true)],
    ['SIGKILL', () => rotate('.old', true)],
    ['SIGKILL', loseNote],
    ['SIGKILL', () => rotate('.1', true).then(loseNote)],
    ['SIGTERM', () => rotate('-20261219', true).then(loseNote)],
    ['SIGTERM', () => {}],
  ]
  for (const [signal, between] of runs) {
    const collector = await site.collect([], out)
    await Promise.all(Array.from({ length: 5 }, () => post(collector)))
    await collector.stop(signal)
    await between()
  }
  const collector = await serve(['--zone', site.zone, '--receipt-dir', next.dir], out)
  await post(collector)
  await rotate('.live')
  await post(collector)
  await collector.stop()
  const chains = await audit(files, [next.key, site.receiver.key])
  assert.equal(
    chains.map(({ receipts, after }) => [receipts, after]),
    [[32, undefined]],
  )
})

test('where it cannot know what it last wrote it starts a new chain, and a tail cut while it was down shows', async () => {
  const out = join(tempDir(), 'out')
  const note = join(dirname(out), '.out.chain')
  const run = async (signal) => {
    const collector = await site.collect([], out)
    await post(collector).then(() => post(collector))
    await collector.stop(signal)
  }
  await run('SIGKILL')
  writeFileSync(note, readFileSync(note, 'utf8').replace(/"during":"[^"]*"/, '"during":"another boot"'))
  renameSync(out, `${out}.old`)
  await run('SIGTERM')
  assert.is((await audit([out, `${out}.old`])).length, 2)
  writeFileSync(out, readFileSync(out, 'utf8').replace(/.*\n$/, ''))
  await run('SIGTERM')
  assert.match(
    (await saip(['verify', '--log', out, `--receiver=${site.receiver.key}`])).stdout,
    /^Line 2: A line before it was removed/,
  )
})

const refusedStart = (out) =>
  saip([
    'serve',
    '--listen',
    '127.0.0.1:0',
    '--zone',
    site.zone,
    '--receipt-dir',
    site.receiver.dir,
    '--out',
    out,
  ])

test('a log with receipts has one collector, under whatever name, and its neighbour another', async () => {
  const first = await site.collect()
  const link = join(tempDir(), 'link')
  symlinkSync(first.out, link)
  await post(first)
  for (const out of [first.out, link]) {
    const { status, stderr } = await refusedStart(out)
    assert.ok(status === 1 && /Another collector.*another --out.*SAIP_LOCKED/.test(stderr), stderr)
  }
  await (await site.collect([], `${first.out}-other`)).stop()
  await post(first)
  await first.stop('SIGKILL')
  const second = await site.collect([], first.out)
  await post(second)
  await second.stop()
  assert.equal(
    (await audit([first.out])).map(({ receipts }) => receipts),
    [3],
  )
})

test("nothing is accepted into a pipe, even one that takes the log's place", async () => {
  const collector = await site.collect()
  rmSync(collector.out)
  await output('mkfifo', [collector.out])
  includes(await post(collector), { status: 503, reason: 'store-unavailable' })
  await collector.stop()
  assert.match((await refusedStart(collector.out)).stderr, /not a regular file.*SAIP_BAD_OPTION/s)
})

test('a frame that is too large gets its receipt if all of it was read', async () => {
  const collector = await site.collect(['--max-body', '100'])
  const url = `${collector.url}/a`
  const send = async (size) =>
    fetch(url, { method: 'POST', body: await signFrame(agent, { url, body: 'x'.repeat(size) }) })
  const [near, far] = [await send(101), await send(1000)]
  assert.equal([near.status, far.status, far.headers.get('saip-receipt')], [413, 413, null])
  includes(readReceipt(new Uint8Array(await near.arrayBuffer())), { reason: 'too-large', accepted: false })
  await collector.stop()
  assert.equal(collector.stored(), [])
})

test('on a full disk nothing is accepted that is not stored, and the chain does not fork', async () => {
  const disk = await smallDisk(64)
  const [out, filler] = [join(disk.path, 'out'), join(disk.path, 'filler')]
  writeFileSync(filler, Buffer.alloc(40_000))
  const collector = await site.collect([], out)
  const answers = []
  const postRounds = async (rounds, size) => {
    for (let round = 0; round < rounds; round++)
      answers.push(...(await Promise.all(Array.from({ length: size }, () => post(collector)))))
    return answers.at(-1)
  }
  await postRounds(8, 5)
  // Lines that share a write fail together, which can leave room for up to four that come alone.
  includes(await postRounds(5, 1), { status: 503, reason: 'store-unavailable' })
  rmSync(filler)
  includes(await postRounds(2, 5), { status: 200 })
  await collector.stop()
  const accepted = answers.filter((answer) => answer.accepted).map(({ message }) => message)
  assert.equal(
    collector
      .stored()
      .map(({ message }) => message)
      .sort(),
    accepted.sort(),
  )
  assert.equal(
    (await audit([out])).map(({ receipts }) => receipts),
    [accepted.length],
  )
  await disk.stop()
})

test('collectors on one Redis know a duplicate from a conflict, and accept no body that they cannot vouch for', async () => {
  const redis = await startRedis({ cluster: true })
  const shared = ['--redis', redis.url, '--redis-cluster']
  const [one, two, plain] = await Promise.all([
    site.collect(shared),
    site.collect(shared),
    serve(['--zone', site.zone, ...shared]),
  ])
  const [known, vague] = [{ message: 'A'.repeat(16) }, { message: 'B'.repeat(16) }]
  await post(one, 'a', known)
  includes(await post(two, 'a', known), { reason: 'duplicate' })
  includes(await post(two, 'b', known), { reason: 'conflict' })
  await post(plain, 'a', vague)
  includes(await post(two, 'b', vague), { reason: 'stored' })
  await Promise.all([one, two, plain, redis].map((program) => program.stop()))
  assert.is((await audit([one.out, two.out])).length, 2)
})

test.run()
