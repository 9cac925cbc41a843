import { createPublicKey, generateKeyPairSync } from 'node:crypto'
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createIdentity, openAgent, readIdentity } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes, tempDir } from '../support/basics.js'
import { AUDIENCE, ID, INTENT, NAME, verifierFor } from '../support/device.js'
import { run, SAIP } from '../support/processes.js'

const snapshot = (dir) =>
  Object.fromEntries(readdirSync(dir).map((file) => [file, readFileSync(join(dir, file), 'latin1')]))

const made = async () => {
  const dir = join(tempDir(), 'a', 'b')
  const identity = await createIdentity({ dir, id: ID, intent: INTENT })
  const file = join(dir, 'identity.json')
  return { ...identity, dir, file, keyFile: join(dir, JSON.parse(readFileSync(file)).key.file) }
}

const signsAsClass3 = async (dir) => {
  const headers = await (await openAgent({ dir })).sign({ url: `https://${AUDIENCE}/telemetry/a` })
  const verifier = verifierFor((await readIdentity({ dir })).record)
  includes(await verifier.verify({ method: 'GET', path: '/telemetry/a', headers }), { class: 3, id: ID })
}

test('a new folder is private and versioned, and other tools can read its key', async () => {
  const umask = process.umask(0)
  const { dir, file, keyFile, name, record } = await made().finally(() => process.umask(umask))
  assert.equal(
    [dir, file, keyFile].map((path) => statSync(path).mode & 0o777),
    [0o700, 0o600, 0o600],
  )
  assert.is(readdirSync(dir).length, 2)
  assert.is(JSON.parse(readFileSync(file)).version, 1)
  assert.is(name, NAME)
  assert.match(record, `pk=${createPublicKey(readFileSync(keyFile)).export({ format: 'jwk' }).x};`)
  await signsAsClass3(dir)
})

test('an identity is never overwritten, not even a damaged one', async () => {
  const { dir, file } = await made()
  for (const damage of [() => {}, () => writeFileSync(file, '')]) {
    damage()
    const before = snapshot(dir)
    await failsWith('SAIP_IDENTITY_EXISTS', () => createIdentity({ dir, id: 'other.acme.example' }))
    assert.equal(snapshot(dir), before)
  }
})

test('of ten inits at once, one wins and the rest leave nothing', async () => {
  const dir = tempDir()
  const results = await Promise.allSettled(Array.from({ length: 10 }, () => createIdentity({ dir, id: ID })))
  assert.equal(
    results.flatMap(({ value }) => value ?? []),
    [await readIdentity({ dir })],
  )
  assert.is(results.filter(({ reason }) => reason?.code === 'SAIP_IDENTITY_EXISTS').length, 9)
  assert.is(readdirSync(dir).length, 2)
  await signsAsClass3(dir)
})

test('bad settings write nothing', async () => {
  const parent = tempDir()
  const dir = join(parent, 'new')
  await failsWith('SAIP_BAD_ID', () => createIdentity({ dir, id: 'Sensor' }))
  await failsWith('SAIP_BAD_RECORD', () => createIdentity({ dir, id: ID, intent: { rate: 'fast' } }))
  await failsWith('SAIP_BAD_OPTION', () => createIdentity({ dir, id: ID, key: 'cloud' }))
  await failsWith('SAIP_NO_IDENTITY', () => openAgent({ dir }), /saip init/)
  assert.equal(readdirSync(parent), [])
})

test('a damaged key is an error that leaves the folder alone and shows no secret', async () => {
  const { dir, keyFile } = await made()
  const pem = readFileSync(keyFile, 'utf8')
  const secret = pem.split('\n')[1].slice(24, 36)
  const flipped = pem.slice(0, 80) + (pem[80] === 'A' ? 'B' : 'A') + pem.slice(81)
  const rsaLike = generateKeyPairSync('x25519').privateKey.export({ type: 'pkcs8', format: 'pem' })
  const damages = [
    ['', /empty/],
    [pem.slice(0, 80)],
    [Buffer.alloc(119)],
    [rsaLike],
    [flipped, /damaged/, 'SAIP_KEY_MISMATCH'],
  ]
  for (const [content, message, code = 'SAIP_BAD_KEY'] of damages) {
    writeFileSync(keyFile, content)
    const before = snapshot(dir)
    const error = await failsWith(code, () => openAgent({ dir }), message)
    assert.not.match(error.stack, secret)
    await failsWith('SAIP_IDENTITY_EXISTS', () => createIdentity({ dir, id: ID }))
    assert.equal(snapshot(dir), before)
  }
  rmSync(keyFile)
  await failsWith('SAIP_BAD_KEY', () => openAgent({ dir }), /does not exist/)
  mkdirSync(keyFile)
  await failsWith('SAIP_BAD_KEY', () => openAgent({ dir }), /is a folder/)
})

test('a key that may not be read is an error that says so', async () => {
  const { dir, file, keyFile } = await made()
  for (const up of ['.', '..', '../..', '../../..']) chmodSync(join(dir, up), 0o755)
  chmodSync(file, 0o644)
  chmodSync(keyFile, 0)
  const asRoot = process.geteuid() === 0
  if (asRoot) process.seteuid(65534)
  await failsWith('SAIP_BAD_KEY', () => openAgent({ dir, backend: 'node' }), /permission/).finally(
    () => asRoot && process.seteuid(0),
  )
})

test('a damaged or newer identity.json is named as such', async () => {
  const { dir, file } = await made()
  const good = JSON.parse(readFileSync(file))
  const changes = [
    { version: undefined },
    { id: 'X' },
    { record: 'v=saip1' },
    { record: 1 },
    { key: { type: 'software', file: '../k' } },
  ]
  for (const text of ['', '{', 'null', ...changes.map((change) => JSON.stringify({ ...good, ...change }))]) {
    writeFileSync(file, text)
    await failsWith('SAIP_BAD_IDENTITY', () => openAgent({ dir }))
  }
  writeFileSync(file, JSON.stringify({ ...good, version: 2 }))
  await failsWith('SAIP_NEWER_FORMAT', () => openAgent({ dir }), /Upgrade/)
})

test('files that went through a Windows editor still open', async () => {
  const { dir, file, keyFile } = await made()
  writeFileSync(file, `\ufeff${readFileSync(file, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le')
  writeFileSync(keyFile, `\ufeff${readFileSync(keyFile, 'utf8').replaceAll('\n', '\r\n')}`)
  await signsAsClass3(dir)
})

/** One worker thread, since strace counts a call's occurrences for each thread. */
const tracedInit = (dir, ...options) =>
  run('strace', ['-f', '-qq', ...options, process.execPath, SAIP, 'init', '--id', ID, '--dir', dir], {
    env: { UV_THREADPOOL_SIZE: '1', UV_USE_IO_URING: '0' },
  })

test('each file is synced before it gets its name, and each name before the next file', async () => {
  const dir = tempDir()
  const { stderr } = await tracedInit(dir, '-y', '-e', 'trace=fsync,link,linkat')
  const calls = [...stderr.matchAll(/(fsync|link)(?:at)?\((.*)/g)].map(
    ([, call, args]) => `${call} ${/master|identity/.exec(args.replaceAll(dir, '')) ?? 'folder'}`,
  )
  assert.equal(calls, [
    'fsync master',
    'link master',
    'fsync folder',
    'fsync identity',
    'link identity',
    'fsync folder',
  ])
})

test('a kill or a full disk at any step of init leaves a whole identity, or room for one', async () => {
  const outcomes = new Set()
  for (const fault of ['signal=KILL', 'error=ENOSPC']) {
    for (const when of [1, 2, 3, 4]) {
      const dir = tempDir()
      const { status, stderr } = await tracedInit(
        dir,
        '-e',
        'trace=fsync',
        '-e',
        `inject=fsync:${fault}:when=${when}`,
      )
      assert.is.not(status, 0)
      if (fault.startsWith('error')) assert.match(stderr, /the disk is full/)
      outcomes.add(
        await createIdentity({ dir, id: ID }).then(
          () => 'made anew',
          (error) => error.code,
        ),
      )
      await signsAsClass3(dir)
    }
  }
  assert.equal([...outcomes], ['made anew', 'SAIP_IDENTITY_EXISTS'])
})

test("the key never passes through Buffer's shared pool, which any small Buffer exposes", async () => {
  const pools = [Buffer.from('a').buffer]
  const { dir, keyFile } = await made()
  pools.push(Buffer.from('a').buffer)
  await openAgent({ dir })
  pools.push(Buffer.from('a').buffer)
  const seen = pools.map((pool) => Buffer.from(pool).toString('latin1')).join()
  const line = readFileSync(keyFile, 'utf8').split('\n')[1]
  assert.not(seen.includes(line) || seen.includes(atob(line).slice(16)))
})

test.run()
