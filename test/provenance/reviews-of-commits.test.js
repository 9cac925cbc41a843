import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkCommitReviews, reviewCommit } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readTrailers } from '../../dist/provenance/git/footer.js'
import { handleResolver } from '../../dist/provenance/handles/resolver.js'
import { reviewsOfCommit } from '../../dist/provenance/reviews/commit.js'
import { failsWith, hex, includes } from '../support/basics.js'
import { newRepository } from '../support/git.js'
import { handleRecords, testHandle } from '../support/handles.js'
import { reviewBlock } from '../support/review-blocks.js'

const [ana, ben, kappa, bot] = [
  '~ana.example',
  '~ben.example',
  '~kappa.example.speaking',
  '~ci.example.bot',
].map((handle) => testHandle(handle))
const tool = testHandle('~tool.example', { params: 'type=instrument' })
const mode = testHandle('~team.example', { params: 'type=mode; threshold=1/1; members=~ana.example' })
const stolen = testHandle('~stolen.example', { params: 'status=compromised' })
const bensOther = testHandle(ben.handle, { seedText: 'other' })
const records = handleRecords(ana, ben, bensOther, kappa, bot, tool, mode, stolen)

const [id, tree] = ['a1'.repeat(20), 'b2'.repeat(20)]
const [OF, OF_TREE] = [`git-sha1:${id}`, `git-sha1:${tree}`]
const reviewsIn = ({ note, footer = '' }) =>
  reviewsOfCommit(
    { id, tree, note, trailers: readTrailers(`Title\n\n${footer}\n`) },
    handleResolver({ records }),
  )
const summary = (reviews) => reviews.map(({ handle, state }) => `${handle} ${state}`)
const pairOf = (who) => `Identity-Signature: ${who.signature(hex(tree))}\nIdentity-Key-Id: ${who.did}`

test('each block gets its state', async () => {
  const good = reviewBlock(ben, OF)
  const reject = reviewBlock(ben, OF, { stance: 'reject' })
  const without = (name) => good.replace(new RegExp(`^${name}:.*\n?`, 'gm'), '')
  const adding = (...more) => reviewBlock(ben, OF, { more })
  const anchor = `identitylog://2026-01-02T03:04:05Z/sth/7#${id}`
  const verified = { state: 'verified', bound: true }
  const refused = (state) => ({ state, bound: false, key: undefined })
  for (const [note, expected, reason] of [
    [
      good,
      { ...verified, handle: ben.handle, stance: 'accept', key: ben.key, names: 'commit', place: 'note' },
    ],
    [good.split('\n').reverse().join('\n'), verified],
    [`\ufeffLooks fine.\r\n\r\n${good.replaceAll('\n', '\r\n')}\r\n`, verified],
    [good.replace('Reviewed-By', 'reviewed-by'), verified],
    [reviewBlock(ben, OF, { stance: null }), { ...verified, stance: null }],
    [reviewBlock(ben, `git-sha1:${id.toUpperCase()}`), { ...verified, names: 'commit' }],
    [reviewBlock(ben, OF_TREE), { ...verified, names: 'tree' }],
    [reviewBlock(kappa, OF), { state: 'verified-pseudonymous', bound: true, reason: undefined }],
    [
      adding('Witnessed-By: ~ana.example'),
      { ...verified, witnesses: [{ handle: ana.handle, state: 'claimed' }] },
    ],
    [
      adding(`Identity-Anchor: ${anchor}`, 'Drafted-With: ~gpt-5'),
      { ...verified, anchor, draftedWith: ['~gpt-5'] },
    ],
    [without('Review-Binding'), { state: 'verified', bound: false }],
    [reject.replace('reject', 'accept'), refused('unverified'), /Review-Binding/],
    [reject.replace('Review-Stance: reject\n', ''), refused('unverified'), /Review-Binding/],
    [
      `${without('Review-Binding')}${reviewBlock(bensOther, OF).split('\n').at(-1)}`,
      refused('unverified'),
      /Binding/,
    ],
    [reviewBlock(ben, OF_TREE).replace(OF_TREE, OF), refused('unverified'), /does not verify/],
    [good.replaceAll(ben.handle, ana.handle), refused('unverified'), /does not verify/],
    [without('Review-Of'), refused('unverified'), /no Review-Of/],
    [reviewBlock(stolen, OF), refused('unverified'), /compromised/],
    [reviewBlock(ben, `git-sha1:${'c3'.repeat(20)}`), { state: 'hash-mismatch', names: undefined }],
    [reviewBlock(ben, `sha256:${id}`), { state: 'hash-mismatch' }],
    [reviewBlock(ben, OF.slice(0, 21)), { state: 'hash-mismatch' }],
    ['Reviewed-By: ~ben.example', refused('claimed'), /not signed/],
    ['Reviewed-By: ~ben.example\nReview-Of: sha256:00', refused('claimed'), /something else/],
    [good.replace(ben.handle, ana.handle), refused('claimed'), /signature is by ~ben/],
    [reviewBlock(testHandle('~nobody.example'), OF), refused('claimed'), /no record/],
    [reviewBlock(bot, OF), refused('malformed'), /Reviewed-By.* is bot/],
    [reviewBlock(tool, OF), refused('malformed'), /Reviewed-By.* is instrument/],
    [reviewBlock(mode, OF), refused('malformed'), /Reviewed-By.* is mode/],
    ['Reviewed-By: ~claude-4', refused('malformed'), /Reviewed-By.* is instrument/],
    [adding(`Witnessed-By: ${kappa.handle}`), refused('malformed'), /Witnessed-By.* is speaking/],
    [adding(`Drafted-With: ${ana.handle}`), refused('malformed'), /Drafted-With/],
    [adding(...Array(17).fill('Witnessed-By: ~a')), refused('malformed'), /more than 16/],
    [reviewBlock(ben, OF, { stance: 'approve' }), { ...refused('malformed'), stance: null }, /Review-Stance/],
    [adding('Review-Stance: reject'), refused('malformed'), /more than one Review-Stance/],
    [adding(`Review-Of: ${OF}`), refused('malformed'), /more than one Review-Of/],
    [adding(pairOf(ben)), refused('malformed'), /more than one Identity-Signature/],
    [adding('Identity-Anchor: x'), refused('malformed'), /Identity-Anchor/],
    [reviewBlock(ben, `md5:${id}`), refused('malformed'), /Review-Of/],
    [without('Identity-Key-Id'), refused('malformed'), /together/],
    [good.slice(0, -2), refused('malformed'), /Review-Binding/],
    [good.replace('accept', 'accept\n  if the test passes'), refused('malformed'), /Review-Stance/],
    [adding('Comment: one\n  two'), verified],
    [good.replace(': ~', ':~'), refused('malformed'), /one space/],
    [good.replace(': ~', ': '), refused('malformed'), /Reviewed-By/],
  ]) {
    const reviews = await reviewsIn({ note })
    assert.is(reviews.length, 1, note)
    includes(reviews[0], expected, `${note}\n${JSON.stringify(reviews[0])}`)
    if (reason) assert.match(reviews[0].reason, reason, note)
  }
})

test('blocks of a note stand apart, and have a limit', async () => {
  const blocks = [reviewBlock(ana, OF), reviewBlock(ben, OF)]
  const apart = await reviewsIn({ note: blocks.join('\n\nReviewed-By: ~x!\n \n') })
  assert.equal(summary(apart), ['~ana.example verified', '~x! malformed', '~ben.example verified'])
  assert.equal(summary(await reviewsIn({ note: blocks.join('\n') })), [
    '~ana.example malformed',
    '~ben.example malformed',
  ])
  await failsWith('SAIP_TOO_LARGE', () => reviewsIn({ note: 'Reviewed-By: ~a\n\n'.repeat(257) }))
})

test("in a footer, an author's signature is no review, and other conventions are passed over", async () => {
  const [acted, review] = [`Acted-By: ${ana.handle}`, reviewBlock(ben, OF_TREE)]
  const own = `Reviewed-By: ${ana.handle}\nReview-Of: ${OF_TREE}`
  for (const [lines, expected] of [
    [[acted, pairOf(ana), review, 'Drafted-With: ~ana.example'], ['~ben.example verified']],
    [
      [review, reviewBlock(kappa, OF_TREE), acted, pairOf(ana)],
      ['~ben.example verified', `${kappa.handle} verified-pseudonymous`],
    ],
    [[acted, review, pairOf(ana)], ['~ben.example verified']],
    [[own, acted, pairOf(ana)], ['~ana.example claimed']],
    [[pairOf(ana), own, acted], ['~ana.example claimed']],
    [['Reviewed-by: A Name <a@example.com>', review], ['~ben.example verified']],
    [['Reviewed-by: A Name <a@example.com>'], []],
    [[review, '', 'A later paragraph.'], []],
  ])
    assert.equal(summary(await reviewsIn({ footer: lines.join('\n') })), expected, lines.join('\n'))
  includes((await reviewsIn({ footer: `${own}\nReview-Stance: accept\n${pairOf(ana)}` }))[0], {
    bound: false,
    names: 'tree',
  })
})

for (const format of ['sha1', 'sha256']) {
  test(`a review in a ${format} repository is the profile's block, in a note that git shows`, async () => {
    const { dir: repo, git, commit } = newRepository(format)
    const first = commit((tree) => `One\n\n${reviewBlock(ana, `git-${format}:${tree}`)}\n`)
    git('tag', '-a', '-m', 'Release', 'v1')
    const options = { repo, signer: ben, stance: 'dispute', witnesses: [ana.handle] }
    includes(await reviewCommit('v1', options), { added: true, earlier: [] })
    const expected = reviewBlock(ben, `git-${format}:${first}`, {
      stance: 'dispute',
      more: [`Witnessed-By: ${ana.handle}`],
    })
    assert.is(git('notes', '--ref=reviews', 'show', 'HEAD'), expected)
    assert.is(git('rev-parse', 'HEAD'), first)
    assert.is((await reviewCommit('HEAD', options)).added, false)
    includes(await reviewCommit('HEAD', { ...options, stance: 'accept' }), {
      added: true,
      earlier: ['dispute'],
    })
    const found = async () =>
      (await checkCommitReviews('HEAD', { repo, records })).map(
        (each) => `${each.place} ${each.stance} ${each.state}`,
      )
    assert.equal(await found(), ['footer accept verified', 'note dispute verified', 'note accept verified'])

    git('commit', '-q', '--amend', '-m', 'Other words')
    git('notes', '--ref=reviews', 'copy', first, 'HEAD')
    assert.equal(await found(), ['note dispute hash-mismatch', 'note accept hash-mismatch'])
  })
}

test("reviews made at once are all kept, after others' exact bytes, and in no name of git's", async () => {
  const { dir: repo, git, commit } = newRepository()
  const head = commit('One')
  const foreign = Buffer.from(`Tr\xe8s bien  \n\n${reviewBlock(ana, `git-sha1:${head}`)}`, 'latin1')
  git('notes', '--ref=reviews', 'add', '-C', git('hash-object', '-w', '--stdin', { input: foreign }))
  // On a busy machine, a git may hold a lock for longer than the others would wait by default.
  for (const setting of ['filesRefLockTimeout', 'packedRefsTimeout'])
    git('config', `core.${setting}`, '20000')
  const stances = ['reject', 'revise', 'endorse']
  await Promise.all(stances.map((stance) => reviewCommit('HEAD', { repo, signer: kappa, stance })))
  const reviews = await checkCommitReviews('HEAD', { repo, records })
  assert.equal(reviews.map(({ bound, stance }) => bound && stance).sort(), ['accept', ...stances].sort())

  const added = git('notes', '--ref=reviews', 'show').split('\n\n').slice(2).join('\n\n')
  const whole = Buffer.concat([foreign, Buffer.from(`\n\n${added}\n`)])
  assert.is(git('notes', '--ref=reviews', 'list', 'HEAD'), git('hash-object', '--stdin', { input: whole }))
  assert.is(
    git('log', '-1', '--format=%an<%ae>%cn<%ce>', 'refs/notes/reviews'),
    `${kappa.handle}<>`.repeat(2),
  )
  assert.is(git('for-each-ref', '--format=%(refname)', 'refs/notes'), 'refs/notes/reviews')
  git('fsck', '--strict')
})

test('what cannot be signed or stored is an error, and leaves no note', async () => {
  const { dir: repo, git, commit } = newRepository()
  commit('One')
  const review = (options, name = 'HEAD') =>
    reviewCommit(name, { repo, signer: ben, stance: 'accept', ...options })
  for (const [options, pattern] of [
    [{ stance: 'approve' }, /one of accept/],
    [{ signer: bot }, /Reviewed-By/],
    [{ witnesses: [kappa.handle] }, /Witnessed-By/],
    [{ witnesses: [ben.handle] }, /own review/],
    [{ witnesses: ['~a\nReview-Stance: reject'] }, /not a handle/],
    [{ signer: { ...ben, keyId: 'k\nWitnessed-By: ~a' } }, /key id/],
  ])
    await failsWith('SAIP_BAD_OPTION', () => review(options), pattern)
  for (const name of ['HEAD^{tree}', '--all', 'nothing']) await failsWith('SAIP_GIT', () => review({}, name))
  git('tag', 'abcdef01')
  await failsWith('SAIP_GIT', () => review({}, 'abcdef01'), /looks like a hash/)
  mkdirSync(join(repo, '.git/refs/notes'), { recursive: true })
  writeFileSync(join(repo, '.git/refs/notes/reviews.lock'), '')
  await failsWith('SAIP_GIT', review, /lock/)
  assert.is(git('for-each-ref', 'refs/notes'), '')
})

test.run()
