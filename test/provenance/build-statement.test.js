import { createPublicKey, ECDH, sign } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { dsse, crypto as independent } from '@sigstore/core'
import { appraiseBuild, signStatement } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, hex, includes, root, tempDir } from '../support/basics.js'
import { enrol } from '../support/enrolled.js'
import { newRepository } from '../support/git.js'
import { sshAgent, testHandle } from '../support/handles.js'
import { output, SAIP, saip } from '../support/processes.js'
import { BUILDER, hexOf, saved, testKey } from '../support/statements.js'
import { startSwtpm } from '../support/swtpm.js'

const ci = testHandle('~ci.example')
const firmware = saved('firmware', 'firmware.bin')

const signed = (options) =>
  signStatement({ artifacts: [firmware], builder: BUILDER, key: ci.files.ssh, ...options })
const payloadOf = (envelope) => Buffer.from(envelope.payload, 'base64')

const appraise = (envelope, key) =>
  appraiseBuild({
    digest: `sha256:${hexOf('firmware')}`,
    evidence: [saved(envelope)],
    builders: [{ id: BUILDER, signer: { key } }],
    depth: 'builder',
  })

/** As Sigstore's own code checks an envelope. */
const verifiesElsewhere = (envelope, publicKey) =>
  independent.verify(
    dsse.preAuthEncoding(envelope.payloadType, payloadOf(envelope)),
    publicKey,
    Buffer.from(envelope.signatures[0].sig, 'base64'),
  )

test('a statement names its files and its commit, and verifies elsewhere', async () => {
  for (const format of ['sha1', 'sha256']) {
    const { dir, git, commit } = newRepository(format)
    const source = { commit: commit('One'), repository: 'https://git.acme.example/fw.git' }
    git('remote', 'add', 'origin', 'https://ci:token@git.acme.example/fw.git?token')
    const { envelope, publicKey } = await signed({ repo: dir, inputs: [saved('radio', 'radio.a')] })
    assert.ok(verifiesElsewhere(envelope, createPublicKey(ci.privateKey)))
    includes(await appraise(envelope, publicKey), { outcome: 'accept', source })
    const [, input] = JSON.parse(payloadOf(envelope)).predicate.buildDefinition.resolvedDependencies
    assert.equal([input.name, input.digest.sha256], ['radio.a', hexOf('radio')])
    assert.not.match(`${payloadOf(envelope)}`, /token|saip-test/)
  }
})

test("the repository is origin's address, and never a path", async () => {
  const { dir, git, commit } = newRepository()
  commit('One')
  for (const [remote, repository] of [
    ['git@git.acme.example:team/fw.git', 'ssh://git.acme.example/team/fw.git'],
    [dir],
    [`file://${dir}`],
  ]) {
    git('config', 'remote.origin.url', remote)
    assert.is((await signed({ repo: dir })).source.repository, repository)
  }
})

test('a P-256 signature is DER, whatever its first bytes', async () => {
  const { privateKey, publicKey } = testKey('ec')
  const point = publicKey.export({ type: 'spki', format: 'der' }).subarray(-65)
  for (const wanted of [(s) => s[0] > 127, (s) => !s[0] && s[1] < 128, (s) => !s[32] && s[33] > 127]) {
    const signUntilWanted = (message) => {
      for (;;) {
        const signature = sign('sha256', message, { key: privateKey, dsaEncoding: 'ieee-p1363' })
        if (wanted(signature)) return signature
      }
    }
    const compressed = ECDH.convertKey(point, 'prime256v1', undefined, undefined, 'compressed')
    const { envelope } = await signed({ key: { publicKey: compressed, sign: signUntilWanted } })
    assert.ok(verifiesElsewhere(envelope, publicKey))
  }
})

test('a tree that is not its commit is refused', async () => {
  const { dir, git, commit } = newRepository()
  const write = (name) => writeFileSync(join(dir, name), 'changed')
  const refused = async (why) => {
    await failsWith('SAIP_DIRTY_TREE', () => signed({ repo: join(dir, 'src') }), why)
    git('update-index', '--no-assume-unchanged', 'main.c')
    git('reset', '--hard')
    git('clean', '-f')
  }
  await failsWith('SAIP_GIT', () => signed({ repo: dir }), /no commit/)
  commit('One', { 'main.c': '', 'src/a.c': '', '.gitignore': '*.o\n' })
  git('config', 'status.showUntrackedFiles', 'no')
  write('main.c')
  await refused(/"main.c" has changed/)
  write('extra.c')
  await refused(/"extra.c" is neither committed nor ignored/)
  git('update-index', '--assume-unchanged', 'main.c')
  write('main.c')
  await refused(/hides its changes/)

  for (const name of ['main.o', 'out.bin', 'old.intoto.jsonl']) write(name)
  assert.is(
    (await signed({ repo: dir, artifacts: [join(dir, 'out.bin')] })).source.commit,
    git('rev-parse', 'HEAD'),
  )
})

test("a submodule must be clean too, and no repository's filter is run", async () => {
  const [outer, inner] = [newRepository(), newRepository()]
  const files = { 'main.c': 'same', '.gitattributes': '*.c filter=own\n' }
  inner.commit('One', files)
  outer.git('-c', 'protocol.file.allow=always', 'submodule', 'add', inner.dir, 'lib')
  outer.commit('One', files)
  const marker = join(tempDir(), 'ran')
  for (const place of ['.', 'lib']) {
    outer.git('-C', place, 'config', 'filter.own.clean', `touch ${marker}; cat`)
    outer.git('-C', place, 'config', 'filter.own.required', 'true')
    utimesSync(join(outer.dir, place, 'main.c'), 1, 1)
  }
  await signed({ repo: outer.dir })
  assert.not.ok(existsSync(marker))
  writeFileSync(join(outer.dir, 'lib/main.c'), 'changed')
  await failsWith(
    'SAIP_DIRTY_TREE',
    () => signed({ repo: outer.dir }),
    /submodule "lib", "main.c" has changed/,
  )
  outer.git('status')
  assert.ok(existsSync(marker), 'git itself runs the filter')
})

const statement = async (args, options) => {
  const { status, stdout, stderr } = await saip(
    ['statement', firmware, '--builder', BUILDER, ...args],
    options,
  )
  assert.is(status, 0, stderr)
  const { key } = JSON.parse(/{.*}/.exec(stderr)[0])
  includes(await appraise(stdout, key), { outcome: 'accept', verified_depth: 'builder', source: undefined })
  return { key, envelope: JSON.parse(stdout) }
}

test('the command signs through ssh-agent, or with an identity in software or a TPM', async () => {
  const [agent, tpm] = await Promise.all([sshAgent(ci), startSwtpm()])
  try {
    assert.is((await statement([], { env: agent.env })).key, ci.publicKey.toString('base64url'))
    const [soft, hard] = await Promise.all([enrol(), enrol('--key', 'tpm', '--tpm', tpm.tcti)])
    assert.match(readFileSync(soft.zone, 'utf8'), `pk=${(await statement(['--dir', soft.dir])).key}`)
    const { key, envelope } = await statement(['--dir', hard.dir, '--tpm', tpm.tcti])
    assert.match(readFileSync(hard.zone, 'utf8'), `pk=${key}`)
    const spki = Buffer.concat([
      hex('3039301306072a8648ce3d020106082a8648ce3d030107032200'),
      Buffer.from(key, 'base64url'),
    ])
    assert.ok(verifiesElsewhere(envelope, createPublicKey({ key: spki, format: 'der', type: 'spki' })))
  } finally {
    await Promise.all([agent.stop(), tpm.powerOff()])
  }
})

test('mistakes are refused, and overwrite nothing', async () => {
  const args = ['statement', firmware, '--builder', BUILDER, '--key', ci.files.ssh]
  for (const more of [
    ['--out', firmware],
    ['--dir', tempDir()],
  ])
    includes(await saip([...args, ...more]), { status: 2, stdout: '' })
  assert.is(readFileSync(firmware, 'utf8'), 'firmware')
  await failsWith('SAIP_FILE', () => signed({ inputs: [tempDir()] }), /is a folder/)
  await failsWith('SAIP_FILE', () => signed({ artifacts: ['gone\x1b[2J'] }), /gone\?\[2J/)
  for (const options of [{ artifacts: [] }, { builder: '' }, { inputs: 'radio.a' }])
    await failsWith('SAIP_BAD_OPTION', () => signed(options))
})

test('the page works as it is written', async () => {
  const page = readFileSync(join(root, 'docs/build-statements.md'), 'utf8')
  const sample = (language) => new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 's').exec(page)[1]
  const home = tempDir()
  mkdirSync(join(home, 'node_modules'))
  symlinkSync(root, join(home, 'node_modules/saip-agent'))
  const cwd = join(home, 'firmware')
  const repository = newRepository()
  const commit = repository.commit('One')
  repository.git('clone', '.', cwd)
  for (const name of ['firmware.bin', 'libradio.a']) writeFileSync(join(cwd, name), name)
  await output('sh', ['-ec', sample('sh').replaceAll('npx saip', `"${process.execPath}" "${SAIP}"`)], { cwd })
  const printed = await output(process.execPath, ['--input-type=module', '-e', sample('js')], { cwd })
  assert.is(printed, `accept transitive ${commit}\n`)
})

test.run()
