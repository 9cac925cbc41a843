// Releases to appraise: a repository, an artifact, its statement and a policy.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { appraiseArtifact, signStatement } from 'saip-agent/provenance'
import * as assert from 'uvu/assert'
import { hex, tempDir } from './basics.js'
import { newRepository } from './git.js'
import { handleRecords, testHandle } from './handles.js'

export const [AUTHOR, REVIEWER, SECOND, STRANGER, BUILDER, VENDOR] = [
  'author',
  'reviewer',
  'second',
  'stranger',
  'builder',
  'vendor',
].map((name) => testHandle(`~${name}.example`))
export const PEOPLE = [AUTHOR, REVIEWER, SECOND, STRANGER]
export const BUILDER_ID = 'https://ci.acme.example/firmware'
export const BUILDERS = [{ id: BUILDER_ID, key: BUILDER.sshLine }]

export const actedBy = (who, tree) =>
  `Acted-By: ${who.handle}\nIdentity-Signature: ${who.signature(hex(tree))}\nIdentity-Key-Id: ${who.did}\n`

/** A commit's message, as a function of its tree. */
export const signedBy =
  (...actors) =>
  (tree) =>
    `Change\n\n${actors.map((who) => actedBy(who, tree)).join('')}`

export const reviewBlock = (who, id, stance = 'accept') => {
  const of = `git-${id.length === 40 ? 'sha1' : 'sha256'}:${id}`
  return [
    `Reviewed-By: ${who.handle}`,
    `Review-Stance: ${stance}`,
    `Review-Of: ${of}`,
    `Identity-Signature: ${who.signature(hex(id))}`,
    `Identity-Key-Id: ${who.did}`,
    `Review-Binding: ${who.signature(`saip-review-v1;by=${who.handle};stance=${stance};of=${of}`)}\n`,
  ].join('\n')
}

/** The codes of all that refuses the artifact, which must agree with the status. */
export const refusalsOf = ({ appraisal, missing, contradicted }) => {
  const codes = [...missing.filter(({ allowed }) => !allowed), ...contradicted].map(({ code }) => code)
  assert.is(appraisal.status, codes.length ? 'contraindicated' : 'affirming')
  return codes
}

/** Its repository has one commit, `base`, which nobody signed. */
export const newRelease = (format) => {
  const [dir, repository] = [tempDir(), newRepository(format)]
  const write = (name, content) => {
    writeFileSync(join(dir, name), content)
    return join(dir, name)
  }
  const [artifact, base] = [write('firmware.bin', 'firmware'), repository.commit('Import')]
  const note = (id, ...blocks) =>
    repository.git('notes', '--ref=reviews', 'add', '-f', '-F-', id, { input: blocks.join('\n') })
  const approved = (message = signedBy(AUTHOR), files = undefined) => {
    const id = repository.commit(message, files)
    note(id, reviewBlock(REVIEWER, id))
    return id
  }
  /** Signs for the artifact, as made from HEAD. */
  const build = async ({ out = 'firmware.bin.intoto.jsonl', ...options } = {}) => {
    const usual = { artifacts: [artifact], builder: BUILDER_ID, repo: repository.dir, key: BUILDER }
    const { envelope } = await signStatement({ ...usual, ...options })
    return write(out, JSON.stringify(envelope))
  }
  const source = {
    repo: repository.dir,
    base,
    actors: [AUTHOR.handle],
    reviewers: [REVIEWER.handle, SECOND.handle],
  }
  const policy = (keys) => write('release.json', JSON.stringify({ version: 1, builders: BUILDERS, ...keys }))
  const appraise = (keys, options) =>
    appraiseArtifact(artifact, { policy: policy(keys), records: handleRecords(...PEOPLE), ...options })
  /** With the usual policy for the source, but for `changes`. */
  const refusals = async (changes, options) =>
    refusalsOf(await appraise({ source: { ...source, ...changes } }, options))
  return {
    ...repository,
    repository,
    dir,
    artifact,
    base,
    source,
    write,
    note,
    approved,
    build,
    policy,
    appraise,
    refusals,
  }
}
