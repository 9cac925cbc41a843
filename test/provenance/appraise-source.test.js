import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import {
  AUTHOR,
  actedBy,
  BUILDER_ID,
  newRelease,
  PEOPLE,
  REVIEWER,
  refusalsOf,
  reviewBlock,
  SECOND,
  STRANGER,
  signedBy,
  VENDOR,
} from '../support/appraisals.js'
import { failsWith, includes } from '../support/basics.js'
import { cloneOf } from '../support/git.js'
import { handleRecords, handleZoneFile, testHandle } from '../support/handles.js'
import { saip } from '../support/processes.js'

const codesAbout = (id, { missing, contradicted }) =>
  [...missing, ...contradicted].filter(({ text }) => text.includes(id.slice(0, 12))).map(({ code }) => code)

test('signed and reviewed commits meet a policy, in SHA-256 too, whatever HEAD is by then', async () => {
  for (const format of ['sha1', 'sha256']) {
    const release = newRelease(format)
    release.approved()
    const commit = release.approved()
    await release.build()
    release.commit('Later, and by nobody')
    const result = await release.appraise({ source: release.source })
    assert.equal(refusalsOf(result), [])
    includes(result, { commit, verification: { depth: 'surface', action_receipts: 'none' } })
    includes(result.appraisal, { provenance_depth_verified: 'builder', action_receipts_verified: 'none' })
    assert.is(result.build_provenance.builder, BUILDER_ID)
    assert.equal(await release.refusals({ base: 'root' }), ['actor_missing', 'review_missing'])
  }
})

test('a commit needs a verified actor from the list', async () => {
  const release = newRelease()
  const cases = [
    ['Nobody', 'actor_missing'],
    [`Claim\n\nActed-By: ${AUTHOR.handle}\n`, 'actor_unproven'],
    [signedBy(STRANGER), 'actor_unlisted'],
    [(tree) => `${signedBy(STRANGER)(tree)}Acted-By: ${AUTHOR.handle}\n`, 'actor_unproven'],
    [signedBy({ ...AUTHOR, signature: STRANGER.signature }), 'commit_unverified'],
    [(tree) => `${signedBy(AUTHOR)(tree)}Executed-By: ${STRANGER.handle}\n`, 'commit_malformed'],
    [signedBy(STRANGER, AUTHOR)],
  ]
  const tree = release.git('rev-parse', 'HEAD^{tree}')
  const ids = release.commitMany(
    cases.map(([message]) => (typeof message === 'string' ? message : message(tree))),
  )
  await release.build()
  const result = await release.appraise({ source: { ...release.source, reviews: 0 } })
  assert.equal(
    ids.map((id) => codesAbout(id, result)),
    cases.map(([, ...codes]) => codes),
  )
})

test('only a bound approval of the commit by another listed key counts, and a veto is not undone by spoiling it', async () => {
  const release = newRelease()
  const tree = release.git('rev-parse', 'HEAD^{tree}')
  const alias = testHandle('~alias.example', { seedText: AUTHOR.handle })
  const twin = testHandle('~twin.example', { seedText: REVIEWER.handle })
  const pseudonym = testHandle('~kappa.example.speaking')
  const otherKey = (who) => testHandle(who.handle, { seedText: `new ${who.handle}` })
  const listed = [AUTHOR, REVIEWER, SECOND, alias, twin, pseudonym]
  const records = handleRecords(...listed, STRANGER, otherKey(AUTHOR), otherKey(REVIEWER))
  const unbound = (block) => block.replace(/Review-Binding.*\n/, '')
  const flipped = (by) => by(SECOND, 'reject').replace('reject', 'accept')

  // Each case has a commit of its own, which `by` reviews.
  const casesWith = (by) => [
    ['two reviewers', 2, [by(pseudonym), by(SECOND, 'endorse')]],
    ['a stranger', 1, [by(STRANGER)], 'review_missing'],
    ['the author', 1, [by(AUTHOR), by(otherKey(AUTHOR)), by(alias)], 'review_missing'],
    ['one key', 2, [by(REVIEWER), by(REVIEWER, 'endorse'), by(twin)], 'review_missing'],
    ['one handle', 2, [by(REVIEWER), by(otherKey(REVIEWER))], 'review_missing'],
    [
      'no approval',
      1,
      [by(REVIEWER, 'revise'), reviewBlock(SECOND, tree), reviewBlock(SECOND, release.base)],
      'review_missing',
    ],
    ["a stranger's rejection", 1, [by(REVIEWER), by(STRANGER, 'reject')]],
    ['a retraction', 1, [by(REVIEWER), by(REVIEWER, 'dispute')], 'review_veto'],
    ['an unbound rejection', 1, [by(REVIEWER), unbound(by(SECOND, 'reject'))], 'review_veto'],
    ['a flip', 1, [by(REVIEWER), flipped(by)], 'review_altered'],
    ['a flip with no binding', 1, [by(SECOND), unbound(flipped(by))], 'review_altered'],
    ['a spoilt stance', 1, [by(REVIEWER), by(SECOND, 'reject').replace('reject', 'rejct')], 'review_altered'],
    ['a spoilt handle', 1, [by(REVIEWER), flipped(by).replace('.example', '.EXAMPLE !')], 'review_altered'],
    [
      'another name',
      1,
      [by(REVIEWER), flipped(by).replace(SECOND.handle, STRANGER.handle)],
      'review_altered',
    ],
    ['no name', 1, [by(REVIEWER), by(SECOND, 'reject').replace(/.*\n/, '')], 'review_altered'],
    ['a veto where none is asked', 0, [by(SECOND, 'reject')], 'review_veto'],
  ]
  const ids = release.commitMany(casesWith(() => '').map(() => signedBy(AUTHOR)(tree)))
  const cases = ids.map((id, i) => casesWith((who, stance) => reviewBlock(who, id, stance))[i])
  for (const [i, [, , blocks]] of cases.entries()) release.note(ids[i], ...blocks)
  await release.build()

  const reviewers = listed.map(({ handle }) => handle)
  const results = []
  for (const reviews of [0, 1, 2])
    results.push(await release.appraise({ source: { ...release.source, reviews, reviewers } }, { records }))
  for (const [i, [name, reviews, , ...expected]] of cases.entries())
    assert.equal(codesAbout(ids[i], results[reviews]), expected, name)
})

test('handles that publish one key, or a handle and its pseudonym, are one person', async () => {
  const release = newRelease()
  const id = release.commit(signedBy(AUTHOR))
  await release.build()
  const pseudonym = testHandle(`${AUTHOR.handle}.speaking`)
  release.note(id, ...[REVIEWER, SECOND, pseudonym].map((who) => reviewBlock(who, id)))
  const reviewers = [REVIEWER, SECOND, pseudonym].map(({ handle }) => handle)
  const refusals = (reviews, ...more) =>
    release.refusals({ reviews, reviewers }, { records: handleRecords(...PEOPLE, pseudonym, ...more) })
  const withKeyOf = (who, other) => testHandle(who.handle, { seedText: other.handle })
  assert.equal(await refusals(2), [])
  assert.equal(await refusals(3), ['review_missing'])
  assert.equal(await refusals(2, withKeyOf(AUTHOR, SECOND)), ['review_missing'])
  assert.equal(await refusals(2, withKeyOf(REVIEWER, SECOND)), ['review_missing'])
})

test('a tag or a branch does not stand in for notes that were not fetched', async () => {
  const release = newRelease()
  const id = release.approved()
  await release.build()
  release.git('update-ref', 'refs/tags/refs/notes/reviews', 'refs/notes/reviews')
  release.note(id, reviewBlock(REVIEWER, id), reviewBlock(SECOND, id, 'reject'))
  const clone = cloneOf(release.repository)
  assert.equal(await release.refusals({}, { repo: clone.dir }), ['review_missing'])
  clone.git('fetch', '-q', 'origin', 'refs/notes/reviews:refs/notes/reviews')
  assert.equal(await release.refusals({}, { repo: clone.dir }), ['review_veto'])
})

test('a vendor vouches only for the inputs that the policy gives it', async () => {
  const release = newRelease()
  const library = release.write('libradio.a', 'radio')
  const vouch = (key, out) => release.build({ artifacts: [library], repo: undefined, key, out })
  const failures = async (only) => {
    const inputs = [{ key: VENDOR.sshLine }, { key: SECOND.sshLine, only }]
    return (await release.appraise({ floor: 'transitive', inputs })).failures
  }
  await vouch(VENDOR, 'radio.intoto.jsonl')
  release.write('libradio.a', 'radio, with a back door')
  await vouch(SECOND, 'second.intoto.jsonl')
  await release.build({ inputs: [library] })
  for (const only of [undefined, ['libradio.a'], ['libfont.a', 'libr*']])
    assert.equal(await failures(only), [])
  const refused = ['dependency_publisher_untrusted', 'dependency_digest_mismatch']
  assert.equal(await failures(['libradio', 'libfont*']), refused)
  for (const only of [[], ['*.a'], 'libradio.a']) await failsWith('SAIP_BAD_POLICY', () => failures(only))
})

test('a merge and its side branch are checked, also one from before the base', async () => {
  const release = newRelease()
  const base = release.commit('Release')
  release.git('checkout', '-q', '-b', 'side', release.base)
  const side = release.commit(signedBy(AUTHOR), { 'side.txt': 'side' })
  release.git('checkout', '-q', 'main')
  release.git('merge', '-q', '--no-ff', '--no-commit', 'side')
  const merge = release.commit(signedBy(AUTHOR), {})
  await release.build()
  assert.equal(await release.refusals({ base }), ['review_missing', 'review_missing'])
  release.note(merge, reviewBlock(REVIEWER, merge))
  assert.equal(await release.refusals({ base }), ['review_missing'])
  release.note(side, reviewBlock(REVIEWER, side))
  assert.equal(await release.refusals({ base }), [])
})

test('the base must be an ancestor, through a history that is whole', async () => {
  const release = newRelease()
  const hidden = release.commit('By nobody')
  const tip = release.approved()
  await release.build()
  assert.equal(await release.refusals({ base: hidden }), [])
  assert.equal(await release.refusals({ base: tip }), [])
  assert.equal(await release.refusals({ base: release.approved() }), ['base_not_ancestor'])
  assert.equal(await release.refusals({ base: 'a'.repeat(40) }), ['commit_absent'])

  const shallow = cloneOf(release.repository, '--depth=2')
  const unfetched = await release.appraise(
    { source: { ...release.source, base: 'root' } },
    { repo: shallow.dir },
  )
  assert.equal(refusalsOf(unfetched), ['history_cut', 'review_missing'])
  assert.match(unfetched.notes[0].text, 'git fetch origin refs/notes/reviews')

  release.git('replace', '--graft', tip, release.base)
  assert.equal(await release.refusals(), ['actor_missing', 'review_missing'])
  writeFileSync(join(release.repository.dir, '.git/shallow'), `${tip}\n`)
  assert.equal(await release.refusals(), ['history_cut'])
})

test("an old tree under its author's copied signature is refused, also where no review is asked for", async () => {
  const release = newRelease()
  const old = release.approved(signedBy(AUTHOR), { 'file.txt': 'with a hole' })
  const base = release.approved(signedBy(AUTHOR), { 'file.txt': 'mended' })
  release.commit(signedBy(AUTHOR), {})
  await release.build()
  assert.equal(await release.refusals({ base, reviews: 0, reviewers: undefined }), [])

  const copy = release.commit(release.git('log', '-1', '--format=%B', old), { 'file.txt': 'with a hole' })
  await release.build()
  assert.equal(await release.refusals({ base, reviews: 0 }), ['tree_repeated'])
  release.note(copy, reviewBlock(REVIEWER, copy))
  assert.equal(await release.refusals({ base, reviews: 0 }), [])
})

test('a mode may be an actor, and its signers are no reviewers', async () => {
  const release = newRelease()
  const mode = {
    name: '_alter.acme.core',
    txt: `v=alter1; h=~acme.core; type=mode; threshold=2/2; members=${AUTHOR.handle},${REVIEWER.handle}`,
  }
  const pair = (who, tree) => actedBy(who, tree).replace(/.*\n/, '')
  const id = release.approved(
    (tree) => `Pair\n\nActed-By-Mode: ~acme.core\n${pair(AUTHOR, tree)}${pair(REVIEWER, tree)}`,
  )
  await release.build()
  const refusals = () =>
    release.refusals({ actors: ['~acme.core'] }, { records: handleRecords(...PEOPLE, mode) })
  assert.equal(await refusals(), ['review_missing'])
  release.note(id, reviewBlock(SECOND, id))
  assert.equal(await refusals(), [])
})

test('no floor is met without a listed builder, and the floor decides only about what is missing', async () => {
  const release = newRelease()
  const refusals = async (keys) => refusalsOf(await release.appraise(keys))
  const unbuilt = ['evidence_missing', 'evidence_contradicts']
  assert.equal(await refusals({}), unbuilt)
  await release.build({ key: STRANGER })
  assert.equal(await refusals({}), unbuilt)
  await release.build({ builder: 'https://other.example' })
  assert.equal(await refusals({}), ['evidence_contradicts'])
  await release.build({ repo: undefined })
  assert.equal(await release.refusals(), ['commit_unknown'])

  const library = release.write('lib.a', 'library')
  const inputs = [{ key: VENDOR.sshLine }]
  await release.build({ inputs: [library] })
  const tooShallow = ['evidence_missing', 'below_floor']
  assert.equal(await refusals({ inputs, profile: 'slsa-3' }), [])
  assert.equal(await refusals({ inputs, profile: 'fips', floor: 'surface' }), tooShallow)
  assert.equal(await refusals({ inputs, profile: 'slsa-1', floor: 'dependency_chain' }), tooShallow)
  const vouch = (key) => release.build({ artifacts: [library], repo: undefined, key, out: 'vendor.txt' })
  await vouch(STRANGER)
  assert.equal(await refusals({ inputs, evidence: ['vendor.txt'] }), ['evidence_contradicts'])
  await vouch(VENDOR)
  assert.equal(await refusals({ inputs, evidence: ['vendor.txt'], floor: 'transitive' }), [])

  release.write('firmware.bin', 'other firmware')
  assert.equal((await release.appraise({})).failures, ['artifact_digest_mismatch'])
})

test('a trusted builder does not pass off a fork as the repository', async () => {
  const release = newRelease()
  const refusals = async (repository) => {
    await release.build()
    return refusalsOf(await release.appraise({ repository }))
  }
  assert.equal(await refusals('https://git.example/acme/firmware'), ['repository_unknown'])
  release.git('remote', 'add', 'origin', 'https://git.example/acme/firmware.git')
  assert.equal(await refusals('https://git.example/acme/firmware'), [])
  assert.equal(await refusals('https://git.example/acme/firm'), ['repository_mismatch'])
})

test('DNS that does not answer is an error, and so is a repository that would not be checked', async () => {
  const release = newRelease()
  release.approved()
  await release.build()
  const records = () => Promise.reject(Object.assign(new Error('down'), { code: 'SAIP_DNS_UNAVAILABLE' }))
  await failsWith('SAIP_DNS_UNAVAILABLE', () => release.refusals({}, { records }))
  assert.ok((await release.refusals({}, { requireDnssec: true })).includes('commit_unverified'))
  await failsWith('SAIP_BAD_OPTION', () => release.appraise({}, { repo: release.repository.dir }))
})

test('the command prints no control character, and shortens a long list in words alone', async () => {
  const release = newRelease()
  release.commitMany(
    Array(12).fill('Red \x1b[31m \x9b \u202e\n\nReviewed-By: ~x\x1b[0m\nReview-Stance: reject\n'),
  )
  await release.build()
  const args = [
    'appraise',
    release.artifact,
    '--policy',
    release.policy({ source: release.source }),
    '--zone',
    handleZoneFile(...PEOPLE),
  ]
  const [words, json] = await Promise.all([saip(args), saip([...args, '--json'])])
  for (const { status, stdout, stderr } of [words, json]) {
    assert.is(status, 1, stderr)
    assert.not.match(stdout.replaceAll('\n', ''), /[\p{Cc}\p{Bidi_Control}]/u)
  }
  assert.match(words.stdout, /and 4 more like these.*\ncontraindicated: /)
  assert.is(refusalsOf(JSON.parse(json.stdout)).length, 24)
})

test.run()
