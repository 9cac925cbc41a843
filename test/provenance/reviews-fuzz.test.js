// The parsers of handles and reviews, fuzzed. FUZZ=200000 is the long run.
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readTrailers } from '../../dist/provenance/git/footer.js'
import { handleResolver } from '../../dist/provenance/handles/resolver.js'
import { readSshPrivateKey, readSshPublicKey } from '../../dist/provenance/handles/ssh-keys.js'
import { reviewsOfCommit } from '../../dist/provenance/reviews/commit.js'
import { blocksInTail } from '../../dist/provenance/reviews/tail.js'
import { SEED } from '../support/basics.js'
import { handleRecords, testHandle } from '../support/handles.js'
import { reviewBlock } from '../support/review-blocks.js'

const runs = { seed: SEED, numRuns: Number(process.env.FUZZ ?? 1000) }
const ana = testHandle('~ana.example', { params: 'kid=k1; type=sovereign' })
const [id, tree] = ['a1'.repeat(20), 'b2'.repeat(20)]
const block = reviewBlock(ana, `git-sha1:${id}`, { stance: 'reject', more: ['Witnessed-By: ~ben.example'] })

const PIECES = [
  '',
  '\n',
  '\n\n',
  '\r',
  ' ',
  ':',
  ';',
  '=',
  '~',
  'A',
  '\0',
  '\x1b[2J',
  '\u202e',
  'accept',
  '\nReview-Stance: accept\n',
  '\nReviewed-By: ~x\n',
  '\nActed-By: ~x\n',
]
const mutated = (text) =>
  fc
    .array(fc.tuple(fc.nat(text.length), fc.nat(8), fc.constantFrom(...PIECES)), {
      minLength: 1,
      maxLength: 3,
    })
    .map((edits) =>
      edits.reduce((now, [at, cut, piece]) => now.slice(0, at) + piece + now.slice(at + cut), text),
    )
const isHarmless = (text = '') => assert.match(text, /^[ -~]*$/)

test('no edit of a rejection makes another bound review', async () => {
  const resolver = handleResolver({ records: handleRecords(ana) })
  const seen = new Set()
  const property = async (text) => {
    for (const review of await reviewsOfCommit(
      { id, tree, note: text, trailers: readTrailers(`T\n\n${text}`) },
      resolver,
    )) {
      seen.add(review.state)
      isHarmless(review.reason)
      if (review.bound)
        assert.equal([review.handle, review.stance, review.names], [ana.handle, 'reject', 'commit'])
    }
  }
  await fc.assert(fc.asyncProperty(mutated(block), property), runs)
  for (const state of ['verified', 'unverified', 'claimed', 'malformed']) assert.ok(seen.has(state), state)
})

test('after the content of a file, only plain trailers count as blocks', () => {
  const property = (text) => {
    const found = blocksInTail(text, true)
    if (found.length && found.every(({ isInert }) => isInert))
      assert.match(
        text.slice(found[0].ends[0]),
        /^([\w-]+[ \t]*:[ \t]*[\w~.:#=/-]+[ \t]*(?=\r?\n|$)|\r?\n)*$/,
      )
  }
  fc.assert(fc.property(mutated(`text\n\n${block}\n\n${block}\n`), property), runs)
  const content = fc.string({ unit: fc.constantFrom('a', '\n', '\r', ' ', ':') })
  const findsItsEnd = (text, lineEnd) => {
    const gap = !text || text.endsWith('\n') ? '\n' : '\n\n'
    return blocksInTail(text + `${gap}${block}\n`.replaceAll('\n', lineEnd), true)[0].ends.includes(
      text.length,
    )
  }
  fc.assert(fc.property(content, fc.constantFrom('\n', '\r\n'), findsItsEnd), runs)
})

test('a mutated record gives at most one key, and faults that are safe to print', async () => {
  const property = async (txt) => {
    const { keys, faults } = await handleResolver({
      records: handleRecords({ name: ana.name, txt }),
    }).resolve(ana.handle)
    assert.ok(keys.length + faults.length <= 1)
    for (const { key } of keys) assert.ok(txt.includes(key), txt)
    faults.forEach((fault) => void isHarmless(fault))
  }
  await fc.assert(fc.asyncProperty(mutated(ana.txt), property), runs)
})

test('a mutated key is read or refused with its code', () => {
  const readsOrRefuses = (read) => (text) => {
    try {
      return (read(text)?.length ?? 32) === 32
    } catch (error) {
      isHarmless(error.message)
      return error.code === 'SAIP_BAD_KEY'
    }
  }
  fc.assert(fc.property(mutated(ana.sshLine), readsOrRefuses(readSshPublicKey)), runs)
  const seedIn = (text) => readSshPrivateKey(text, 'The key')?.seed
  fc.assert(fc.property(mutated(readFileSync(ana.files.ssh, 'utf8')), readsOrRefuses(seedIn)), runs)
})

test.run()
