// What users stored with a release opens whole in this one.
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { readHeader, readNonce } from 'saip-agent'
import { openAgent, openOutbox, readIdentity, rotateIdentity } from 'saip-agent/node'
import { redisState } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { b64, includes, tempDir } from '../support/basics.js'
import { exported } from '../support/boards.js'
import { startBoard, stopBoards } from '../support/c-agent.js'
import { AUDIENCE, ID, verifierFor } from '../support/device.js'
import { BOARD_TIME, fixedBoard } from '../support/fixed-board.js'
import { startPostgres } from '../support/postgres.js'
import { freePort, output, SAIP, saip, serve } from '../support/processes.js'
import { startRedis } from '../support/servers.js'
import { startSwtpm } from '../support/swtpm.js'
import { releases } from './folders.js'

const signedBy = async (options, more) => {
  const request = { method: 'POST', path: '/telemetry/a', body: '21.5', ...more }
  const agent = await openAgent(options)
  const headers = await agent.sign({ ...request, audience: AUDIENCE })
  await agent.close()
  return { ...request, headers }
}

const assertSignsUnder = async (record, options) =>
  includes(await verifierFor(record).verify(await signedBy(options)), { class: 3, id: ID })

const collectorFor = async (dir, args = [], out = undefined) => {
  const zone = join(tempDir(), 'zone')
  writeFileSync(zone, (await saip(['record', '--dir', dir])).stdout)
  return serve(['--zone', zone, '--audience', AUDIENCE, '127.0.0.1', ...args], out)
}

const postAgain = async (collector, dir, message, body, path) => {
  const request = await signedBy({ dir }, { message, body, path, force: true })
  return (await fetch(collector.url + request.path, request)).json()
}

const finishRotation = async (dir, records) => {
  const publish = ({ record }, how) => void records.splice(how === 'alone' ? 0 : 1, 2, record)
  assert.ok(await rotateIdentity({ dir, publish, lookUp: async () => ({ records, ttl: 0 }) }))
  assert.is(readdirSync(dir).filter((file) => file.endsWith('.key')).length, 1)
}

for (const { name, folder, json, copy } of releases()) {
  const facts = json('facts.json')

  test(`${name}: an identity signs under its record`, async () => {
    const dir = copy('identity')
    assert.equal(await readIdentity({ dir }), facts.identity)
    await assertSignsUnder(facts.identity.record, { dir })
  })

  if (facts.firmware)
    test(`${name}: the agent in C opens its image, and sends what waits in its flash under the same ids`, async () => {
      const board = startBoard()
      assert.is(await board.status('image', readFileSync(copy('firmware.img'))), 'OK')
      await board.call('flash', ...facts.firmware.geometry, readFileSync(copy('firmware-flash.bin')))
      assert.is(await board.boot(), 'OK')
      await board.open({ audience: AUDIENCE, path: '/telemetry/a' })
      for (const message of [...facts.firmware.waiting, undefined])
        assert.equal(await board.deliverNext(), message)
      stopBoards()
    })

  test(`${name}: an identity in a TPM signs under its record`, async () => {
    const tpm = await startSwtpm(copy('swtpm'))
    await assertSignsUnder(facts.tpm.record, { dir: copy('identity-tpm'), tpm: tpm.tcti }).finally(
      tpm.powerOff,
    )
  })

  test(`${name}: a rotation goes on from before its switch, and from after it, to the key that it had made`, async () => {
    const [rotating, switched] = [copy('identity-rotating'), copy('identity-switched')]
    await assertSignsUnder(facts.rotating.old, { dir: rotating })
    await assertSignsUnder(facts.switched.next, { dir: switched })
    await Promise.all([
      finishRotation(rotating, [facts.rotating.old]),
      finishRotation(switched, [facts.switched.old, facts.switched.next]),
    ])
    await assertSignsUnder(facts.rotating.next, { dir: rotating })
    await assertSignsUnder(facts.switched.next, { dir: switched })
  })

  test(`${name}: an outbox sends its batch unchanged and then what waited, and keeps what it set aside`, async () => {
    const { port, path, stats, requests, setAside } = facts.outbox
    const dir = copy('identity')
    const collector = await collectorFor(dir)
    // The queue is found by its receiver's port, which is another one now.
    const [queue] = readdirSync(join(dir, 'outbox'))
    const moved = join(dir, 'outbox', queue.replace(port, new URL(collector.url).port))
    renameSync(join(dir, 'outbox', queue), moved)

    const outbox = await openOutbox({ dir, url: collector.url + path })
    assert.equal(outbox.stats(), stats)
    await outbox.drain()
    await outbox.close()
    await collector.stop()
    includes(outbox.stats(), { delivered: stats.delivered + stats.waiting, lost: 0, dropped: 0 })
    assert.equal(
      collector
        .stored()
        .map((line) => [
          line.message,
          line.method,
          line.path,
          Buffer.from(line.body, line.encoding).toString('base64'),
        ]),
      requests.map(({ message, method, path, body }) => [message, method, path, body]),
    )
    const kept = ['set-aside.old.jsonl', 'set-aside.jsonl']
      .filter((file) => existsSync(join(moved, file)))
      .flatMap((file) => readFileSync(join(moved, file), 'utf8').trim().split('\n'))
      .map((line) => JSON.parse(line))
    assert.equal(
      kept.map(({ message, body, encoding }) => [message, Buffer.from(body, encoding)]),
      setAside.map(({ message, body }) => [message, b64(body)]),
    )
  })

  test(`${name}: a board's files work with today's module, and no count of boots is used twice`, async () => {
    const files = await exported('--dir', copy('identity'))
    for (const file of ['saip.id', 'saip.n0', 'saip.n1']) delete files[file]
    for (const file of readdirSync(join(folder, 'board')))
      files[file] = readFileSync(join(folder, 'board', file))
    const [boot, headers] = [await fixedBoard(files), [...facts.board.headers]]
    const verifier = verifierFor(facts.identity.record, { now: () => 1000 * BOARD_TIME })
    for (let boots = 0; boots < 2; boots++) {
      const { request } = await boot()
      includes(await verifier.verify(request), { class: 3 })
      headers.push(request.headers.SAIP)
    }
    assert.is(new Set(headers.map((header) => `${readHeader(header).rpk}`)).size, headers.length)
  })

  test(`${name}: a grant lets its delegate speak`, async () => {
    const now = () => 1000 * facts.grant.from
    const request = await signedBy({ dir: copy('identity-gateway'), grant: json('grant.json'), now })
    const verdict = await verifierFor(facts.identity.record, { now }).verify(request)
    includes(verdict, { class: 3, id: ID, delegated: true })
  })

  test(`${name}: a collector's log verifies, and a collector that goes on with it knows every message`, async () => {
    const [log, dir] = [copy('collector.jsonl'), copy('identity')]
    const audit = await saip(['verify', '--log', log])
    includes(audit, { status: 0, stdout: `${facts.log.lines} lines verified, and 0 failed.\n` })
    const collector = await collectorFor(dir, [], log)
    for (const { message, body, encoding } of collector.stored())
      includes(await postAgain(collector, dir, message, Buffer.from(body, encoding), '/telemetry/a'), {
        duplicate: true,
      })
    await collector.stop()
    assert.is(collector.stored().length, facts.log.lines)
  })

  if (facts.collectorState)
    test(`${name}: a collector's checkpoint, sanctions and chain go on without their log`, async () => {
      const [own, dir, admin] = [copy('collector'), copy('identity'), `127.0.0.1:${await freePort()}`]
      const receiver = copy('identity-receiver')
      const args = ['--admin', admin, '--receipt-dir', receiver]
      const collector = await collectorFor(dir, args, join(own, 'out.jsonl'))
      const sanctions = (...more) => saip(['sanctions', '--admin', admin, ...more])
      includes(JSON.parse((await sanctions('--json')).stdout)[0], { id: ID, penalty: 'revoke' })
      await sanctions('--clear', ID)
      for (const message of facts.collectorState.messages)
        includes(await postAgain(collector, dir, message, '21.5', '/telemetry/a'), { duplicate: true })
      await postAgain(collector, dir, 'A'.repeat(16), '22', '/telemetry/a')
      await collector.stop()
      const key = /pk=([\w-]+)/.exec((await readIdentity({ dir: receiver })).record)[1]
      const logs = [join(own, 'moved-away.jsonl'), collector.out]
      const { chains } = JSON.parse(
        (await saip(['verify', '--log', ...logs, `--receiver=${key}`, '--json'])).stdout,
      )
      assert.equal(
        chains.map(({ receipts }) => receipts),
        [facts.collectorState.messages.length + 1],
      )
    })

  if (facts.postgres)
    test(`${name}: PostgreSQL's tables keep their messages, their sanction and their chain`, async () => {
      const [server, dir, receiver] = [await startPostgres(), copy('identity'), copy('identity-receiver')]
      await server.sql(readFileSync(join(folder, 'postgres.sql'), 'utf8'))
      const admin = `127.0.0.1:${await freePort()}`
      const args = ['--admin', admin, '--fleet-file', join(tempDir(), 'fleet'), '--receipt-dir', receiver]
      const collector = await collectorFor(dir, args, server.url)
      const sanctions = (...more) => saip(['sanctions', '--admin', admin, ...more])
      includes(JSON.parse((await sanctions('--json')).stdout)[0], { id: ID, penalty: 'revoke' })
      await sanctions('--clear', ID)
      for (const { message, body } of facts.postgres.rows)
        includes(await postAgain(collector, dir, message, b64(body), '/telemetry/a'), { duplicate: true })
      await postAgain(collector, dir, 'A'.repeat(16), '22', '/telemetry/a')
      await collector.stop()
      const key = /pk=([\w-]+)/.exec((await readIdentity({ dir: receiver })).record)[1]
      const { status, stdout } = await saip(['verify', '--log', server.url, `--receiver=${key}`, '--json'])
      await server.stop('SIGQUIT')
      assert.is(status, 0, stdout)
      assert.equal(
        JSON.parse(stdout).chains.map(({ receipts }) => receipts),
        [facts.postgres.rows.length + 1],
      )
    })

  if (facts.provenance)
    test(`${name}: its commit, reviews, statements and transcript still meet its policy`, async () => {
      const [cwd, zone] = [copy('provenance'), ['--zone', 'people.zone']]
      await output('git', ['clone', '-q', '--mirror', 'source.bundle', 'source'], { cwd })
      const command = (...args) => output(process.execPath, [SAIP, ...args, ...zone], { cwd })
      const { appraisal } = JSON.parse(
        await command('appraise', 'firmware.bin', '--policy', 'release.json', '--json'),
      )
      includes(appraisal, { status: 'affirming', provenance_depth_verified: facts.provenance.depth })
      assert.match(await command('review', 'firmware.bin'), /endorse/)
    })

  if (facts.fleet)
    test(`${name}: a fleet file opens whole, with when a device was heard and why it was refused`, async () => {
      const [file, admin] = [copy('fleet.jsonl'), `127.0.0.1:${await freePort()}`]
      const collector = await collectorFor(copy('identity'), ['--admin', admin, '--fleet-file', file])
      const { rows, saveProblem } = await (await fetch(`http://${admin}/fleet/data`)).json()
      await collector.stop()
      const [{ id, heard, refusal }] = rows
      assert.equal({ id, heard, refusal: { at: refusal.at, cause: refusal.cause } }, facts.fleet)
      assert.equal([saveProblem, existsSync(`${file}.damaged`)], [undefined, false])
    })

  test(`${name}: Redis still has the nonces, the rate's count, the sanctions and the stored messages`, async () => {
    const [{ time, requests }, dir, redis] = [facts.redis, copy('identity-meter'), await startRedis()]
    for (const command of json('redis.json')) await redis.cli(...command)
    const [state, now] = [await redisState({ url: redis.url }), () => time]
    const verifier = verifierFor((await readIdentity({ dir })).record, { state, now })
    assert.equal(await verifier.sanctions(), [{ id: ID, penalty: 'warning', points: 1, selfReported: 0 }])
    for (const request of requests) includes(await verifier.verify(request), { reason: 'replay' })
    includes(await verifier.verify(await signedBy({ dir, now })), { attempted: '4/day' })
    await verifier.clearSanctions(ID)
    await state.close()

    const collector = await collectorFor(dir, ['--redis', redis.url, '--scoring', 'off'])
    for (const { headers, body, path } of requests) {
      const { message } = readNonce(readHeader(headers.SAIP).nonce)
      includes(await postAgain(collector, dir, message, body, path), { duplicate: true })
    }
    await collector.stop()
    await redis.stop()
  })

  test(`${name}: a saved benchmark is set beside a new one, with every case`, async () => {
    const tpm = await startSwtpm()
    const args = ['--seconds', '0.01', '--tpm', tpm.tcti, '--compare', join(folder, 'bench.json')]
    const { status, stdout } = await saip(['bench', ...args]).finally(tpm.powerOff)
    assert.is(status, 0)
    for (const saved of json('bench.json').cases) {
      const shown = new RegExp(`^${saved.name} +([\\d.]+)`, 'm').exec(stdout.split('\nA: ')[1])?.[1]
      assert.ok(Math.abs(shown - saved.p50) <= 0.5, `${saved.name}: ${shown} for ${saved.p50}`)
    }
  })
}

test.run()
