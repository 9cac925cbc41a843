import { chmodSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { deflateSync } from 'node:zlib'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { parseCommit } from '../../dist/provenance/git/commit.js'
import { readTrailers, SCISSORS } from '../../dist/provenance/git/footer.js'
import { readHistory } from '../../dist/provenance/git/history.js'
import { readNotes, writeNote } from '../../dist/provenance/git/notes.js'
import { findCommit, openRepository } from '../../dist/provenance/git/repository.js'
import { failsWith, SEED, tempDir } from '../support/basics.js'
import { cloneOf, newRepository } from '../support/git.js'

const RUNS = Number(process.env.FUZZ ?? 2000)
const NOTES = 'refs/notes/reviews'

const historyOf = async ({ dir }, range = 'HEAD') => readHistory(await openRepository(dir), range)
const idsOf = async (repo, range) => (await historyOf(repo, range)).commits.map(({ id }) => id)

const putFile = ({ dir }, path, content) => {
  const file = join(dir, '.git', path)
  mkdirSync(dirname(file), { recursive: true })
  rmSync(file, { force: true })
  writeFileSync(file, content)
  return file
}

/** Stores other content under an object's id. */
const forge = (repo, id, change) => {
  const content = change(`${repo.git('cat-file', 'commit', id)}\n`)
  putFile(
    repo,
    `objects/${id.slice(0, 2)}/${id.slice(2)}`,
    deflateSync(`commit ${content.length}\0${content}`),
  )
}

test('the footer is what git takes for one, in seeded messages', async () => {
  const line = fc.constantFrom(
    ...['', '', '', ' ', '\t', '\r', '\f', 'Some prose', 'Pröse', '---', '--- a/file', ':', ': x', 'a b: c'],
    ...[
      'Acted-By: ~ana',
      'Acted-By: ~ana',
      'Key: value \r',
      'Key : value',
      'Key:',
      'Key:\tv\v',
      '-: x',
      'K_y: v',
    ],
    ...[
      ' folded',
      '\tfolded ',
      '\rfolded',
      ' Key: value',
      'https://example.com',
      'Signed-off-by: A',
      'signed-off-by: A',
    ],
    ...[
      '(cherry picked from commit 1)',
      '# comment',
      '#Key: value',
      `# ${SCISSORS}`,
      'Conflicts:',
      'Conflicts: ',
    ],
  )
  const message = fc
    .tuple(
      fc.constantFrom('', 'Title\n\n', 'Title\n\n'),
      fc.array(line, { maxLength: 9 }),
      fc.constantFrom('', '\n', '\n'),
    )
    .map(([title, lines, end]) => title + lines.join('\n') + end)
  const messages = fc.sample(message, { seed: SEED, numRuns: RUNS })
  const repo = newRepository()
  repo.commitMany(messages)
  const format = '--format=%x01%(trailers:only,unfold,separator=%x02,key_value_separator=%x03)%x01'
  const byGit = repo.git('log', format).slice(1, -1).split('\x01\n\x01')
  const { commits } = await historyOf(repo)
  assert.is(commits.length, RUNS)
  assert.ok(byGit.filter(Boolean).length > RUNS / 10)
  commits.forEach(({ message }, i) => {
    const ours = readTrailers(message).map(({ name, value }) => `${name}\x03${value}`)
    assert.is(ours.join('\x02'), byGit[i], JSON.stringify(message))
  })
})

test('any bytes are a commit or a clear error, and nothing after a NUL counts', () => {
  const id = 'a'.repeat(40)
  const piece = fc.oneof(
    fc.constantFrom(
      `tree ${id}\n`,
      `parent ${id}\n`,
      'parent ',
      '\n',
      '\0',
      'encoding ',
      'utf-16\n',
      'sjis\n',
    ),
    fc.string({ unit: 'binary' }),
  )
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      try {
        const { tree, parents, message } = parseCommit(id, Buffer.from(pieces.join(''), 'latin1'))
        return [tree, ...parents].every((each) => each === id) && !message.includes('\0')
      } catch (error) {
        return error.code === 'SAIP_GIT'
      }
    }),
    { seed: SEED, numRuns: RUNS },
  )
  assert.is(parseCommit(id, Buffer.from(`tree ${id}\n\nTitle\0\n\nKey: value\n`)).message, 'Title')
})

for (const format of ['sha1', 'sha256']) {
  test(`ranges, merges, tags and notes are read in ${format}`, async () => {
    const repo = newRepository(format)
    const [first, base] = [repo.commit('First'), repo.commit('Base')]
    repo.git('tag', '-m', 'One', 'v1')
    repo.git('checkout', '-q', '-b', 'side', first)
    const side = repo.commit('Side', { other: '' })
    repo.git('checkout', '-q', 'main')
    repo.git('merge', '--no-edit', 'side')
    const [merge, tree] = repo.git('rev-parse', 'HEAD', 'HEAD^{tree}').split('\n')
    const { commits, missing } = await historyOf(repo, 'v1..main')
    assert.equal(commits[0], { id: merge, tree, parents: [base, side], message: "Merge branch 'side'\n" })
    assert.equal([commits.length, commits[1].id, missing.size], [2, side, 0])
    assert.equal((await idsOf(repo, 'v1...side')).sort(), [base, side].sort())
    assert.equal(await idsOf(repo, 'main^!'), [merge])
    assert.equal(await idsOf(repo, 'main..side'), [])

    const opened = await openRepository(repo.dir)
    assert.is((await readNotes(opened, NOTES, [base])).size, 0)
    await writeNote(opened, NOTES, base, '# Kept\n')
    await writeNote(opened, NOTES, side, 'Not asked for\n')
    assert.equal([...(await readNotes(opened, NOTES, [base, merge]))], [[base, '# Kept\n']])

    const otherKindOfHash = 'b'.repeat(format === 'sha1' ? 64 : 40)
    repo.git('branch', otherKindOfHash)
    assert.is(await findCommit(opened, otherKindOfHash), undefined)
  })
}

test("a repository's settings, grafts and replacements run nothing and change nothing", async () => {
  const repo = newRepository()
  const [first, second, third] = [repo.commit('First'), repo.commit('Second'), repo.commit('Third')]
  repo.git('notes', `--ref=${NOTES}`, 'add', '-m', 'A note', second)
  const expected = await historyOf(repo)
  const ran = join(tempDir(), 'ran')
  const program = putFile(repo, 'hooks/reference-transaction', `#!/bin/sh\ntouch ${ran}\n`)
  repo.git('replace', '--graft', third, first)
  putFile(repo, 'info/grafts', `${second}\n`)
  putFile(repo, 'objects/info/commit-graph', 'CGPH damaged')
  const programs = ['core.fsmonitor', 'core.pager', 'pager.rev-list', 'gpg.program', 'trailer.x.cmd']
  const settings = programs.map((name) => [name, program])
  settings.push(
    ['core.useReplaceRefs', 'true'],
    ['log.showSignature', 'true'],
    ['core.notesRef', 'refs/notes/x'],
  )
  for (const setting of settings) repo.git('config', ...setting)
  chmodSync(program, 0o755)

  assert.equal(await historyOf(repo), expected)
  const opened = await openRepository(repo.dir)
  await writeNote(opened, NOTES, first, 'Another')
  assert.is((await readNotes(opened, NOTES, [first, second])).size, 2)
  assert.not.ok(existsSync(ran))
  repo.git('branch', 'plain-git-runs-it')
  assert.ok(existsSync(ran))
})

test('a partial clone fetches nothing', async () => {
  const origin = newRepository()
  const commit = origin.commit('First')
  origin.git('notes', `--ref=${NOTES}`, 'add', '-m', 'A note')
  origin.git('config', 'uploadpack.allowFilter', 'true')
  const clone = cloneOf(origin, '--mirror', '--filter=blob:none')
  clone.git('config', 'protocol.file.allow', 'always')
  const read = async () => readNotes(await openRepository(clone.dir), NOTES, [commit])
  await failsWith('SAIP_GIT', read)
  clone.git('notes', `--ref=${NOTES}`, 'show', { env: { GIT_NO_LAZY_FETCH: '0' } })
  assert.is((await read()).get(commit), 'A note\n')
})

test('history that is cut is reported, and an object that is not what its id says is refused', async () => {
  const repo = newRepository()
  const [first, base] = [repo.commit('First'), repo.commit('Base')]
  const [hidden, tip] = [repo.commit('Hidden'), repo.commit('Tip')]
  const shallow = cloneOf(repo, '--depth=2')
  assert.equal([...(await historyOf(shallow)).missing], [base])
  assert.is((await historyOf(shallow, 'HEAD~..HEAD')).missing.size, 0)

  // A forged ancestor of the base claims a later commit as its parent, so that git leaves that one out.
  forge(repo, first, (text) => text.replace('\nauthor', `\nparent ${hidden}\nauthor`))
  assert.is(repo.git('rev-list', `${base}..${tip}`), tip)
  await failsWith('SAIP_GIT', () => historyOf(repo, `${base}..${tip}`), /damaged or forged/)
})

test('bad names and large objects get a clear error', async () => {
  const repo = newRepository()
  await failsWith('SAIP_GIT', () => historyOf(repo), /"HEAD"/)
  repo.commit('First')
  for (const range of [
    '--all',
    '--output=x',
    '',
    'a\nb',
    'nothing',
    'file.txt',
    'HEAD:file.txt',
    '^HEAD',
    'x..--all',
  ]) {
    await failsWith('SAIP_GIT', () => historyOf(repo, range), /^[ -~]+$/)
  }
  await failsWith('SAIP_GIT', () => openRepository(tempDir()), /not a git repository/)
  await failsWith('SAIP_GIT', () => openRepository('--help'), /cannot change to/)
  repo.commit('x'.repeat(2 ** 20))
  await failsWith('SAIP_TOO_LARGE', () => historyOf(repo), /1048576 bytes/)
})

test.run()
