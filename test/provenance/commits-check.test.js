import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { checkCommits, reviewCommit } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, hex, includes, SEED } from '../support/basics.js'
import { cloneOf, newRepository } from '../support/git.js'
import { handleRecords, handleZoneFile, testHandle } from '../support/handles.js'
import { saip } from '../support/processes.js'

const [ana, ben, cy, eve] = ['ana', 'ben', 'cy', 'eve'].map((name) => testHandle(`~${name}.example`))
const twin = testHandle('~twin.example', { seedText: ana.handle })
const bot = testHandle('~deps.example.bot')
const stolen = testHandle('~stolen.example', { params: 'status=compromised' })
const rotated = testHandle('~rotated.example', { params: 'kid=old', keyId: 'old' })
const dotless = testHandle('~dee', { zone: 'acme.example' })
const unpublished = testHandle('~nobody.example')
const keyless = (handle, params) => ({
  name: `_alter.${handle.slice(1)}`,
  txt: `v=alter1; h=${handle}; ${params}`,
})
const mode = (handle, threshold, members) =>
  keyless(handle, `type=mode; threshold=${threshold}; members=${members}`)
const ENTRIES = [
  ...[ana, ben, cy, eve, twin, bot, stolen, rotated, dotless],
  keyless('~model.example', 'type=instrument'),
  mode('~team.example', '2/3', '~ana.example,~ben.example,~cy.example'),
  mode('~twins.example', '2/2', '~ana.example,~twin.example'),
  mode('~share.example', '1/2', '~ana.example,~ben.example,~cy.example'),
  mode('~bots.example', '1/1', '~deps.example.bot'),
  mode('~far.example', '1/1', 'https://far.example/members.json'),
]
const records = handleRecords(...ENTRIES)

/** `commitMany` keeps the tree empty. */
const emptyTree = (format) => createHash(format).update('tree 0\0').digest('hex')
const TREE = emptyTree('sha1')
const OTHER_TREE = '1'.repeat(40)
const ANCHOR = `identitylog://2026-05-01T12:00:00Z/sth/7#${OTHER_TREE}`

const acted = ({ handle }) => `Acted-By: ${handle}`
const pair = (who, tree = TREE) => [
  `Identity-Signature: ${who.signature(hex(tree))}`,
  `Identity-Key-Id: ${who.did}`,
]
const signed = (who, tree) => [acted(who), ...pair(who, tree)]
const message = (...lines) => `Title\n\n${lines.flat().join('\n')}\n`

/** Each case is a message, the state that it must get, and words that its result must hold or else no warning. */
const expectStates = async (cases, { format, ...options } = {}) => {
  const repo = newRepository(format)
  repo.commitMany(cases.map(([text]) => text))
  const checks = (await checkCommits({ repo: repo.dir, records, ...options })).reverse()
  cases.forEach(([text, state, words], i) => {
    const about = `${text}\n${JSON.stringify(checks[i])}`
    assert.is(checks[i].state, state, about)
    if (words) assert.match(JSON.stringify(checks[i]), words, about)
    else assert.equal(checks[i].warnings, [], about)
  })
  return checks
}

for (const format of ['sha1', 'sha256']) {
  test(`each state, in ${format}`, async () => {
    const tree = emptyTree(format)
    const [signature, keyId] = pair(ana, tree)
    const [first] = await expectStates(
      [
        [
          message(acted(ana), 'Drafted-With: ~cc-opus', signature, keyId, `Identity-Anchor: ${ANCHOR}`),
          'verified',
        ],
        [message(keyId, signature, 'acted-by: ~ANA.example'), 'verified'],
        [message(signed(ana, tree)).replaceAll('\n', '\r\n'), 'verified'],
        [message(signed(rotated, tree)), 'verified'],
        [message(signed(ana, tree), 'Reviewed-by: Ben <ben@example.com>'), 'verified'],
        [message(acted(ana)), 'claimed'],
        [message(signed(unpublished, tree)), 'claimed', 'has no record'],
        [message(signed(dotless, tree)), 'claimed', '--handle-zone'],
        [message(signed(rotated, tree)).replace('#old', '#new'), 'claimed', 'with the id'],
        [message(acted(ana), pair(eve, tree)), 'claimed', 'stray-signature'],
        ['Title\n', 'anonymous'],
        ['', 'anonymous'],
        [message(`Executed-By: ${bot.handle}`, pair(bot, tree)), 'anonymous'],
        [message(signed(ana, OTHER_TREE)), 'unverified', /broken-signature.*rebase/],
        [message(acted(ana), pair(eve, tree)[0], keyId), 'unverified', 'does not verify'],
        [
          message(acted(ana), `Identity-Signature: ${ana.signature(tree)}`, keyId),
          'unverified',
          'does not verify',
        ],
        [message(signed(ana, tree), pair(eve, OTHER_TREE)), 'unverified', 'does not verify'],
        [message(signed(stolen, tree)), 'unverified'],
      ],
      { format },
    )
    includes(first, {
      tree,
      parents: [],
      subject: 'Title',
      actors: [{ handle: ana.handle, state: 'verified', keys: [ana.key], dnssec: false }],
      draftedWith: ['~cc-opus'],
      anchors: [ANCHOR],
      reviews: [],
    })
  })
}

test('a fault of grammar, number or category is malformed, and names its trailer', async () => {
  const [signature, keyId] = pair(ana)
  const faults = [
    [['Acted-By: ana'], 'Acted-By is'],
    [[`Acted-By: ~${'a'.repeat(64)}`], 'Acted-By is'],
    [['Acted-By:~ana'], 'Acted-By must be one line'],
    [['Acted-By:', ' ~ana'], 'Acted-By must be one line'],
    [[acted(ana), signature], 'Identity-Signature has no Identity-Key-Id'],
    [[acted(ana), keyId], 'Identity-Key-Id has no Identity-Signature'],
    [[acted(ana), signature.slice(0, -2), keyId], 'Identity-Signature is'],
    [[acted(ana), signature, 'Identity-Key-Id: ~ana.example'], 'Identity-Key-Id is'],
    [[...signed(ana), 'Identity-Anchor: https://example.com'], 'Identity-Anchor is'],
    [['Executed-By: ~a.bot', 'Executed-By: ~b.bot'], 'Executed-By may stand only once'],
    [Array(513).fill(acted(ana)), 'more than 512'],
    ...[
      'Acted-By: ~cc-opus',
      'Acted-By: ~model.example',
      'Acted-By: ~deps.example.bot',
      'Acted-By: ~owl.speaking',
      'Acted-By: ~team.example',
      'Executed-By: ~ana.example',
      'Executed-By: ~nobody.example',
      'Drafted-With: ~ana.example',
      'Drafted-With: ~other.bot',
      'Acted-By-Mode: ~ana.example',
      'Acted-By-Mode: ~model.example',
      'Acted-By-Mode: ~a.b.bot',
      'Acted-By-Mode: ~solo',
    ].map((line) => [[line], `Category error: ${line.split(':')[0]} takes`]),
  ]
  await expectStates([
    ...faults.map(([lines, words]) => [message(lines), 'malformed', words]),
    [
      message('Acted-By: ~nobody.example', 'Drafted-With: ~nobody.example', 'Drafted-With: ~model.example'),
      'claimed',
    ],
  ])
})

test("a bot's handle has a name before its .bot", async () => {
  await expectStates([[message('Executed-By: ~.bot'), 'malformed', /Executed-By.*~NAME.bot/]])
})

test('a mode needs its threshold, of distinct members with distinct keys', async () => {
  const by = (name, ...signers) =>
    message(`Acted-By-Mode: ~${name}.example`, ...signers.map((who) => pair(who)))
  const [first] = await expectStates([
    [by('team', ana, cy), 'verified'],
    [message(acted(ana), 'Acted-By-Mode: ~team.example', pair(ana), pair(ben)), 'verified'],
    [message(acted(eve), 'Acted-By-Mode: ~team.example', pair(ana), pair(ben)), 'claimed'],
    [by('team'), 'unverified', 'of 2 of its members, and has 0'],
    [by('team', ana, ana), 'unverified', 'and has 1'],
    [by('team', ana, eve), 'unverified', 'and has 1'],
    [
      message('Acted-By-Mode: ~team.example', pair(ana), `Reviewed-By: ${ben.handle}`, pair(ben)),
      'unverified',
      'and has 1',
    ],
    [by('twins', ana, twin), 'unverified', 'and has 1'],
    [by('share', ana), 'unverified', 'of 2 of its members'],
    [by('bots', bot), 'unverified', 'and has 0'],
    [by('far', ana), 'claimed', 'not fetched'],
    [by('nobody', ana), 'claimed', 'has no record'],
  ])
  includes(first.actors[0], {
    keys: [ana.key, cy.key],
    mode: { signers: [ana.handle, cy.handle], needed: 2 },
  })
})

test("a witness's signature is part of its review, and not of the commit", async () => {
  const review = [`Reviewed-By: ${eve.handle}`, `Witnessed-By: ${ben.handle}`]
  await expectStates([
    [message(signed(ana), review, pair(ben, OTHER_TREE)), 'verified'],
    [message('Acted-By-Mode: ~team.example', signed(ana), review, pair(ben)), 'unverified', 'and has 1'],
    [message(signed(ana), review, pair(cy, OTHER_TREE)), 'unverified', 'does not verify'],
  ])
})

test('each actor of a squash stands alone, and one that was lost gets a warning', async () => {
  const checks = await expectStates([
    [message(signed(ana), signed(ben)), 'verified'],
    [message(acted(ana), signed(ben)), 'claimed'],
    [
      message(acted(ana), acted(ben), pair(ana), pair(ben)),
      'claimed',
      'signature of ~ana.example counts for no actor',
    ],
    [
      message(signed(ana, OTHER_TREE), signed(ben)),
      'unverified',
      'signature of ~ana.example is not for this tree',
    ],
    [
      message('* One', '', signed(ana), '', '* Two', '', signed(ben)),
      'verified',
      /dropped-attribution.* of ~ana.example is/,
    ],
    [message('commit 1', '', `    ${acted(ana)}`), 'anonymous', 'dropped-attribution'],
    [message(signed(ana), '', 'Co-authored-by: Ben'), 'anonymous', /hidden-trailers.*a later paragraph/],
    [`Title\n${acted(ana)}\n`, 'anonymous', 'from the title'],
    [message('Some prose', acted(ana)), 'anonymous', 'does not take its paragraph'],
    [message('* One', '', acted(ana), '', signed(ana)), 'verified'],
  ])
  assert.equal(
    checks[3].actors.map(({ state }) => state),
    ['unverified', 'verified'],
  )
})

test('DNS is asked once for a name, can be required to validate, and must answer', async () => {
  const cases = [
    message(signed(dotless)),
    message(signed(dotless)),
    message('Acted-By-Mode: ~team.example', pair(ana), pair(ben)),
  ]
  const asked = []
  const validated = async (name) => {
    asked.push(name)
    return { ...(await records(name)), dnssec: true }
  }
  const options = { handleZone: 'acme.example', requireDnssec: true }
  const checks = await expectStates(
    cases.map((text) => [text, 'verified']),
    { ...options, records: validated },
  )
  assert.equal([asked.length, checks[2].actors[0].dnssec], [4, true])
  await expectStates(
    cases.map((text) => [text, 'unverified']),
    options,
  )
  const silent = () => Promise.reject(Object.assign(new Error('No answer'), { code: 'SAIP_DNS_UNAVAILABLE' }))
  await failsWith('SAIP_DNS_UNAVAILABLE', () => expectStates([[message(acted(ana))]], { records: silent }))
})

test('other encodings, and reviews in the footer and in a note', async () => {
  const repo = newRepository()
  const commitIn = (encoding, title) => {
    repo.git('config', 'i18n.commitEncoding', encoding)
    repo.commit((tree) => Buffer.concat([hex(title), Buffer.from(`\n\n${signed(ana, tree).join('\n')}\n`)]))
  }
  commitIn('ISO-8859-1', '636166e9')
  commitIn('Shift_JIS', '93fa967b')
  commitIn('no-such-thing', '636166e9')
  const review = (tree) => [
    `Reviewed-By: ${ben.handle}`,
    'Review-Stance: revise',
    `Review-Of: git-sha1:${tree}`,
    ...pair(ben, tree),
  ]
  repo.commit((tree) => message(signed(ana, tree), review(tree), `Reviewed-By: ${eve.handle}`, pair(eve)[0]))
  await reviewCommit('HEAD', { repo: repo.dir, signer: cy, stance: 'accept' })
  const checks = await checkCommits({ repo: repo.dir, records })
  assert.equal(
    checks.map(({ state, subject }) => `${state} ${subject}`),
    ['verified Title', 'verified café', 'verified 日本', 'verified café'],
  )
  assert.equal(
    checks[0].reviews.map(({ handle, stance, state, bound }) => [handle, stance, state, bound]),
    [
      [ben.handle, 'revise', 'verified', false],
      [eve.handle, null, 'malformed', false],
      [cy.handle, 'accept', 'verified', true],
    ],
  )
})

test('no mutated footer is verified without a good signature of its actor, or throws', async () => {
  const lines = [
    ...signed(ana, OTHER_TREE),
    ...pair(eve),
    acted(ben),
    'Acted-By-Mode: ~team.example',
    'Reviewed-By: ~ana.example',
  ]
  const splice = ([line, at, text]) => line.slice(0, at) + text + line.slice(at + 1)
  const line = fc.constantFrom(...lines, `Identity-Anchor: ${ANCHOR}`, '')
  const mutated = fc.tuple(line, fc.nat(40), fc.string({ unit: 'binary', maxLength: 2 })).map(splice)
  const footers = fc.array(fc.oneof({ arbitrary: line, weight: 4 }, { arbitrary: mutated, weight: 1 }))
  const repo = newRepository()
  repo.commitMany(
    fc.sample(footers, { seed: SEED, numRuns: Number(process.env.FUZZ ?? 500) }).map((each) => message(each)),
  )
  const checks = await checkCommits({ repo: repo.dir, records })
  assert.equal([...new Set(checks.map(({ state }) => state))].sort(), [
    'anonymous',
    'claimed',
    'malformed',
    'unverified',
  ])
  for (const { errors, warnings } of checks)
    assert.match(`.${errors}${warnings.map((each) => each.message)}`, /^[ -~]+$/)
})

test("the grammar's fixed words match in any letter case, as in all ABNF", async () => {
  const shouted = message(signed(ana), `Identity-Anchor: ${ANCHOR.toUpperCase()}`).replace(
    /ed25519:|did:alter:/g,
    (word) => word.toUpperCase(),
  )
  await expectStates([[shouted, 'verified']])
})

test('the command prints a table or JSON, and fails below a state or where history is cut', async () => {
  const repo = newRepository()
  const [claimed, verified] = repo.commitMany([
    message(acted(ben)),
    message(signed(ana)).replace('Title', '\x1b[2J\u202eTitle\x9b'),
  ])
  const zone = handleZoneFile(...ENTRIES)
  const check = ({ dir }, ...args) => saip(['commits', 'check', '--repo', dir, '--zone', zone, ...args])
  const shallow = cloneOf(repo, '--depth=1')
  const [table, json, part, cut, allowed] = await Promise.all([
    check(repo),
    check(repo, '--json', '--fail-below', 'verified'),
    check(repo, `${claimed}..main`, '--fail-below', 'verified'),
    check(shallow, '--json', '--fail-below', 'claimed'),
    check(shallow, '--fail-below', 'verified', '--allow-shallow'),
  ])
  assert.equal(
    [table, json, part, cut, allowed].map(({ status }) => status),
    [0, 1, 0, 1, 0],
  )
  assert.match(table.stdout, `${verified.slice(0, 12)}  verified    ~ana.example  ?[2J?Title?\n`)
  assert.match(table.stdout, '2 commits: 1 verified, 1 claimed.')
  assert.match(json.stdout, /^[ -~]+\n$/)
  includes(JSON.parse(json.stdout)[1], { commit: claimed, state: 'claimed', reviews: [] })
  assert.match(json.stderr, `1 commit below verified: ${claimed.slice(0, 12)} is claimed`)
  includes(JSON.parse(cut.stdout)[0], { state: 'verified', parents: [claimed], missingParents: [claimed] })
  assert.match(allowed.stdout, 'warning: the history is cut')
})

test.run()
