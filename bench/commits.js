// Checks 10,000 signed commits, beside `git log` with their bare signature checks, and beside git's own check of SSH signatures.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkCommits } from 'saip-agent/provenance'
import { chooseBackend } from '../dist/crypto/choose.js'
import { tempDir } from '../test/support/basics.js'
import { newRepository } from '../test/support/git.js'
import { handleRecords, handleZoneFile, testHandle } from '../test/support/handles.js'
import { output, SAIP } from '../test/support/processes.js'
import { median, printTable } from './harness.js'

const COMMITS = 10_000
const SSH_SAMPLE = 25
const ROUNDS = 5

const authors = Array.from({ length: 20 }, (_, i) => testHandle(`~author${i}.example`))
const backend = await chooseBackend()

const idOf = (type, content) =>
  createHash('sha1').update(`${type} ${content.length}\0`).update(content).digest()

/** Each commit has a tree of its own, so no signature repeats. */
const signedHistory = () => {
  const repo = newRepository()
  const checkers = authors.map(({ publicKey }) => backend.checker(publicKey))
  const [stream, signatures] = [[], []]
  for (let i = 0; i < COMMITS; i++) {
    const [author, content] = [authors[i % authors.length], `${i}\n`]
    const tree = idOf('tree', Buffer.concat([Buffer.from('100644 file\0'), idOf('blob', content)]))
    const signature = author.signature(tree)
    const message = `Change ${i}\n\nA line or two that say why\nthis change was made.\n\nActed-By: ${author.handle}\nDrafted-With: ~cc-tool\nIdentity-Signature: ${signature}\nIdentity-Key-Id: ${author.did}\n`
    stream.push(
      `commit refs/heads/main\ncommitter Test <test@example.com> ${1_700_000_000 + i} +0000\n`,
      `data ${message.length}\n${message}M 100644 inline file\ndata ${content.length}\n${content}\n`,
    )
    signatures.push({
      check: checkers[i % authors.length],
      tree,
      bytes: Buffer.from(signature.slice(8), 'base64url'),
    })
  }
  repo.git('fast-import', '--quiet', { input: stream.join('') })
  return { repo, signatures }
}

const sshSignedHistory = () => {
  const [repo, signers] = [newRepository(), join(tempDir(), 'signers')]
  writeFileSync(signers, `test@example.com ${authors[0].sshLine}\n`)
  repo.git('config', 'gpg.format', 'ssh')
  repo.git('config', 'gpg.ssh.allowedSignersFile', signers)
  for (let i = 0; i < SSH_SAMPLE; i++)
    repo.git('commit', '--allow-empty', `-S${authors[0].files.ssh}`, '-m', `Change ${i}`)
  return repo
}

const [{ repo, signatures }, sshRepo] = [signedHistory(), sshSignedHistory()]
const [records, zone] = [handleRecords(...authors), handleZoneFile(...authors)]

const runCommand = async (...prefix) => {
  const [program, ...args] = [...prefix, process.execPath, SAIP, 'commits', 'check']
  const printed = await output(program, [...args, '--repo', repo.dir, '--zone', zone])
  assert.ok(printed.includes(`${COMMITS} commits: ${COMMITS} verified`))
}

const sides = {
  log: () => repo.git('log'),
  bare: () => assert.ok(signatures.every(({ check, tree, bytes }) => check(tree, bytes))),
  async library() {
    const checks = await checkCommits({ repo: repo.dir, records })
    assert.equal(checks.filter(({ state }) => state === 'verified').length, COMMITS)
  },
  command: () => runCommand(),
  oneCore: () => runCommand('taskset', '--cpu-list', '0'),
  ssh: () =>
    assert.equal(sshRepo.git('log', '--show-signature').match(/^Good "git" signature/gm).length, SSH_SAMPLE),
}

// The sides take turns, so that a change in the machine's load falls on all alike.
const times = Object.fromEntries(Object.keys(sides).map((name) => [name, []]))
for (let round = 0; round < ROUNDS; round++) {
  for (const [name, run] of Object.entries(sides)) {
    const started = performance.now()
    await run()
    times[name].push(performance.now() - started)
  }
}

const ms = (name) => median(times[name])
const floor = ms('log') + ms('bare')
const sshScaled = (ms('ssh') * COMMITS) / SSH_SAMPLE
const row = (label, time) => [
  label,
  time.toFixed(0),
  (time / floor).toFixed(2),
  (sshScaled / time).toFixed(0),
]
printTable(
  [
    `10,000 commits by ${authors.length} authors, median of ${ROUNDS}`,
    'ms',
    '× log and checks (goal: 2)',
    'times faster than SSH (goal: 10)',
  ],
  [
    ['`git log`', ms('log').toFixed(0), '', ''],
    [`bare signature checks, ${backend.name}`, ms('bare').toFixed(0), '', ''],
    row('`checkCommits`', ms('library')),
    row('`saip commits check`, with its start and its table', ms('command')),
    row('the same, held to one core', ms('oneCore')),
    [`\`git log --show-signature\`, SSH, scaled up from ${SSH_SAMPLE} commits`, sshScaled.toFixed(0), '', ''],
  ],
)
