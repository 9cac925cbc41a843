import {
  appendFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Checkpoint } from '../../dist/collector/stores/file/checkpoint.js'
import { root, tempDir } from '../support/basics.js'
import { lineOf, openFileStore, reading } from '../support/file-store.js'
import { output, start } from '../support/processes.js'
import { smallDisk } from '../support/small-disk.js'

const [OLD, NEW] = ['duplicate', 'stored']
const newLog = () => join(tempDir(), 'readings.jsonl')
const checkpointOf = (out) => join(dirname(out), '.readings.jsonl.state/checkpoint')
const range = (from, count) => Array.from({ length: count }, (_, i) => from + i)

/** One run of a store, which must warn of nothing but what is expected. */
const runWith = async (out, numbers, warning = /^$/) => {
  const store = await openFileStore(out)
  const outcomes = await store.outcomes(...numbers).finally(() => store.close())
  assert.match(store.warnings.join('\n'), warning)
  return outcomes
}

/** Leaves the files as a kill does that comes after the line of `last` is written, and before the checkpoint is. */
const killWith = async (out, numbers, last) => {
  const store = await openFileStore(out)
  await store.outcomes(...numbers)
  const before = readFileSync(checkpointOf(out))
  await store.outcomes(last)
  await store.close()
  writeFileSync(checkpointOf(out), before)
}

const logrotate = (out, config) => {
  const file = join(tempDir(), 'logrotate.conf')
  writeFileSync(file, config.replaceAll('/var/lib/saip', dirname(out)), { mode: 0o644 })
  return output('logrotate', ['--force', '--state', `${file}.status`, file])
}

const SHIPPED = readFileSync(join(root, 'targets/collector/logrotate.conf'), 'utf8').replace(
  'su saip saip',
  `su ${(await output('id', ['-un'])).trim()} ${(await output('id', ['-gn'])).trim()}`,
)

for (const directives of [
  'compress',
  'dateext',
  'dateext,compress,create',
  'dateext,dateformat -%Y-%m-%d,extension .jsonl,compress',
  'compress,delaycompress',
  'copytruncate',
  'copytruncate,compress',
  'olddir old,createolddir,compress',
]) {
  test(`a retry is known after a kill and logrotate with ${directives}, and with the checkpoint lost`, async () => {
    const out = newLog()
    await killWith(out, [1, 2], 3)
    await logrotate(out, `/var/lib/saip/readings.jsonl {\nrotate 5\n${directives.replaceAll(',', '\n')}\n}\n`)
    assert.equal(await runWith(out, [1, 2, 3, 4]), [OLD, OLD, OLD, NEW])
    rmSync(checkpointOf(out))
    assert.equal(await runWith(out, [1, 2, 3, 4, 5]), [OLD, OLD, OLD, OLD, NEW])
  })
}

test('the shipped logrotate file rotates a log that is in use, and packs it the next time', async () => {
  const out = newLog()
  const store = await openFileStore(out)
  await store.outcomes(1)
  await logrotate(out, SHIPPED)
  const [dated] = readdirSync(dirname(out)).filter((name) => /^readings\.jsonl-\d{8}$/.test(name))
  renameSync(join(dirname(out), dated), `${out}-20200101`)
  assert.equal(await store.outcomes(1, 2), [OLD, NEW])
  await logrotate(out, SHIPPED)
  await store.outcomes(3)
  await store.close()
  assert.equal(
    [statSync(`${out}-20200101.gz`).isFile(), readFileSync(out, 'utf8').match(/"message":"\d+"/g)],
    [true, ['"message":"0000000000000003"']],
  )
  rmSync(checkpointOf(out))
  assert.equal(await runWith(out, [1, 2, 3]), [OLD, OLD, OLD])
})

test('messages are known when their logs are gone, with their digests, and after copytruncate while it runs', async () => {
  const out = newLog()
  const first = await openFileStore(out)
  await first.outcomes(1, 2)
  truncateSync(out)
  await first.outcomes(3)
  await first.close()
  assert.equal(await runWith(out, [1, 3]), [OLD, OLD])
  rmSync(out)
  const store = await openFileStore(out)
  const outcomeOf = async (digest) => (await store.put(...reading(1, { digest }), {})).outcome
  assert.equal([await outcomeOf('D'.repeat(43)), await outcomeOf(`${'D'.repeat(21)}E`)], [OLD, 'conflict'])
  await store.close()
})

test('a start reads the log only from its mark', async () => {
  const out = newLog()
  await runWith(out, [1, 2, 3])
  writeFileSync(out, readFileSync(out, 'utf8').replaceAll('0000000000000002', '0000000000000008'))
  appendFileSync(out, `${lineOf(4)}{"torn`)
  assert.equal(await runWith(out, [2, 4, 8]), [OLD, OLD, NEW])
  assert.equal(await runWith(out, [8]), [OLD])
})

test('a message whose line was cut from the log is stored again', async () => {
  const out = newLog()
  await runWith(out, [1, 2])
  truncateSync(out, statSync(out).size - 10)
  assert.equal(await runWith(out, [1, 2], /cut short or edited/), [OLD, NEW])
})

test('whichever byte of the checkpoint is wrong, and wherever it ends, it knows the same messages', async () => {
  const out = newLog()
  await runWith(out, [1, 2])
  const [whole, log] = [readFileSync(checkpointOf(out)), readFileSync(out)]
  const flipped = (at) => whole.map((byte, i) => (i === at ? byte ^ 1 : byte))
  const damaged = [0, 40, 300, 512, 530, whole.length - 1].flatMap((at) => [
    flipped(at),
    whole.subarray(0, at),
  ])
  for (const bytes of damaged) {
    writeFileSync(checkpointOf(out), bytes)
    writeFileSync(out, log)
    assert.equal(await runWith(out, [1, 2, 3], /^$|damaged.*being rebuilt/), [OLD, OLD, NEW])
  }
})

test('after a power cut that lost its last records, it goes on from those that were synced', async () => {
  const out = newLog()
  await runWith(out, [1])
  rmSync(out)
  const store = await openFileStore(out)
  await store.outcomes(2, 3)
  const unsynced = readFileSync(checkpointOf(out))
  await store.close()
  writeFileSync(checkpointOf(out), unsynced.subarray(0, -40))
  assert.equal(await runWith(out, [1, 2, 3]), [OLD, OLD, OLD])
})

test("a rebuild follows a link to olddir, outlasts a bad archive, and leaves other collectors' logs alone", async () => {
  const [out, far] = [newLog(), tempDir()]
  const beside = (name) => join(dirname(out), name)
  symlinkSync(far, beside('old'))
  writeFileSync(join(far, 'readings.jsonl.7.gz'), gzipSync(`\ufeff${lineOf(1).trim()}\r\n`))
  writeFileSync(`${out}.2.gz`, gzipSync(lineOf(2)).subarray(0, 20))
  writeFileSync(beside('readings-2.jsonl'), lineOf(3))
  mkdirSync(beside('other'))
  for (const name of ['readings.jsonl', 'readings.jsonl.1']) writeFileSync(beside(`other/${name}`), lineOf(4))
  const outcomes = await runWith(out, [1, 2, 3, 4], /^Cannot read .*2\.gz.*may be stored again$/)
  assert.equal(outcomes, [OLD, NEW, NEW, NEW])
})

test('a line of any length is known, and a long run of junk is passed over', async () => {
  const out = newLog()
  const body = '","encoding":"é'.repeat(400_000)
  writeFileSync(out, `${'\0'.repeat(6e6)}\n${lineOf(1, { body })}${lineOf(2, { body })}`)
  for (let runs = 0; runs < 2; runs++) {
    const store = await openFileStore(out)
    for (const n of [1, 2]) assert.is((await store.put(...reading(n), {})).outcome, OLD)
    await store.close()
    assert.equal(store.warnings, [])
  }
})

test('a second collector on the same file keeps no checkpoint, and the next start knows its lines', async () => {
  const out = newLog()
  const [first, second] = [await openFileStore(out), await openFileStore(out)]
  assert.match(second.warnings[0], /Another process.*keeps no checkpoint/)
  for (const [n, store] of [first, second, first].entries()) await store.outcomes(n)
  await Promise.all([first.close(), second.close()])
  assert.equal(await runWith(out, [0, 1, 2]), [OLD, OLD, OLD])
})

test('with no folder of its own it reads the logs, and beside a pipe it leaves nothing', async () => {
  const out = newLog()
  writeFileSync(dirname(checkpointOf(out)), '')
  for (const outcome of [NEW, OLD]) assert.equal(await runWith(out, [1], /keeps no checkpoint/), [outcome])

  const pipe = newLog()
  await output('mkfifo', [pipe])
  const reader = start('cat', [pipe])
  assert.equal(await runWith(pipe, [1, 1]), [NEW, OLD])
  assert.is((await reader.ended).stdout.split('\n').length, 2)
  assert.equal(readdirSync(dirname(pipe)), ['readings.jsonl'])
})

test('a full disk stops neither a start nor a duplicate, and what failed is not taken for stored', async () => {
  const disk = await smallDisk(64)
  const [out, filler] = [join(disk.path, 'readings.jsonl'), join(disk.path, 'filler')]
  await runWith(out, [1])
  rmSync(checkpointOf(out))
  assert.throws(() => writeFileSync(filler, Buffer.alloc(70_000)), /ENOSPC/)
  const store = await openFileStore(out)
  assert.match(store.warnings[0], /checkpoint: the disk is full/)
  assert.equal(await store.outcomes(1, 2), [OLD, NEW])
  assert.match(await store.outcomes(...range(3, 50)).catch(({ message }) => message), 'the disk is full')
  rmSync(filler)
  await store.close()
  rmSync(out)
  assert.equal(await runWith(out, [1, 2, 3]), [OLD, OLD, NEW])
  await disk.stop()
})

test('with Redis, a start tells it again of at least the last 1,000 messages, and not of all', async () => {
  const [out, finished] = [newLog(), new Set()]
  const claims = { claim: async () => 'ours', finish: async (_, message) => void finished.add(+message) }
  const store = await openFileStore(out, { claims })
  for (let from = 0; from < 3500; from += 250) await store.outcomes(...range(from, 250))
  await store.close()
  finished.clear()
  await (await openFileStore(out, { claims })).close()
  assert.equal([range(2500, 1000).every((n) => finished.has(n)), finished.has(0)], [true, false])
})

test('at its limit it keeps the latest of each device, in a file that stays small', async () => {
  const path = join(tempDir(), 'checkpoint')
  const open = () => new Checkpoint(path, 100, assert.unreachable)
  const fill = async (messages) => {
    const checkpoint = open()
    for (const [n, message] of messages.entries()) {
      checkpoint.add(checkpoint.recordOf(...message, ''))
      if (n % 7 === 0) checkpoint.save({ time: n })
    }
    await checkpoint.close({ time: 0 })
  }
  const knows = async (...messages) => {
    const checkpoint = open()
    const found = messages.map((message) => !!checkpoint.find(checkpoint.recordOf(...message, '')))
    await checkpoint.close()
    return found
  }
  await fill([['quiet', 'only'], ...range(0, 400).map((n) => ['busy', n])])
  assert.equal(await knows(['quiet', 'only'], ['busy', 375], ['busy', 399], ['busy', 0]), [
    true,
    true,
    true,
    false,
  ])
  await fill(range(0, 300).map((n) => [`device-${n}`, 'only']))
  assert.equal(await knows(['device-250', 'only'], ['device-0', 'only']), [true, false])
  assert.ok(statSync(path).size <= 512 + 100 * 36)
})

test('a copy of the folder opens with no rebuild', async () => {
  const [out, copy] = [newLog(), newLog()]
  await runWith(out, [1])
  rmSync(out)
  await runWith(out, [2])
  cpSync(dirname(out), dirname(copy), { recursive: true })
  assert.equal(await runWith(copy, [1, 2]), [OLD, OLD])
})

test.run()
