import { appendFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { createAgent } from 'saip-agent/node'
import { memoryState } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { lastingState } from '../../dist/collector/stores/lasting-state.js'
import { zoneLine } from '../../dist/dns/zone-write.js'
import { failsWith, includes, tempDir, until } from '../support/basics.js'
import { AUDIENCE, ed25519Key, ID, NAME, recordOf, verifierFor } from '../support/device.js'
import { openFileStore } from '../support/file-store.js'
import { freePort, output, serve } from '../support/processes.js'

const key = ed25519Key()
const record = recordOf(key)
const agent = await createAgent({ id: ID, record, key })
const zone = join(tempDir(), 'zone')
writeFileSync(zone, zoneLine(NAME, record))
const sanctionsOf = (out) => join(dirname(out), '.out.jsonl.state/sanctions.jsonl')
const forGood = (text) => ({ text, until: Infinity })

/** A database that can be down. */
const keptIn = (rows) => {
  const kept = { isDown: false }
  const check = () => assert.not.ok(kept.isDown, 'the database is down')
  kept.load = async () => check() ?? rows
  kept.save = async (id, standing) => check() ?? void (standing ? rows.set(id, standing) : rows.delete(id))
  return kept
}

test("a revocation outlasts a kill and a rotation, and so does the operator's clearing of it", async () => {
  const [out, admin] = [join(tempDir(), 'out.jsonl'), `127.0.0.1:${await freePort()}`]
  const begin = () => serve(['--zone', zone, '--scoring', 'draft', '--admin', admin], out)
  const post = ({ url }, path) => agent.fetch(url + path, { method: 'POST', body: 'x', force: true })
  const first = await begin()
  for (let i = 0; i < 11; i++) await post(first, '/x')
  assert.match((await post(first, '/telemetry/a')).headers.get('saip-result'), 'reason=revoked')
  await first.stop('SIGKILL')
  await output('gzip', ['--suffix', '.1.gz', out])

  const second = await begin()
  assert.match((await post(second, '/telemetry/a')).headers.get('saip-result'), 'reason=revoked')
  assert.ok((await fetch(`http://${admin}/sanctions/${ID}`, { method: 'DELETE' })).ok)
  await second.stop('SIGKILL')
  const third = await begin()
  includes(await post(third, '/telemetry/a'), { status: 200 })
  await third.stop()
})

test('until sanctions have loaded nothing is accepted, and then it recovers by itself', async () => {
  const [standings, errors] = [keptIn(new Map([['lapsed.example', { text: '{}', until: 1 }]])), []]
  standings.isDown = true
  const state = await lastingState(memoryState(), { standings }, (text) => errors.push(text))
  const verifier = verifierFor(record, { state })
  const verify = async () => {
    const request = { method: 'POST', path: '/telemetry/a', body: 'x' }
    const headers = await agent.sign({ ...request, audience: AUDIENCE })
    return verifier.verify({ ...request, headers })
  }
  includes(await verify(), { reason: 'state-unavailable' })
  assert.throws(() => state.ping(), /not loaded yet: the database is down/)
  standings.isDown = false
  await until('recovery', async () => (await verify()).class === 3)
  assert.equal([state.standings(), errors.length], [[], 1])
})

test('a change that cannot be saved is in force, is not called lasting, and is saved later', async () => {
  const rows = new Map([['a.example', forGood('a')]])
  const standings = keptIn(rows)
  const state = await lastingState(memoryState(), { standings })
  standings.isDown = true
  await state.swap('b.example', undefined, forGood('first'), 0)
  await state.swap('b.example', 'first', forGood('second'), 0)
  assert.match(await state.clear('a.example').catch(({ message }) => message), /restart would bring.*is down/)
  assert.equal(state.standings(), [['b.example', 'second']])
  standings.isDown = false
  await until('the retry', () => !rows.has('a.example'))
  assert.equal([...rows], [['b.example', forGood('second')]])

  standings.isDown = true
  await state.swap('c.example', undefined, forGood('c'), 0)
  standings.isDown = false
  await state.settle()
  assert.ok(rows.has('c.example'))
})

test('a clearing that could not be saved is not forgotten when a new sanction follows it', async () => {
  const [standings, saved] = [keptIn(new Map([['a.example', forGood('revoked')]])), []]
  const state = await lastingState(memoryState(), { standings })
  standings.isDown = true
  await state.clear('a.example').catch(() => {})
  await state.swap('a.example', undefined, { text: 'warned', until: 2 ** 32 }, 0)
  standings.save = async (_, standing) => saved.push(standing?.text)
  await state.settle()
  assert.equal(saved, [undefined, 'warned'])
})

test("Redis's state is left as it is", async () => {
  const shared = { messages: {} }
  assert.is(await lastingState(shared, { standings: keptIn(new Map()) }), shared)
})

test('the file of sanctions stays short, outlasts half a line, and is refused if a later release wrote it', async () => {
  const out = join(tempDir(), 'out.jsonl')
  const first = await openFileStore(out)
  await first.standings.save('lapsed.example', { text: 'x', until: 1 })
  await Promise.all(
    Array.from({ length: 1100 }, (_, n) => first.standings.save('a.example', forGood(`${n}`))),
  )
  await first.standings.save('b.example', forGood('b'))
  await first.close()
  assert.is(readFileSync(sanctionsOf(out), 'utf8').trim().split('\n').length, 2)

  appendFileSync(sanctionsOf(out), '{"version":1,"id":"a.exa')
  rmSync(out)
  const second = await openFileStore(out)
  await second.standings.save('b.example', undefined)
  assert.equal([...(await second.standings.load())], [['a.example', forGood('1099')]])
  assert.match(second.warnings[0], 'cannot be read: 1')
  appendFileSync(sanctionsOf(out), '{"version":2}\n')
  await failsWith('SAIP_NEWER_FORMAT', () => second.standings.load(), /later release/)
  await second.close()
})

test.run()
