import { cpSync, existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { root, tempDir } from '../support/basics.js'
import { output, registryEnv, run } from '../support/processes.js'

/** As a user's shell would have it, without the settings that `npm test` passes down. */
const env = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^npm_(package|lifecycle|config_local)/.test(name))
    .map((name) => [name, undefined]),
)
const npm = (cwd, ...args) =>
  output('npm', [...args, '--prefer-offline'], { cwd, env: { ...env, ...registryEnv } })

/** A repository with the working tree's files, and nothing installed or built. */
const clone = tempDir()

const installed = async (spec) => {
  const cwd = tempDir()
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }')
  await npm(cwd, 'install', spec)
  assert.match(await output(join(cwd, 'node_modules/.bin/saip'), ['demo'], { cwd }), /class 3.*no-record/s)
  return cwd
}

const PROGRAM = `
import { type SaipRecord, readRecord } from 'saip-agent'
import { subscribe } from 'saip-agent/mqtt'
import { openAgent } from 'saip-agent/node'
import { type MasterKey, createAgent } from 'saip-agent/portable'
import { appraiseArtifact } from 'saip-agent/provenance'
import { readManifest } from 'saip-agent/provision'
import { createVerifier } from 'saip-agent/verify'

export const others = [subscribe, readManifest, appraiseArtifact]
export const record: SaipRecord | undefined = readRecord('')
export const make = (key: MasterKey) => createAgent({ id: '', record: '', key })
const headers = await (await openAgent({ dir: '.' })).sign({ url: '' })
await fetch('', { headers })
const verdict = await createVerifier({ audience: '' }).verify({ method: '', path: '', headers })
export const id: string = verdict.class === 3 ? verdict.id : ''
// @ts-expect-error The types are real, and not any.
await openAgent({ backend: 'other' })
`

const typesResolve = async (cwd) => {
  writeFileSync(join(cwd, 'program.ts'), PROGRAM)
  const args = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'es2022', 'program.ts']
  await output(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), ...args], { cwd })
}

test('npm start runs the demo in a fresh clone', async () => {
  const files = await output('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: root,
  })
  for (const file of files.split('\0'))
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(clone, file))
  const git = (...args) =>
    output('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', ...args], { cwd: clone })
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'test']]) await git(...args)
  assert.match(await npm(clone, 'start'), /class 3.*no-record/s)
})

test('the packed package passes publint and attw, runs the demo without libsodium, and its types resolve', async () => {
  const [{ filename }] = JSON.parse(await npm(clone, 'pack', '--json', '--foreground-scripts=false'))
  const tool = (name, ...args) => output(join(root, 'node_modules/.bin', name), args, { cwd: clone })
  await tool('publint', 'run', filename, '--strict')
  await tool('attw', filename, '--profile', 'esm-only', '--no-definitely-typed')
  const cwd = await installed(join(clone, filename))
  await typesResolve(cwd)
  const { stderr } = await run(join(cwd, 'node_modules/.bin/saip'), ['demo'], {
    cwd,
    env: { SAIP_BACKEND: 'sodium' },
  })
  assert.match(stderr, /npm install sodium-native/)
})

test('the package installs from a git URL, runs the demo, and its types resolve', async () => {
  await typesResolve(await installed(`git+file://${clone}`))
})

test('the package installs from the path of a clone in which nothing has been run', async () => {
  const untouched = tempDir()
  await output('git', ['clone', clone, untouched])
  await installed(untouched)
})

test.run()
