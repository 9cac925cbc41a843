import { execFileSync } from 'node:child_process'
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { readRecord, vmac } from 'saip-agent'
import { createIdentity } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { GLUE, STRICT } from '../../scripts/glue.js'
import { b64, hex, includes, sha256, tempDir, vectors } from '../support/basics.js'
import { startBoard, stopBoards } from '../support/c-agent.js'
import { AUDIENCE, ID, p256Key, recordOf, verifierFor } from '../support/device.js'
import { output, saip } from '../support/processes.js'
import { makeReceiver } from '../support/receipts.js'

const ENTROPY = Buffer.concat([sha256('secret'), sha256('seed')])
const path = '/telemetry/submit'

const enrol = (
  board,
  { id = ID, intent, entropy = ENTROPY, key, mac, withoutMac = false, capacity = 1024 } = {},
) => board.result('enrol', id, intent, entropy, key, mac, withoutMac, undefined, capacity)

const signsAs = async (board, record, options) => {
  assert.is(await board.boot({ ...options, time: Math.floor(Date.now() / 1000) }), 'OK')
  const { bytes: frame } = await board.sign({ audience: AUDIENCE, path, body: '21.5' })
  includes(await verifierFor(record).verify({ method: 'POST', path, headers: {}, frame }), {
    class: 3,
    id: ID,
  })
}

const exported = async (name, ...args) => {
  const out = join(tempDir(), name)
  const { status, stdout, stderr } = await saip(['firmware', '--out', out, ...args])
  assert.is(status, 0, stderr)
  return { out, bytes: readFileSync(out), said: stdout + stderr }
}

test.after.each(stopBoards)

test('a board makes its own key, and prints the line that `saip provision -` takes', async () => {
  const element = p256Key()
  const mac = hex('b827eb4a3c11')
  for (const [enrolment, options] of [
    [{ intent: 'aloi=iot; aloi-scope=/telemetry/*; aloi-ua=Acme "1\\2"; aloi-rate=60/min' }],
    [{ withoutMac: true }],
    [{ mac }, { mac }],
    [{ key: element.publicKey }, { sign: element.sign }],
  ]) {
    const board = startBoard()
    const { length } = await enrol(board, { ...enrolment, capacity: 0 })
    const image = await enrol(board, { ...enrolment, capacity: length })
    assert.is(await board.status('image', image.bytes), 'OK')
    const { text: line } = await board.result('provision', (await board.result('provision', 0)).length)
    for (const secret of [ENTROPY.subarray(0, 30), ENTROPY.subarray(32, 62)])
      assert.not.match(line, secret.toString('base64url'))
    const { status, stdout, stderr } = await saip(['provision', '-', '--format', 'json'], { input: line })
    assert.is(status, 0, stderr)
    const [published] = [JSON.parse(stdout)].flat()
    if (!enrolment.intent) await signsAs(board, published.txt, options)
    assert.is(published.txt, JSON.parse(line).txt)
  }
})

test("its V-MACs are the vectors'", async () => {
  const board = startBoard()
  for (const { pk, mac } of vectors.vmac) {
    const [, , record] = await board.call('image', (await enrol(board, { key: b64(pk) })).bytes)
    assert.is(readRecord(`${record}`).mac, mac)
    assert.is(vmac(b64(pk), sha256), mac)
  }
})

test('it makes no key from a generator that is off, or for a bad id or intent', async () => {
  const board = startBoard()
  assert.is((await enrol(board, { entropy: Buffer.alloc(64) })).status, 'BAD_CONFIG')
  assert.is((await enrol(board, { entropy: Buffer.alloc(64, 'word') })).status, 'BAD_CONFIG')
  for (const wrong of [
    { id: 'a"b.example' },
    { intent: 'aloi-rate=often' },
    { intent: 'aloi=a\nb' },
    { key: Buffer.alloc(20) },
  ])
    assert.is((await enrol(board, wrong)).status, 'BAD_IDENTITY', JSON.stringify(wrong))
})

test('`saip firmware` writes an image that signs, and any damage to it is noticed', async () => {
  const [dir, receiver, board] = [tempDir(), await makeReceiver(), startBoard()]
  const { record } = await createIdentity({ dir, id: ID })
  const { out, bytes, said } = await exported('saip.img', '--dir', dir, '--receiver', receiver.record)
  assert.is(statSync(out).mode & 0o777, 0o600)
  assert.is(said, `Wrote ${ID} to ${out}. It is secret: keep it out of version control.\n`)
  assert.equal(bytes.subarray(76, 108), b64(receiver.key))
  assert.is(await board.status('image', Buffer.concat([bytes, Buffer.alloc(100, 0xff)])), 'OK')
  await signsAs(board, record)

  for (let at = 0; at < bytes.length; at++) {
    const damaged = Buffer.from(bytes)
    damaged[at] ^= 2
    assert.is(await board.status('image', damaged), at === 4 ? 'OTHER_FORMAT' : 'BAD_IDENTITY')
    assert.is(await board.status('image', bytes.subarray(0, at)), 'BAD_IDENTITY')
  }
  assert.is(await board.status('image', Buffer.alloc(4096, 0xff)), 'BAD_IDENTITY')

  const again = await saip(['firmware', '--dir', dir, '--out', out])
  assert.not.equal(again.status, 0)
  assert.match(again.stderr, /exists, and was left as it is/)
  assert.equal(readFileSync(out), bytes)
  const second = await exported('saip.img', '--dir', dir)
  assert.not.equal(second.bytes.subarray(12, 44), bytes.subarray(12, 44))
  assert.match(second.said, /believes any receipt/)
})

test('its C file keeps any text as text, in C and in C++', async () => {
  const record = `${recordOf(p256Key())}; aloi-ua=${'a "*/ \\ ??/ \t1'.repeat(20)}`
  const { out } = await exported('saip_device.c', '--id', ID, '--record', record)
  const cwd = tempDir()
  writeFileSync(
    join(cwd, 'main.c'),
    '#include "saip.h"\n#include <stdio.h>\nextern const saip_identity saip_device;\nint main(void) { return printf("%s %d", saip_device.record, !saip_device.seed) < 0; }\n',
  )
  for (const language of [STRICT, ['-x', 'c++', '-Wall', '-Werror']]) {
    execFileSync('gcc', [...language, '-I', GLUE, '-c', out, '-o', 'device.o'], { cwd })
    execFileSync('gcc', ['-I', GLUE, 'main.c', 'device.o'], { cwd })
    assert.is(await output(join(cwd, 'a.out'), []), `${record} 1`)
  }
})

test('it refuses what a board could not use', async () => {
  const record = recordOf(p256Key())
  for (const [args, pattern] of [
    [['--id', ID], /both --id and --record/],
    [['--id', 'Bad id', '--record', record], /SAIP_BAD_ID/],
    [['--id', ID, '--record', `${record}; aloi-ua=Küche`], /ASCII/],
    [['--id', ID, '--record', record, '--receiver', 'nonsense'], /Ed25519 public key/],
  ]) {
    const { status, stderr } = await saip(['firmware', '--out', join(tempDir(), 'a.c'), ...args])
    assert.not.equal(status, 0)
    assert.match(stderr, pattern)
  }
})

test.run()
