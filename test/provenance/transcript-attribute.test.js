import fc from 'fast-check'
import { attributeTranscript, checkTranscript } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, SEED, sha256 } from '../support/basics.js'
import { jsonBytes, recordWith } from '../support/transcripts.js'

let calls = 0
const edit = (name, input, result = { status: 'success' }, call = {}) => {
  const id = { 'call-id': `call-${++calls}` }
  return [
    { type: 'tool-call', ...id, name, input, ...call },
    ...(result ? [{ type: 'tool-result', ...id, output: '', ...result }] : []),
  ]
}
const write = (file_path, content, ...rest) => edit('Write', { file_path, content }, ...rest)
const replace = (file_path, old_string, new_string, more) =>
  edit('Edit', { file_path, old_string, new_string, ...more })
const reported = (...files) =>
  edit('apply_patch', {}, { status: 'success', 'vendor-ext': { vendor: 'opencode', data: { files } } })
const turnOf = (model) => ({ type: 'assistant', content: '', 'model-id': model })

/** `lines` has, for each file, each contributor with its ranges. The result must fit in a record. */
const attribute = async (entries, { workingDir = '/src/fw', ...options } = {}) => {
  const record = recordWith(entries.flat(), workingDir ? { environment: { 'working-dir': workingDir } } : {})
  const warnings = []
  const result = await attributeTranscript(jsonBytes(record), {
    ...options,
    onWarning: (text) => warnings.push(text),
  })
  const checked = await checkTranscript(jsonBytes({ ...record, 'file-attribution': result }))
  assert.equal([...checked.faults, ...checked.warnings], [])
  const show = ({ contributor, ranges }) =>
    [
      contributor.model_id ?? contributor.type,
      ...ranges.map((range) => `${range.start_line}-${range.end_line}`),
    ].join(' ')
  const lines = Object.fromEntries(
    result.files.map(({ path, conversations }) => [path, conversations.map(show).join(', ')]),
  )
  return { ...result, lines, warnings }
}

test('lines follow later edits, and each goes to the model that wrote it', async () => {
  const { lines, files, warnings } = await attribute([
    write('/src/fw/a.c', 'one\ntwo\nthree\n'),
    turnOf('model-b'),
    replace('a.c', 'one\ntwo\n', 'one\n2\n2.5\n'),
    write('./lib/../b.c', 'x', undefined, { contributor: { type: 'human' } }),
    { type: 'assistant', content: '' },
    edit('write_file', { path: 'c.c', content: 'x\ny\nx\n' }, {}),
    turnOf('model-c'),
    replace('c.c', 'x', 'xx', { replace_all: true }),
    edit('Read', { file_path: 'd.c' }),
  ])
  assert.equal(lines, {
    'a.c': 'model-a 1-1 4-4, model-b 2-3',
    'b.c': 'human 1-1',
    'c.c': 'model-a 2-2, model-c 1-1 3-3',
  })
  assert.is(files[0].conversations[1].ranges[0].content_hash, sha256('2\n2.5\n').toString('hex'))
  assert.equal(warnings, [])
})

test("OpenCode's diffs give the added lines, without their context", async () => {
  const diff =
    '--- a\n+++ a\n@@ -10,3 +10,4 @@\n a\n--- b\n+++ B\n+C\n d\n@@ -40 +40,0 @@\n-gone\n@@ -50,0 +51 @@\n+z\n\\ No newline\n'
  const { lines, files } = await attribute([
    reported(
      { relativePath: 'a.c', type: 'update', diff },
      { filePath: '/src/fw/new.c', type: 'create', additions: 3 },
      { relativePath: 'b.c', type: 'update', before: 'a\nb\n', after: 'a\nx\nb\n' },
      { relativePath: 'old.c', type: 'delete' },
    ),
    turnOf('model-b'),
    reported({ relativePath: 'a.c', diff: '@@ -1,0 +1,2 @@\n+p\n+q\n' }),
    edit(
      'edit',
      { filePath: 'c.c' },
      { status: 'completed', output: { metadata: { diff: '@@ -7 +7 @@\n-a\n+b' } } },
    ),
  ])
  assert.equal(lines, {
    'a.c': 'model-a 13-14 53-53, model-b 1-2',
    'new.c': 'model-a 1-3',
    'b.c': 'model-a 2-2',
    'old.c': 'model-a',
    'c.c': 'model-b 7-7',
  })
  const hashOf = (file) => files[file].conversations[0].ranges[0].content_hash
  assert.equal([hashOf(0), hashOf(2)], [undefined, sha256('x\n').toString('hex')])
})

test('no line is guessed, and an edit that failed or has no result is left out', async () => {
  const patch =
    '*** Begin Patch\n*** Add File: n.c\n+a\n+b\n*** Update File: u.c\n*** Move to: v.c\n@@\n+c\n*** End Patch'
  const { lines, warnings } = await attribute([
    write('failed.c', 'x', { status: 'error' }),
    write('flagged.c', 'x', { status: 'success', 'is-error': true }),
    write('open.c', 'x', null),
    replace('unseen.c', 'a', 'b'),
    write('stale.c', 'a\n'),
    replace('stale.c', 'changed by a shell', 'b'),
    reported({ relativePath: 'cut.c', diff: '@@ -1,5 +1,6 @@\n+a\n' }),
    reported({ relativePath: 'ends.c', before: 'a\nkept\nb\n', after: 'x\nkept\ny\n' }),
    edit('apply_patch', patch),
  ])
  const unplaced = {
    'unseen.c': 'model-a',
    'stale.c': 'model-a',
    'cut.c': 'model-a',
    'ends.c': 'model-a',
    'v.c': 'model-a',
  }
  assert.equal(lines, { ...unplaced, 'n.c': 'model-a 1-2' })
  assert.match(warnings[0], 'has no result')
  assert.equal(
    warnings.slice(1).map((text) => /"(.*)"/.exec(text)[1]),
    Object.keys(unplaced),
  )
})

test("paths are from the repository's root, and none leads out of it", async () => {
  const pathsOf = async (paths, options) => {
    const { lines, warnings } = await attribute(
      paths.map((path) => write(path, 'x')),
      options,
    )
    return [Object.keys(lines), warnings.length]
  }
  assert.equal(await pathsOf(['/src/fw2/a.c', '../a.c', '/src/fw', '..a']), [['..a'], 3])
  assert.equal(await pathsOf(['a.c', '../b.c', '/src/c.c'], { root: '/src' }), [['fw/a.c', 'b.c', 'c.c'], 0])
  const inSubfolder = [write('a.c', 'x\n'), reported({ relativePath: 'fw/a.c', diff: '@@ -1,0 +2 @@\n+y\n' })]
  assert.equal((await attribute(inSubfolder, { root: '/src' })).lines, { 'fw/a.c': 'model-a 1-2' })
  assert.equal(await pathsOf(['a.c', '/src/b.c'], { workingDir: null }), [['a.c'], 1])
  assert.equal(await pathsOf(['c:\\fw\\lib\\a.c', 'lib\\b.c'], { workingDir: 'C:\\fw' }), [
    ['lib/a.c', 'lib/b.c'],
    0,
  ])
  await failsWith(
    'SAIP_BAD_TRANSCRIPT',
    () => attributeTranscript(jsonBytes({ version: '2.0', id: '', created: 1 })),
    /no session/,
  )
})

test('fuzz: ranges agree with a list of who wrote each line, and any diff gives valid ones', async () => {
  const runs = { seed: SEED, numRuns: Number(process.env.FUZZ ?? 100) }
  const step = fc.tuple(fc.constantFrom('p', 'q'), fc.nat(), fc.nat(3), fc.nat(3))
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 1 }), async (steps) => {
      const owners = Array(8).fill('nobody')
      const entries = steps.map(([model, place, most, added]) => {
        const at = place % (owners.length + 1)
        const removed = owners.splice(at, most, ...Array(added + 1).fill(model)).length
        const diff = `@@ -${at + 1},${removed} +${at + 1},${added + 1} @@\n${'-\n'.repeat(removed)}${'+\n'.repeat(added + 1)}`
        return [turnOf(model), ...reported({ relativePath: 'a', diff })]
      })
      const found = owners.map(() => 'nobody')
      for (const { contributor, ranges } of (await attribute(entries)).files[0].conversations)
        for (const range of ranges) found.fill(contributor.model_id, range.start_line - 1, range.end_line)
      assert.equal(found, owners)
    }),
    runs,
  )
  const line = fc.constantFrom(
    '@@ -0,0 +0 @@',
    '@@ -1 +0,0 @@',
    '@@ -1,2 +999999999,2 @@',
    '+a',
    '-b',
    ' c',
    '',
    '*** Add File: a',
    '*** Move to: b',
  )
  await fc.assert(
    fc.asyncProperty(fc.array(line), async (lines) => {
      const diff = lines.join('\n')
      await attribute([reported({ relativePath: 'a', diff }), edit('apply_patch', diff)])
    }),
    runs,
  )
})

test.run()
