import { createPublicKey, verify } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { openHandleSigner } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readSignerOptions } from '../../dist/cli/flags/handles.js'
import { dnsRecords } from '../../dist/dns/resolver.js'
import { isHandle, readKeyName, readSignature, recordNameOf } from '../../dist/provenance/handles/handle.js'
import { handleZoneLine } from '../../dist/provenance/handles/record.js'
import { checkSignature, handleResolver } from '../../dist/provenance/handles/resolver.js'
import { openSignerFor } from '../../dist/provenance/handles/signer.js'
import { BACKENDS, failsWith, includes, tempDir } from '../support/basics.js'
import { newRepository } from '../support/git.js'
import { handleRecords, sshAgent, testHandle } from '../support/handles.js'
import { mockDns } from '../support/mock-dns.js'
import { output } from '../support/processes.js'
import { startKnot, startUnbound } from '../support/real-dns.js'

const ana = testHandle('~ana.example')
const second = testHandle('~ana.example', { seedText: 'second' })
const MESSAGE = Buffer.alloc(20, 7)

const withParams = (who, params) => ({ name: who.name, txt: `${who.txt}; ${params}` })
const keyless = (params) => ({ name: ana.name, txt: `v=alter1; h=~ana.example; ${params}` })
const resolve = (handle, entries, options) =>
  handleResolver({ records: handleRecords(...entries), ...options }).resolve(handle)
const verdictOn = async (who, keyId, entries, options) =>
  checkSignature(await resolve(who.handle, entries, options), keyId, MESSAGE, await who.sign(MESSAGE))
const signsAs = async (who, signer) =>
  assert.ok(verify(null, MESSAGE, createPublicKey(who.privateKey), await signer.sign(MESSAGE)))

test('handles, key ids and signatures have exactly the grammar of the draft', async () => {
  const label = 'a'.repeat(63)
  for (const good of ['~a', '~A_b-9.c', `~${label}`, `~${label}.bot`, `~${label}.speaking`])
    assert.ok(isHandle(good), good)
  for (const bad of ['a', '~', `~${label}a`, '~a b', '~é', '~a\n', '~\u212a'])
    assert.not.ok(isHandle(bad), bad)
  assert.equal(readKeyName('did:alter:~ana#k-1'), { handle: '~ana', keyId: 'k-1' })
  for (const bad of ['did:alter:~ana', 'did:alter:ana#k', 'did:alter:~ana#k.1', `did:alter:~ana#${label}aa`])
    assert.is(readKeyName(bad), undefined, bad)

  const value = ana.signature(MESSAGE)
  assert.equal(readSignature(value), await ana.sign(MESSAGE))
  for (const bad of [value.slice(0, -2), value.slice(8), `${value}\n`])
    assert.is(readSignature(bad), undefined)
  const spareBitSet = `${value.slice(0, -3)}${String.fromCharCode(value.at(-3).charCodeAt(0) + 1)}==`
  const resolved = await resolve(ana.handle, [ana])
  assert.is(checkSignature(resolved, 'k1', MESSAGE, readSignature(spareBitSet)).state, 'unverified')
})

test("a handle's zone is its own name, or the one given for handles with no dot", async () => {
  assert.is(recordNameOf('~Ana.Example.speaking', 'team.example'), '_alter.ana.example')
  assert.is(recordNameOf('~ci.bot', 'team.example'), '_alter.team.example')
  for (const nowhere of ['~ana', '~a..b', '~.a', '~a.']) assert.is(recordNameOf(nowhere), undefined)

  const [bo, cy] = ['~bo', '~cy'].map((handle) => testHandle(handle, { zone: 'team.example' }))
  includes(await verdictOn(bo, 'k1', [bo, cy], { handleZone: 'Team.Example.' }), {
    state: 'verified',
    key: bo.key,
  })
  assert.is(
    (await verdictOn({ ...cy, handle: '~BO' }, 'k1', [bo, cy], { handleZone: 'team.example' })).state,
    'unverified',
  )
  const lost = await verdictOn(bo, 'k1', [bo])
  assert.equal([lost.state, /--handle-zone/.test(lost.reason)], ['claimed', true])
  await failsWith('SAIP_BAD_OPTION', () => handleResolver({ handleZone: 'a b' }))
})

test('the tier comes from the record, then the ending, and with no record from the prefix', async () => {
  const tier = async (handle, ...params) =>
    (
      await resolve(
        handle,
        params.map((each) => testHandle(handle, { params: each })),
      )
    ).tier
  assert.is(await tier('~a.example', ''), 'sovereign')
  assert.is(await tier('~a.example', 'type=instrument'), 'instrument')
  assert.is(await tier('~a.example', 'type=sovereign', 'type=bot'), 'bot')
  assert.is(await tier('~a.example.bot', ''), 'bot')
  assert.is(await tier('~a.example.bot', 'type=sovereign'), 'sovereign')
  assert.is(await tier('~a.example.speaking'), 'speaking')
  assert.is(await tier('~claude-x.example'), 'instrument')
  assert.is(await tier('~claude-x.example', ''), 'sovereign')
  assert.is(await tier('~a.example'), undefined)
})

test('a key id picks the record, and a withdrawn key is withdrawn under every id', async () => {
  const [old, fresh] = [withParams(ana, 'kid=old'), withParams(second, 'kid=new; ilr=x; ts=1')]
  for (const [who, keyId, entries, state] of [
    [ana, 'old', [old, fresh], 'verified'],
    [second, 'new', [old, fresh], 'verified'],
    [ana, 'new', [old, fresh], 'unverified'],
    [ana, 'other', [old, fresh], 'claimed'],
    [ana, 'other', [second, ana], 'verified'],
    [ana, 'other', [ana, withParams(ana, 'kid=old; status=compromised')], 'unverified'],
    [ana, 'old', [old, fresh, keyless('kid=old; status=compromised')], 'unverified'],
    [second, 'new', [old, fresh, keyless('kid=old; status=compromised')], 'verified'],
    [second, 'new', [fresh, keyless('status=compromised')], 'unverified'],
    [ana, 'k', [withParams(ana, 'type=instrument')], 'claimed'],
    [ana, 'k', [withParams(ana, `pk=${second.key}`)], 'claimed'],
    [ana, 'k', [withParams(ana, 'type=person')], 'claimed'],
    [ana, 'k', Array.from({ length: 33 }, (_, i) => withParams(ana, `ts=${i}`)), 'claimed'],
  ])
    assert.is((await verdictOn(who, keyId, entries)).state, state, JSON.stringify([keyId, entries]))
})

test('a key for which anyone can sign is no key, on any backend', async () => {
  const neutral = Buffer.concat([Buffer.of(1), Buffer.alloc(31)])
  for (const backend of BACKENDS) {
    const resolved = await resolve(ana.handle, [keyless(`pk=ed25519:${neutral.toString('base64url')}`)], {
      backend,
    })
    const { state, reason } = checkSignature(
      resolved,
      'k',
      MESSAGE,
      Buffer.concat([neutral, Buffer.alloc(32)]),
    )
    assert.equal([state, /pk is/.test(reason)], ['claimed', true])
    assert.is((await verdictOn(ana, 'k', [ana], { backend })).state, 'verified')
  }
})

test("a mode's record gives its threshold and members, unless two disagree", async () => {
  const mode = keyless('type=mode; threshold=2/3; members=~A.example, ~b.example,~a.example')
  includes(await resolve(ana.handle, [mode]), {
    threshold: { numerator: 2, denominator: 3 },
    members: ['~a.example', '~b.example'],
  })
  const byUri = keyless('type=mode; threshold=1/1; members=https://ana.example/m')
  includes(await resolve(ana.handle, [byUri]), { members: undefined, membersUri: 'https://ana.example/m' })
  includes(await resolve(ana.handle, [mode, byUri]), { tier: 'mode', threshold: undefined })
  assert.is(
    (await resolve(ana.handle, [keyless('type=mode; threshold=0/3; members=~a')])).threshold,
    undefined,
  )
})

test('our line is served by a real server, and DNSSEC is reported and can be required', async () => {
  const own = testHandle('~acme.example')
  const knot = await startKnot([handleZoneLine({ handle: own.handle, publicKey: own.publicKey })])
  const unbound = await startUnbound(knot, await knot.trustAnchor())
  const ask = async ({ server }, requireDnssec) => {
    const resolved = await handleResolver({
      records: dnsRecords({ servers: [server] }),
      requireDnssec,
    }).resolve(own.handle)
    return [resolved.dnssec, checkSignature(resolved, 'k', MESSAGE, await own.sign(MESSAGE)).state]
  }
  assert.equal(await ask(unbound, true), [true, 'verified'])
  assert.equal(await ask(knot, false), [false, 'verified'])
  assert.equal(await ask(knot, true), [false, 'unverified'])
  await Promise.all([knot.stop(), unbound.stop()])
})

test('each name is asked for once, and DNS that fails is an error', async () => {
  const asked = []
  const records = (name) => asked.push(name) && { records: [], dnssec: false }
  const resolver = handleResolver({ records, handleZone: 'team.example' })
  await Promise.all(['~a', '~A', '~b', '~team.example.bot'].map(resolver.resolve))
  assert.equal(asked, ['_alter.team.example'])
  await failsWith('SAIP_TOO_LARGE', () =>
    Promise.all(Array.from({ length: 10_000 }, (_, i) => resolver.resolve(`~h${i}`))),
  )

  const { server } = await mockDns(() => ({ flags: 2 }))
  await failsWith('SAIP_DNS_UNAVAILABLE', () =>
    handleResolver({ records: dnsRecords({ servers: [server] }) }).resolve(ana.handle),
  )
})

const keygen = async (type, passphrase = '') => {
  const path = join(tempDir(), 'key')
  await output('ssh-keygen', ['-q', '-t', type, '-a', '1', '-N', passphrase, '-f', path])
  return path
}
const saved = (content) => {
  const path = join(tempDir(), 'key')
  writeFileSync(path, content, { mode: 0o600 })
  return path
}
const open = (key, more) => openHandleSigner({ handle: 'ana.example', key, ...more })

test('a key file signs, however an editor saved it', async () => {
  for (const path of [ana.files.ssh, ana.files.pem]) {
    const text = readFileSync(path, 'utf8')
    for (const form of [
      text,
      text.trim(),
      `\ufeff${text.replaceAll('\n', '\r\n')}`,
      Buffer.from(`\ufeff${text}`, 'utf16le'),
    ])
      await signsAs(ana, await open(saved(form)))
  }
  const real = await keygen('ed25519')
  const signer = await open(real)
  assert.equal(
    Buffer.from(signer.publicKey),
    Buffer.from(readFileSync(`${real}.pub`, 'utf8').split(' ')[1], 'base64').subarray(-32),
  )
  assert.equal([signer.handle, /^key-[\da-f]{8}$/.test(signer.keyId)], ['~ana.example', true])
  signer.close()
  await failsWith('SAIP_CLOSED', () => signer.sign(MESSAGE))
})

test('a key file that cannot sign gets its remedy, and is never printed', async () => {
  const text = readFileSync(ana.files.ssh, 'utf8')
  const locked = ana.privateKey.export({
    format: 'pem',
    type: 'pkcs8',
    cipher: 'aes-128-cbc',
    passphrase: 'x',
  })
  const other = await keygen('ecdsa')
  for (const [key, pattern] of [
    [await keygen('ed25519', 'secret'), /encrypted.*ssh-add/],
    [saved(locked), /encrypted.*openssl pkey/],
    [other, /"ecdsa-sha2-nistp256".*ssh-keygen -t ed25519/],
    [`${other}.pub`, /ssh-keygen -t ed25519/],
    [saved(text.slice(0, 200)), /damaged/],
    [saved(`${ana.sshLine}\n${second.sshLine}\n`), /2 keys/],
    [saved(''), /not an OpenSSH public key/],
    [join(tempDir(), 'none'), /does not exist/],
    [text, /holds a key itself/],
    [Buffer.from(text).toString('base64'), /holds a key itself/],
  ]) {
    const { message } = await failsWith('SAIP_BAD_KEY', () => open(key), pattern)
    assert.not.match(message, /[\w+/]{60}/)
  }
})

test('ssh-agent signs with the key that is meant, or the error says what to do', async () => {
  const agent = await sshAgent()
  const inAgent = (key) => open(key, { agentSocket: agent.socket })
  await failsWith('SAIP_SSH_AGENT', () => open(ana.files.pub), /No ssh-agent is running/)
  await failsWith('SAIP_SSH_AGENT', inAgent, /holds no key/)
  await agent.add(await keygen('ecdsa'))
  await failsWith('SAIP_SSH_AGENT', inAgent, /no plain Ed25519/)
  await agent.add(ana)
  await signsAs(ana, await inAgent())
  const pseudonym = { handle: '~k.example.speaking', agentSocket: agent.socket }
  await failsWith('SAIP_BAD_OPTION', () => openHandleSigner(pseudonym), /give a pseudonym away/)
  await failsWith('SAIP_SSH_AGENT', () => inAgent(second.files.pub), /does not hold/)

  await agent.add(second)
  const listed = (await output('ssh-keygen', ['-l', '-f', second.files.pub])).split(' ')[1]
  assert.ok((await failsWith('SAIP_SSH_AGENT', inAgent, /several.*--key/)).message.includes(listed))
  const encrypted = saved(readFileSync(second.files.ssh))
  await output('ssh-keygen', ['-p', '-a', '1', '-N', 'secret', '-f', encrypted])
  for (const key of [second.files.pub, second.sshLine, `key::${second.sshLine}`, encrypted])
    await signsAs(second, await inAgent(key))

  const resolved = await resolve(ana.handle, [withParams(second, 'kid=new')])
  const published = (key) => openSignerFor({ handle: ana.handle, key, agentSocket: agent.socket }, resolved)
  const signer = await published()
  await signsAs(second, signer)
  assert.is(signer.keyId, 'new')
  await failsWith('SAIP_KEY_MISMATCH', () => published(ana.files.pub), /saip commits record/)
  await failsWith('SAIP_TOO_LARGE', () => signer.sign(Buffer.alloc(256 * 1024)), /key file/)
  assert.is((await signer.sign(Buffer.alloc(256 * 1024 - 64))).length, 64)

  const askPass = join(tempDir(), 'ask')
  writeFileSync(askPass, '#!/bin/sh\necho secret\n', { mode: 0o700 })
  await output('ssh-add', ['-x'], {
    env: { ...agent.env, SSH_ASKPASS: askPass, SSH_ASKPASS_REQUIRE: 'force' },
  })
  await failsWith('SAIP_SSH_AGENT', inAgent, /locked.*ssh-add -X/)
  await failsWith('SAIP_SSH_AGENT', () => signer.sign(MESSAGE), /refused to sign/)
  await agent.stop()
  await failsWith('SAIP_SSH_AGENT', inAgent, /cannot be reached/)
})

test('an agent that answers wrongly is an error, and gives no signature', async () => {
  const agentSocket = join(tempDir(), 'mock')
  const string = (...parts) => {
    const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)))
    return Buffer.concat([Buffer.of(0, 0, 0, bytes.length), bytes])
  }
  const replies = []
  const server = createServer((socket) =>
    socket.on('error', () => {}).once('data', () => socket.end(replies.shift())),
  )
  await once(server.listen(agentSocket), 'listening')
  for (const reply of ['', 'HTTP/1.1 400', string([12, 255, 255, 255, 255]), string([5]), string()]) {
    replies.push(reply)
    await failsWith('SAIP_SSH_AGENT', () => open(undefined, { agentSocket }))
  }
  replies.push(string([12, 0, 0, 0, 1], string(string('ssh-ed25519'), string(ana.publicKey)), string()))
  replies.push(string([14], string(string('ssh-ed25519'), string(await second.sign(MESSAGE)))))
  const signer = await open(undefined, { agentSocket })
  await failsWith('SAIP_SSH_AGENT', () => signer.sign(MESSAGE), /does not verify/)
  server.close()
})

test("flags fall back to git's settings, but a pseudonym does not get the usual key", async () => {
  const { dir, git } = newRepository()
  await failsWith('SAIP_USAGE', () => readSignerOptions({}, dir), /git config saip.handle/)
  await failsWith('SAIP_BAD_OPTION', () => readSignerOptions({ handle: '/home/ana' }, dir), /quotes/)
  const usual = { handle: '~ana.example', key: '/keys/a b.pub', keyId: 'first' }
  for (const [name, value] of Object.entries(usual)) git('config', `saip.${name}`, value)
  assert.equal(readSignerOptions({}, dir), usual)
  assert.equal(readSignerOptions({ handle: 'ana.example' }, dir), usual)
  includes(readSignerOptions({ key: 'other' }, dir), { key: 'other', keyId: undefined })
  includes(readSignerOptions({ handle: '~k.example.speaking' }, dir), { key: undefined, keyId: undefined })
})

test.run()
