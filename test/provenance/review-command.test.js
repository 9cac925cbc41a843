import { appendFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkCommitReviews, reviewCommit } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { zoneFileRecords } from '../../dist/dns/zone-file.js'
import { includes, root, tempDir } from '../support/basics.js'
import { cloneOf, newRepository } from '../support/git.js'
import { handleRecords, handleZoneFile, sshAgent, testHandle } from '../support/handles.js'
import { output, SAIP, saip } from '../support/processes.js'

const [ana, ben] = ['~ana.example', '~ben.example'].map((handle) => testHandle(handle))

const samples = (page, language) =>
  [
    ...readFileSync(join(root, 'docs', page), 'utf8').matchAll(
      new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 'gs'),
    ),
  ].map((match) => match[1])

test('the pages on handles and reviews work as they are written', async () => {
  const [home, agent, origin] = [tempDir(), await sshAgent(), newRepository()]
  origin.commit('One', { 'firmware.bin': Buffer.of(0, 1, 2), 'design.md': '# Design\n' })
  const [mine, theirs, ci] = [cloneOf(origin), cloneOf(origin), cloneOf(origin)]
  const zone = handleZoneFile(ana)
  mkdirSync(join(home, '.ssh'))
  const env = { ...agent.env, HOME: home, GIT_CONFIG_GLOBAL: join(home, '.gitconfig') }
  // A record is published in the zone file, which stands in for DNS, and no key gets a passphrase.
  const setting = `
    saip() {
      if [ "$1" = commits ]; then "${process.execPath}" "${SAIP}" "$@" >> "${zone}"
      else "${process.execPath}" "${SAIP}" "$@" --zone "${zone}"; fi
    }\n`
  const paste = (lines, { dir } = mine) =>
    output('sh', ['-ec', setting + lines.replaceAll('ssh-keygen', "ssh-keygen -q -N ''")], { cwd: dir, env })
  const [setUp, rotate] = samples('handles.md', 'sh').map((lines) => lines.replaceAll('~ana', '~ben'))
  const [review, share, fetchOnly, append, pseudonym] = samples('reviews.md', 'sh')
  const found = async ({ dir }) =>
    (await checkCommitReviews('HEAD', { repo: dir, records: zoneFileRecords(zone) })).map(
      ({ handle, state }) => `${handle} ${state}`,
    )

  await paste(setUp)
  const printed = await paste(review)
  assert.match(printed, /^verified +accept +~ben.example$/m)
  assert.ok(printed.endsWith(samples('reviews.md', 'text')[0]), printed)
  assert.match(await paste(append), /^verified +revise/m)
  await paste(pseudonym)

  await reviewCommit('HEAD', { repo: theirs.dir, signer: ana, stance: 'reject' })
  await paste(share.trim().split('\n').at(-1), theirs)
  await paste(share)
  await paste(fetchOnly, ci)
  const [bens, ...others] = await found(ci)
  assert.is(bens, '~ben.example verified')
  assert.equal(others, ['~kappa.example.speaking verified-pseudonymous', '~ana.example verified'])
  await paste(rotate)
  assert.equal(await found(ci), ['~ben.example unverified', ...others])
  await agent.stop()
})

test('the sample program signs and checks a file', async () => {
  const cwd = tempDir()
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(root, join(cwd, 'node_modules/saip-agent'))
  writeFileSync(join(cwd, 'firmware.bin'), 'firmware')
  const localDns = `
    import dns from 'node:dns'
    import { mockDns, txt } from '${root}test/support/mock-dns.js'
    dns.setServers([(await mockDns((name) => ({ answers: [txt(name, '${ben.txt}')] }))).server])\n`
  writeFileSync(join(cwd, 'sample.mjs'), localDns + samples('reviews.md', 'js')[0])
  const printed = await output(process.execPath, ['sample.mjs'], {
    cwd,
    env: { REVIEW_KEY_FILE: ben.files.pem },
  })
  assert.is(printed, '~ben.example accept verified true\n')
})

test('the exit status is 0 only for what was done, and no input reaches the terminal as it is', async () => {
  const { dir, commit } = newRepository()
  commit('One', { main: 'a file with the name of a branch\n', 'a.bin': 'a' })
  const tool = testHandle('~tool.example', { params: 'type=instrument' })
  const zone = handleZoneFile(ana, ben, tool)
  const review = (...args) => saip(['review', ...args, '--zone', zone], { cwd: dir })
  const as = (who, stance = 'accept') => ['--stance', stance, '--handle', who.handle, '--key', who.files.ssh]
  const exits = async (status, pattern, ...args) => {
    const result = await review(...args)
    assert.is(result.status, status, result.stderr)
    assert.match(result.stdout + result.stderr, pattern)
    assert.not.match(result.stdout + result.stderr, /[^\n -~]/)
    return result.stdout
  }
  await Promise.all([
    exits(1, /no reviews.*git fetch/, 'HEAD'),
    exits(1, /neither a file nor a commit/, 'a.bim'),
    exits(2, /both a file and a commit/, 'main', ...as(ben)),
    exits(2, /needs --stance/, 'HEAD', '--handle', ben.handle),
    exits(2, /Reviewed-By.*instrument/, 'HEAD', ...as(tool)),
    exits(1, /SAIP_KEY_MISMATCH/, 'HEAD', ...as({ handle: ben.handle, files: ana.files })),
    exits(0, /nobody can verify/, './main', ...as(testHandle('~new.example'))),
  ])
  assert.equal(await checkCommitReviews('HEAD', { repo: dir, records: handleRecords() }), [])

  await exits(0, /Added to "a.bin.reviews"/, 'a.bin', ...as(ben, 'reject'))
  await exits(0, /earlier reject still stands/, 'a.bin', ...as(ben))
  appendFileSync(join(dir, 'a.bin'), 'b')
  appendFileSync(join(dir, 'a.bin.reviews'), 'Reviewed-By: ~\x1b[2J\u009b\u202e\nReview-Of: \x07\n')
  await exits(1, /hash-mismatch.*\nmalformed/, 'a.bin')
  const [first] = JSON.parse(await exits(1, /^\[/, 'a.bin', '--json'))
  includes(first, { handle: ben.handle, stance: 'reject', state: 'hash-mismatch', bound: true })
})

test.run()
