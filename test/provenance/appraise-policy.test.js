import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readPolicy } from '../../dist/provenance/appraise/policy.js'
import { BUILDER, BUILDERS, newRelease } from '../support/appraisals.js'
import { failsWith, includes, root, SEED, tempDir } from '../support/basics.js'
import { output } from '../support/processes.js'

const PAGE = readFileSync(join(root, 'docs/appraisal.md'), 'utf8')
const TEXT = /```json\n(.*?)```/s.exec(PAGE)[1]
const dir = tempDir()
writeFileSync(join(dir, 'builder.pub'), `${BUILDER.sshLine}\r\n`)
writeFileSync(join(dir, 'trusted_root.json'), '{}')
writeFileSync(join(dir, 'collector.zone'), `c._saip.acme.example. TXT "v=saip1; pk=${BUILDER.key.slice(8)}"`)

const read = (policy) => {
  const isText = typeof policy === 'string' || Buffer.isBuffer(policy)
  writeFileSync(join(dir, 'policy.json'), isText ? policy : JSON.stringify(policy))
  return readPolicy(join(dir, 'policy.json'))
}
const refused = (policy, pattern) => failsWith('SAIP_BAD_POLICY', () => read(policy), pattern)

const pathsIn = (value, path = []) =>
  typeof value === 'object'
    ? Object.keys(value).flatMap((key) => [[...path, key], ...pathsIn(value[key], [...path, key])])
    : []
const PATHS = pathsIn(JSON.parse(TEXT))

/** The manual's policy, after `change(parent, key)` at a path. */
const changed = (path, change) => {
  const policy = JSON.parse(TEXT)
  change(
    path.slice(0, -1).reduce((value, key) => value[key], policy),
    path.at(-1),
  )
  return policy
}
const withValue = (path, value) => changed(path, (parent, key) => Object.assign(parent, { [key]: value }))

test("the manual's policy is read, with paths relative to it, as any editor saves it", () => {
  const { digest, ...policy } = read(TEXT)
  includes(policy, { floor: 'transitive', evidence: [join(dir, 'vendor/statements')] })
  includes(policy.source, { repo: join(dir, 'source'), reviews: 2 })
  includes(policy.receipts, { mode: 'required', maxAgeDays: 30, file: join(dir, 'receipts.jsonl') })
  const windows = `\ufeff${TEXT.replaceAll('\n', '\r\n')}`
  for (const bytes of [Buffer.from(windows), Buffer.from(windows, 'utf16le')]) includes(read(bytes), policy)
})

test("the manual's program runs", async () => {
  const release = newRelease()
  release.policy({})
  mkdirSync(join(release.dir, 'node_modules'))
  execFileSync('ln', ['-s', root, join(release.dir, 'node_modules/saip-agent')])
  await release.build()
  const sample = release.write(
    'sample.mjs',
    `${/```js\n(.*?)```/s.exec(PAGE)[1]}console.log(appraisal.status)`,
  )
  assert.is(await output(process.execPath, [sample], { cwd: release.dir }), 'affirming\n')
})

test('a misspelt key at any level is an error that gives the right one', async () => {
  for (const path of PATHS.filter((path) => !/^\d/.test(path.at(-1)))) {
    const name = path.at(-1)
    for (const typed of [name.toUpperCase(), `${name}x`]) {
      const policy = changed(path, (parent) => {
        parent[typed] = parent[name]
        delete parent[name]
      })
      await refused(policy, `unknown key "${typed}". Did you mean "${name}"?`)
    }
  }
  await refused(TEXT.replace('"floor"', '"__proto__"'), 'unknown key')
  await refused(TEXT.replace('"reviews": 2', '"reviews": 2, "reviews": 0'), 'twice')
})

test('a value that is empty or of another type is an error at any level', async () => {
  for (const path of PATHS) {
    const right = path.reduce((value, key) => value[key], JSON.parse(TEXT))
    const mistyped = [true, 7, 'true', [right]].filter(
      (value) => typeof value !== typeof right || Array.isArray(value),
    )
    for (const value of [null, '', ' ', [], {}, -1, ...mistyped]) await refused(withValue(path, value))
  }
})

test('what would be weaker than it looks, or could never be met, is an error', async () => {
  for (const [path, value, message] of [
    ['version', 2, 'Update saip-agent'],
    ['version', undefined, 'version must be'],
    ['floor', 'transative', 'Did you mean "transitive"?'],
    ['builders', undefined, 'builders is missing'],
    ['builders.0.keyFile', undefined, 'builders[0] must name its signer'],
    ['builders.0.key', BUILDER.sshLine, 'one of key and keyFile'],
    ['builders.1.issuer', undefined, 'issuer is missing'],
    ['builders.1.key', BUILDER.sshLine, 'in one way'],
    ['builders.0.id', 'https://ci.acme.example ', 'has a space'],
    ['repository', undefined, 'repository is missing'],
    ['inputs', undefined, 'inputs is missing'],
    ['trustedRoot', undefined, 'trustedRoot is missing'],
    ['evidence.0', 'https://ci.acme.example/a.intoto.jsonl', 'none is fetched'],
    ['source.base', undefined, 'base is missing'],
    ['source.base', 'main', 'whole hash'],
    ['source.base', '--all', 'whole hash'],
    ['source.actors.0', 'author.acme.example', 'must be a handle'],
    ['source.reviewers', undefined, 'reviewers is missing'],
    ['source.reviewers.1', '~REVIEWER.acme.example', 'repeats'],
    ['source.reviews', 3, 'List more reviewers'],
    ['source.reviews', 0.5, 'whole number'],
    ['transcripts.0.signers', undefined, 'signers is missing'],
    ['receipts.agents', undefined, 'agents is missing'],
    ['receipts.mode', 'none', 'no effect'],
  ])
    await refused(withValue(path.split('.'), value), message)
  includes(read(withValue(['source', 'reviews'], undefined)).source, { reviews: 1 })
  includes(read(withValue(['receipts', 'mode'], undefined)).receipts, { mode: 'required' })
  includes(read({ version: 1, builders: BUILDERS, receipts: { mode: 'none' } }), {
    floor: 'surface',
    receipts: undefined,
  })
})

test('a private key is not repeated, a pipe is not waited for, and size and nesting have limits', async () => {
  const { message } = await refused(withValue(['builders', '0', 'keyFile'], BUILDER.files.ssh), 'public key')
  assert.not.match(message, readFileSync(BUILDER.files.ssh, 'utf8').split('\n')[1])
  execFileSync('mkfifo', [join(dir, 'pipe')])
  await failsWith(
    'SAIP_FILE',
    () => read(withValue(['builders', '0', 'keyFile'], 'pipe')),
    'not a plain file',
  )
  await failsWith('SAIP_TOO_LARGE', () => read(TEXT + ' '.repeat(2 ** 20)))
  await refused(`${'['.repeat(9)}${']'.repeat(9)}`, 'nested')
})

test('any change gives a policy, or an error of ours that is safe to print', () => {
  const values = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.string({ unit: 'binary' }))
  const byValue = fc.tuple(fc.constantFrom(...PATHS), values).map(([path, value]) => withValue(path, value))
  const byText = fc
    .tuple(fc.nat(TEXT.length), fc.nat(8), fc.string({ unit: 'binary', maxLength: 3 }))
    .map(([at, length, text]) => TEXT.slice(0, at) + text + TEXT.slice(at + length))
  const check = (policy) => {
    try {
      assert.ok(read(policy).builders.length)
    } catch (error) {
      assert.match(`${error.code}`, /^SAIP_(BAD_POLICY|FILE)$/, error.stack)
      assert.not.match(error.message, /[\p{Cc}\p{Bidi_Control}]/u)
    }
  }
  fc.assert(fc.property(fc.oneof(byValue, byText), check), {
    seed: SEED,
    numRuns: Number(process.env.FUZZ ?? 400),
  })
})

test.run()
