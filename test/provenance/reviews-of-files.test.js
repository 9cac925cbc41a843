import { createHash } from 'node:crypto'
import {
  appendFileSync,
  chmodSync,
  existsSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { checkFileReviews, reviewFile } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes, tempDir } from '../support/basics.js'
import { handleRecords, testHandle } from '../support/handles.js'
import { output } from '../support/processes.js'
import { reviewBlock } from '../support/review-blocks.js'
import { smallDisk } from '../support/small-disk.js'

const [ana, ben] = ['~ana.example', '~ben.example'].map((handle) => testHandle(handle))
const records = handleRecords(ana, ben)

const saved = (content, dir = tempDir()) => {
  writeFileSync(join(dir, 'file'), content)
  return join(dir, 'file')
}
const digest = (content, algorithm = 'sha256') =>
  `${algorithm}:${createHash(algorithm).update(content).digest('hex')}`
const sign = (path, options) => reviewFile(path, { signer: ana, stance: 'accept', ...options })
const states = async (path, options) =>
  (await checkFileReviews(path, { records, ...options })).map(({ state }) => state)

const TEXTS = [
  '',
  'a',
  'a\n',
  'a\n\n\n',
  '\n',
  'a\r\nb\r\n',
  'a\r\nb',
  'a\r',
  '\ufeffé\n',
  'Title: x\n\nReviewed-by: A Name\n',
  'line\n'.repeat(400_000),
]
const BINARIES = [
  Buffer.from('7f454c4600ff0a0a', 'hex'),
  Buffer.from('\ufeffa\n', 'utf16le'),
  Buffer.alloc(3_000_001, 0xff),
]

test('any file is reviewed beside itself, by its exact bytes', async () => {
  for (const content of [...TEXTS, ...BINARIES]) {
    const path = saved(content)
    assert.equal(await states(path), [])
    assert.is((await sign(path)).block, `${reviewBlock(ana, digest(content))}\n`)
    await sign(path, { signer: ben })
    assert.is((await sign(path)).added, false)
    assert.ok(readFileSync(path).equals(Buffer.from(content)))
    assert.equal(await states(path), ['verified', 'verified'])
    appendFileSync(path, '\n')
    assert.equal(await states(path), ['hash-mismatch', 'hash-mismatch'])
  }
})

test('a text file takes reviews at its end, and keeps every byte and its mode', async () => {
  for (const content of TEXTS) {
    const path = saved(content)
    chmodSync(path, 0o751)
    for (const signer of [ana, ben])
      includes(await sign(path, { signer, append: true }), { of: digest(content), added: true })
    assert.is((await sign(path, { append: true })).added, false)
    const lineEnd = content.includes('\r\n') ? '\r\n' : '\n'
    const gap = /[^\n]$/.test(content) ? '\n\n' : '\n'
    const blocks = `${gap}${reviewBlock(ana, digest(content))}\n\n${reviewBlock(ben, digest(content))}\n`
    assert.ok(
      readFileSync(path, 'utf8') === content + blocks.replaceAll('\n', lineEnd),
      JSON.stringify(content.slice(0, 20)),
    )
    assert.equal([statSync(path).mode & 0o777, existsSync(`${path}.reviews`)], [0o751, false])
    assert.equal(await states(path), ['verified', 'verified'])
    writeFileSync(path, `x${content ? '' : '\n'}${readFileSync(path)}`)
    assert.equal(await states(path), ['hash-mismatch', 'hash-mismatch'])
  }
})

test("other tools' blocks are checked under each algorithm, with earlier blocks as content or not", async () => {
  const content = 'A paper.\n'
  const blob = `blob ${content.length}\0${content}`
  const all = [digest(content, 'sha512'), `git-${digest(blob, 'sha1')}`, `git-${digest(blob)}`]
  const first = content + all.map((of) => `\n${reviewBlock(ana, of, { bind: false })}\n`).join('')
  const path = saved(`${first}\n${reviewBlock(ben, digest(first))}\n\n`)
  assert.equal(await states(path), Array(4).fill('verified'))
})

test('no text can ride along in or after the blocks of a verified file', async () => {
  const content = 'echo hello\n'
  const good = `${content}\n${reviewBlock(ana, digest(content))}\n`
  for (const [text, expected] of [
    [good, ['verified']],
    [`${good}\nReviewed-By: ~x\nReview-Stance: maybe\n`, ['verified', 'malformed']],
    [`${good}\nReviewed-By: ~x\nNote: more\n`, ['hash-mismatch', 'malformed']],
    [`${good}\nReviewed-By: ~x; echo more\n`, ['hash-mismatch', 'malformed']],
    [`${good}Note: more\n`, ['malformed']],
    [`${good}echo more\n`, []],
    [`${good}\necho more\n`, []],
    [good.replace('\n\n', '\n'), []],
    [good.replace('\n\n', '\n\necho more\n\n'), ['hash-mismatch']],
  ])
    assert.equal(await states(saved(text)), expected, text)
  await failsWith('SAIP_TOO_LARGE', () => states(saved('\nReviewed-By: ~a\n'.repeat(257))))
})

test("a git object is not reviewed, and its author's signature is no review of it", async () => {
  const tree = 'tree 0\0'
  const path = saved(tree)
  await failsWith('SAIP_BAD_INPUT', () => sign(path), /git object/)
  assert.not.ok(existsSync(`${path}.reviews`))
  writeFileSync(`${path}.reviews`, reviewBlock(ana, digest(tree), { bind: false }))
  assert.equal(await states(path), ['unverified'])
  assert.ok((await sign(saved('tree 5\0'))).added)
})

test('a file of reviews is read however it was saved, and added to after what it holds', async () => {
  const path = saved('firmware')
  const reviewsFile = join(tempDir(), 'elsewhere')
  await failsWith('SAIP_FILE', () => states(path, { reviewsFile }), /does not exist/)
  const block = reviewBlock(ben, digest('firmware'))
  for (const text of [Buffer.from(`\ufeff${block}`, 'utf16le'), `\ufeff${block.replaceAll('\n', ' \r\n')}`]) {
    writeFileSync(reviewsFile, text)
    assert.equal(await states(path, { reviewsFile }), ['verified'])
  }
  await Promise.all(['revise', 'reject'].map((stance) => sign(path, { reviewsFile, stance })))
  assert.equal(await states(path, { reviewsFile }), Array(3).fill('verified'))
  writeFileSync(reviewsFile, Buffer.alloc(2 ** 20 + 1, 10))
  await failsWith('SAIP_TOO_LARGE', () => states(path, { reviewsFile }), /elsewhere/)
})

test("whatever would damage a user's file is refused", async () => {
  const unchanged = async (path, code, action, pattern) => {
    const before = readFileSync(path)
    await failsWith(code, action, pattern)
    assert.ok(readFileSync(path).equals(before))
  }
  for (const path of BINARIES.map((content) => saved(content)))
    await unchanged(path, 'SAIP_BAD_INPUT', () => sign(path, { append: true }), /leave out --append/)

  const [path, other] = [saved('text\n'), saved('precious\n')]
  await unchanged(other, 'SAIP_BAD_INPUT', () => sign(path, { reviewsFile: other }), /not a file of reviews/)
  await unchanged(path, 'SAIP_BAD_OPTION', () => sign(path, { reviewsFile: path }), /itself/)
  symlinkSync(other, `${path}.reviews`)
  await unchanged(other, 'SAIP_FILE', () => sign(path), /is a link/)
  await sign(other)
  await unchanged(other, 'SAIP_BAD_INPUT', () => sign(other, { append: true }), /beside it/)

  const edited = saved('one\n')
  const slow = { ...ana, sign: (bytes) => writeFileSync(edited, 'one, two\n') ?? ana.sign(bytes) }
  await failsWith('SAIP_FILE', () => sign(edited, { signer: slow, append: true }), /changed/)
  assert.is(readFileSync(edited, 'utf8'), 'one, two\n')

  const disk = await smallDisk(64)
  const full = saved('a'.repeat(65536 - 100), disk.path)
  await unchanged(full, 'SAIP_FILE', () => sign(full, { append: true }), /disk is full/)
  await disk.stop()

  const pipe = join(tempDir(), 'pipe')
  await output('mkfifo', [pipe])
  for (const odd of [pipe, tempDir()]) await failsWith('SAIP_FILE', () => states(odd), /not a plain file/)
})

test.run()
