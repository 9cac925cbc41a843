import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import fc from 'fast-check'
import { checkCommits, signCommitMessage } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { installHook } from '../../dist/provenance/commits/hook.js'
import { SCISSORS } from '../../dist/provenance/git/footer.js'
import { openRepository } from '../../dist/provenance/git/repository.js'
import { failsWith, hex, root, SEED, tempDir } from '../support/basics.js'
import { newRepository, repositoryAt } from '../support/git.js'
import { handleRecords, sshAgent, testHandle } from '../support/handles.js'
import { output, SAIP, saip } from '../support/processes.js'

const [ana, ben] = ['ana', 'ben'].map((name) => testHandle(`~${name}.example`))
const records = handleRecords(ana, ben)
const EMPTY_TREE = '4b825dc642cb6eb9a060e54bf8d69288fbee4904'

const acted = ({ handle }) => `Acted-By: ${handle}`
const pair = (who, tree = EMPTY_TREE) => [
  `Identity-Signature: ${who.signature(hex(tree))}`,
  `Identity-Key-Id: ${who.did}`,
]
const message = (...lines) => `Title\n\n${lines.flat().join('\n')}\n`
const sign = (text, options) => signCommitMessage(text, { signer: ana, tree: EMPTY_TREE, ...options })

const script = (path, text) => {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, `#!/bin/sh\n${text}\n`, { mode: 0o755 })
  return path
}

const install = ({ dir }, who = ana) =>
  saip([
    'commits',
    'install',
    '--repo',
    dir,
    '--handle',
    who.handle,
    '--key',
    who.files.ssh,
    '--key-id',
    who.keyId,
  ])

const checkAll = ({ dir }) => checkCommits({ repo: dir, records })
const statesOf = async (repo) => (await checkAll(repo)).map(({ state, subject }) => `${state} ${subject}`)

test("trailers are in the draft's order, and replace only the signer's own", async () => {
  const old = pair(ana, '1'.repeat(40))
  const expected = message(
    [
      'Signed-off-by: Ana',
      acted(ana),
      'Executed-By: ~ci.bot',
      'Drafted-With: ~cc-one',
      'Drafted-With: ~cc-two',
    ],
    pair(ana),
  )
  const options = { executedBy: '~ci.bot', draftedWith: ['~cc-one', 'cc-two'] }
  assert.is(
    await sign(message('Drafted-With: ~cc-one', old, acted(ana), 'Signed-off-by: Ana'), options),
    expected,
  )
  assert.is(await sign(expected), expected)
  assert.is(await sign(expected.replaceAll('\n', '\r\n')), expected.replaceAll('\n', '\r\n'))
  assert.is(await sign('fix: Title'), `fix: ${message(acted(ana), pair(ana))}`)
  assert.is(await sign(message(acted(ana), old[0])), message(acted(ana), pair(ana)))

  const others = [acted(ben), ...pair(ben), `Reviewed-By: ${ana.handle}`, ...old]
  assert.is(await sign(message(acted(ana), old, others)), message(others, acted(ana), pair(ana)))
  const added = await sign(message(acted(ana), 'Drafted-With: ~cc-one', old, '', 'An afterthought'))
  assert.is(added, message('An afterthought', '', acted(ana), 'Drafted-With: ~cc-one', pair(ana)))
})

test("a mode's further member and a bot add no actor, and a malformed footer is refused", async () => {
  const mode = 'Acted-By-Mode: ~team.example'
  const first = await sign('Title', { mode: '~team.example' })
  assert.is(first, message(acted(ana), mode, pair(ana)))
  assert.is(await sign(first, { signer: ben }), message(acted(ana), pair(ana), mode, pair(ben)))
  const bot = testHandle('~ci.example.bot')
  assert.is(
    await sign(await sign('Title', { signer: bot }), { signer: bot }),
    message(`Executed-By: ${bot.handle}`, pair(bot)),
  )
  await failsWith('SAIP_BAD_TRAILER', () => sign(message('Drafted-With: Some Tool')), /Drafted-With is/)
  await failsWith(
    'SAIP_BAD_TRAILER',
    () => sign('Title', { executedBy: '~ben.example' }),
    /Executed-By takes a bot/,
  )
  await failsWith('SAIP_BAD_OPTION', () => sign('Title', { draftedWith: ['~a\nActed-By: ~b'] }))
  await failsWith('SAIP_BAD_OPTION', () => sign('Title', { tree: 'HEAD' }))
  await failsWith('SAIP_BAD_OPTION', () => sign('\n'))
})

test("a mode's further member signs above a review that names them, and leaves it whole", async () => {
  const mode = 'Acted-By-Mode: ~team.example'
  for (const review of [
    [`Reviewed-By: ${ben.handle}`],
    ['Reviewed-By: ~cy.example', `Witnessed-By: ${ben.handle}`, ...pair(ben, '1'.repeat(40))],
  ]) {
    const expected = message(acted(ana), pair(ana), mode, pair(ben), review)
    assert.is(await sign(message(acted(ana), mode, pair(ana), review), { signer: ben }), expected)
    assert.is(await sign(expected, { signer: ben }), expected)
  }
})

test('any seeded message is verified once signed, keeps its text, and signs to the same again', async () => {
  const prose = [
    'Some prose',
    ' indented',
    '# comment',
    '---',
    'Key: value',
    'Signed-off-by: Ana',
    'Conflicts:',
    '\tfile',
  ]
  const line = fc.constantFrom('', '', ' ', ...prose, 'Drafted-With: ~cc-one', `# ${SCISSORS}`)
  const drafts = fc.sample(fc.array(line, { maxLength: 8 }), {
    seed: SEED,
    numRuns: Number(process.env.FUZZ ?? 200),
  })
  const messages = []
  for (const lines of drafts) {
    const text = ['Title', ...lines, ''].join('\n')
    const signed = await sign(text).catch((error) => {
      assert.match(error.message, 'Drafted-With is', JSON.stringify(text))
    })
    if (!signed) continue
    const proseIn = (each) =>
      each
        .split('\n')
        .filter((one) => prose.includes(one))
        .sort()
    assert.equal(proseIn(signed), proseIn(text))
    assert.is(await sign(signed), signed, JSON.stringify(text))
    messages.push(signed)
  }
  const repo = newRepository()
  repo.commitMany(messages)
  for (const [i, { state }] of (await checkAll(repo)).reverse().entries())
    assert.is(state, 'verified', JSON.stringify(messages[i]))
})

test('the hook signs the tree that is committed: -a, a pathspec, an amend, a merge and a rebase', async () => {
  const repo = newRepository('sha256')
  const write = (name, text) => writeFileSync(join(repo.dir, name), text)
  repo.commit('Base', { a: '', b: '' })
  assert.is((await install(repo)).status, 0)
  repo.git('branch', 'side')
  write('a', '1')
  repo.git('commit', '-am', '#1 All')
  repo.stage({ b: '2' })
  write('a', '2')
  repo.git('commit', '-m', 'Only a', 'a')
  repo.git('commit', '--amend', '--no-edit', '--trailer', 'Drafted-With: ~cc-one')
  const tree = repo.git('rev-parse', 'HEAD^{tree}')
  assert.is(
    repo.git('log', '-1', '--format=%B'),
    ['Only a', '', acted(ana), 'Drafted-With: ~cc-one', ...pair(ana, tree)].join('\n'),
  )

  const side = repositoryAt(tempDir())
  repo.git('worktree', 'add', side.dir, 'side')
  side.stage({ c: '' })
  side.git('commit', '-m', 'Side')
  repo.git('branch', 'before')
  repo.git('merge', '-m', 'Merge', 'side')
  assert.equal((await statesOf(repo)).sort(), [
    'anonymous Base',
    'verified #1 All',
    'verified Merge',
    'verified Only a',
    'verified Side',
  ])

  side.git('rebase', 'before')
  const [rebased] = await checkAll(side)
  assert.equal([rebased.state, rebased.warnings[0].code], ['unverified', 'broken-signature'])
  side.git('rebase', '--exec', 'git commit --amend --no-edit', 'before')
  assert.is((await statesOf(side))[0], 'verified Side')

  side.stage({ c: 'changed' })
  side.git('config', 'saip.handle', ben.handle)
  side.git('config', 'saip.key', ben.files.ssh)
  const amended = await output('sh', ['-c', 'git commit --amend --no-edit 2>&1'], { cwd: side.dir })
  assert.match(amended, 'Warning: the signature of ~ana.example is not for this tree')
})

test('the hook warns of the actors that a squash drops, and `record` takes a key from any source', async () => {
  const repo = newRepository()
  repo.commit('Base')
  repo.git('checkout', '-q', '-b', 'topic')
  repo.commit((tree) => message(acted(ben), pair(ben, tree)))
  repo.git('checkout', '-q', 'main')
  repo.git('merge', '--squash', 'topic')
  await install(repo)
  const printed = await output('sh', ['-c', 'git commit --no-edit 2>&1'], { cwd: repo.dir })
  assert.match(printed, 'Warning: the attribution of ~ben.example is outside the footer')
  const [{ state, warnings }] = await checkAll(repo)
  assert.equal([state, warnings[0].code], ['verified', 'dropped-attribution'])

  const record = (args, input = '') => saip(['commits', 'record', ...args], { cwd: repo.dir, input })
  const [configured, piped, dotless] = await Promise.all([
    record(['--compromised']),
    record(['-', '--handle', 'ben', '--handle-zone', 'acme.example', '--ttl', '60'], ben.sshLine),
    record([ben.files.pub, '--handle', 'ben']),
  ])
  assert.is(configured.stdout, `${ana.name}. 300 IN TXT "${ana.txt}; kid=k1; status=compromised"\n`)
  assert.is(piped.stdout, `_alter.acme.example. 60 IN TXT "v=alter1; h=~ben; pk=${ben.key}"\n`)
  assert.equal([dotless.status, /--handle-zone/.test(dotless.stderr)], [2, true])
})

test("the hook works under an editor's comments and scissors, and lets git refuse an empty message", async () => {
  const repo = newRepository()
  await install(repo)
  const editor = script(
    join(tempDir(), 'editor'),
    'printf "$TYPED" | cat - "$1" > "$1.new" && mv "$1.new" "$1"',
  )
  const commit = (setting, TYPED, ...options) => {
    repo.stage({ file: `${setting}${TYPED}\n\nKey: in the diff\n` })
    repo.git('-c', setting, 'commit', ...options, { env: { GIT_EDITOR: editor, TYPED } })
    return repo.git('log', '-1', '--format=%B').replace(/\nIdentity-.*/g, '')
  }
  const expected = `Title\n\nSigned-off-by: Test <test@example.com>\n${acted(ana)}`
  assert.is(commit('core.commentChar=#', 'Title', '-vs'), expected)
  assert.is(commit('core.commentChar=;', 'Title', '-vs'), expected)
  assert.is(commit('core.commentChar=auto', '', '-vsem', '#2 Title'), `#2 ${expected}`)
  assert.is(commit('i18n.commitEncoding=ISO-8859-1', 'Caf\\351'), `Café\n\n${acted(ana)}`)
  assert.equal(await statesOf(repo), [
    'verified Café',
    'verified #2 Title',
    'verified Title',
    'verified Title',
  ])

  const template = join(tempDir(), 'template')
  writeFileSync(template, 'Say why\n')
  assert.throws(() => commit('core.commentChar=;', '', '-vs'), /empty commit message/)
  assert.throws(() => commit(`commit.template=${template}`, ''), /did not edit the message/)
})

test('another hook still runs, or is left alone', async () => {
  const repo = newRepository()
  const hooks = join(tempDir(), "it's hooks")
  repo.git('config', 'core.hooksPath', hooks)
  const path = script(join(hooks, 'commit-msg'), 'grep -q Good "$1" && printf "\\nChange-Id: 1\\n" >> "$1"')
  assert.match((await install(repo)).stderr, 'still runs first')
  const again = async () => installHook(await openRepository(repo.dir), [process.execPath, SAIP])
  assert.equal(await again(), { path })
  assert.throws(() => repo.git('commit', '--allow-empty', '-m', 'Bad'))
  repo.git('commit', '--allow-empty', '-m', 'Good')
  assert.is(repo.git('log', '--format=%B'), ['Good', '', 'Change-Id: 1', acted(ana), ...pair(ana)].join('\n'))

  const unrelated = newRepository()
  unrelated.git('-c', `core.hooksPath=${hooks}`, 'commit', '--allow-empty', '-m', 'Good')
  assert.equal(await statesOf(unrelated), ['anonymous Good'])

  const edited = readFileSync(path, 'utf8').replace('\nfirst=', '\nlint "$1"\nfirst=')
  writeFileSync(path, edited)
  assert.equal([await again(), readFileSync(path, 'utf8')], [{ path, isLeftAlone: true }, edited])
  script(path, 'true')
  await failsWith('SAIP_HOOK_EXISTS', again, /already kept/)
  repo.git('config', 'core.hooksPath', 'shared')
  const shared = script(join(repo.dir, 'shared/commit-msg'), 'run-hooks "$(basename "$0")"')
  await failsWith('SAIP_HOOK_EXISTS', again, /under another name.*saip commits sign "\$1"/)
  script(shared, 'true')
  repo.git('add', '.')
  await failsWith('SAIP_HOOK_EXISTS', again, /tracks it/)
  script(shared, 'npx saip commits sign "$1"')
  await again()
  assert.is(readFileSync(shared, 'utf8'), '#!/bin/sh\nnpx saip commits sign "$1"\n')
  assert.not.ok(existsSync(`${shared}.before-saip`))
})

test('the page on commits works as it is written', async () => {
  const page = readFileSync(join(root, 'docs/commits.md'), 'utf8')
  const [repo, home, agent] = [newRepository(), tempDir(), await sshAgent()]
  script(join(home, 'bin/npx'), `shift; exec "${process.execPath}" "${SAIP}" "$@"`)
  mkdirSync(join(home, '.ssh'))
  repo.commit('Base')
  repo.git('update-ref', 'refs/remotes/origin/main', 'HEAD')
  repo.stage({ 'main.c': '' })
  const lines = [...page.matchAll(/```sh\n(.*?)```/gs)].map((match) => match[1]).join('')
  const env = {
    ...agent.env,
    HOME: home,
    PATH: `${home}/bin:${process.env.PATH}`,
    CI_KEY_FILE: ben.files.ssh,
  }
  const unattended = lines.replace('ssh-keygen', 'ssh-keygen -q -N ""')
  const printed = await output('sh', ['-ec', unattended], { cwd: repo.dir, env }).finally(agent.stop)
  assert.match(printed, /^\w{12} {2}verified {4}~ana.example {2}Read the sensor\n +drafted with ~cc-opus/m)
  assert.match(printed, page.match(/^_alter\.team.*/m)[0])
  assert.match(
    repo.git('log', '-1', '--format=%(trailers)'),
    /#key-\w+\nActed-By: ~ana.example\nExecuted-By: ~ci.acme.example.bot\n/,
  )
})

test.run()
