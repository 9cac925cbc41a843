// Sorts signed files into a chain for the walk: the builder's statements, and those for each input.

import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'
import { type Digests, digestTexts, parseDigest } from './digests.js'
import { type Evidence, readEvidence } from './evidence.js'
import { readSigner, type Signatures, type Signer, signaturesFor, signedBy } from './signers.js'
import { textAt, valueAt } from './statement.js'
import type { BuildAppraisal, BuildOptions, BuildSource } from './types.js'
import { readVendor, voucherFinder } from './vouchers.js'
import { type Attestation, type Finding, hasSubject, readDepth, walk } from './walk.js'

interface Builder {
  id: string
  signer: Signer
}

/** A statement for the artifact, and the trusted builders whose signer signed it. */
type Built = Evidence & { by: [Builder, ...Builder[]] }

const MAX_SIGNERS = 256

const readArtifactDigests = (given: BuildOptions['digest']): Digests => {
  const parsed = [given].flat().map(parseDigest)
  const digests = new Map(parsed.flatMap((one) => [...one]))
  if (!digests.size || digests.size !== parsed.length)
    badOption('digest must be sha256:, sha384: or sha512: and the whole of its hex, each at most once')
  return digests
}

const readList = <Item>(list: unknown, name: string, read: (item: unknown, what: string) => Item): Item[] =>
  Array.isArray(list) && list.length <= MAX_SIGNERS
    ? list.map((item, i) => read(item, `${name}[${i}]`))
    : badOption(`${name} must be a list of at most ${MAX_SIGNERS}`)

const readBuilder = (given: unknown, what: string): Builder => ({
  id: textAt(given, 'id') ?? badOption(`Give ${what} an id`),
  signer: readSigner(valueAt(given, 'signer'), `the signer of ${what}`),
})

/** Even the surface needs a signature, since nothing else says who the builder is. */
const whyUnbuilt = (
  { about, others }: { about: Evidence[]; others: Evidence[] },
  digests: Digests,
  builders: Builder[],
  signatures: Signatures,
): Finding[] => {
  const text = 'no trusted builder has signed a statement for this file'
  const gap: Finding = { gap: 'attestation_unresolvable', text }
  if (about.length) {
    const untrusted = (it: Evidence) => `${it.place} is about this file, but ${signatures.whyUntrusted(it)}`
    return [...about.map((it): Finding => ({ failure: 'builder_untrusted', text: untrusted(it) })), gap]
  }
  const other = others.find((it) => builders.some(({ signer }) => signatures.isBy(it, signer)))
  if (!other) return [{ failure: 'builder_untrusted', text: 'nothing says who built this file' }, gap]
  const [subject] = other.statement.subjects
  const theirs = (subject && digestTexts(subject.digests)[0]) ?? 'no strong digest'
  const mismatch = `this file is ${digestTexts(digests)[0]}, but the builder signed for others, such as ${quote(subject?.name ?? '')} (${theirs}) in ${other.place}`
  return [{ failure: 'artifact_digest_mismatch', text: mismatch }, gap]
}

const plainRepository = (url: string): string =>
  url
    .replace(/^[\w+]+:\/\//, '')
    .replace(/(\.git)?\/?$/, '')
    .toLowerCase()

/** A reusable workflow runs its caller's code, which may be able to sign any statement, but not to change the certificate. */
const checkCaller = (built: Built, signatures: Signatures): Finding[] => {
  const [caller, { source }] = [signatures.callerOf(built), built.statement]
  if (!caller || !source) return []
  const { repository = source.repository ?? '', commit = source.commit } = caller
  const isSameRepository =
    !source.repository || plainRepository(repository) === plainRepository(source.repository)
  if (isSameRepository && commit === source.commit) return []
  const text = `${built.place} gives the source as ${source.commit} of ${quote(source.repository ?? '')}, but its certificate says that the workflow was called from ${quote(commit)} of ${quote(repository)}`
  return [{ failure: 'source_conflict', text }]
}

/** Statements that differ on the commit leave no source, rather than one that whoever ordered the files chose. */
const sourceOf = (built: Built[], signatures: Signatures): { source?: BuildSource; findings: Finding[] } => {
  const ofCallers = built.flatMap((it) => checkCaller(it, signatures))
  if (ofCallers.length) return { findings: ofCallers }
  const sources = built.flatMap(({ place, statement: { source } }) => (source ? { place, ...source } : []))
  const [first] = sources
  if (!first) return { findings: [] }
  const { place, commit, repository } = first
  const rival = sources.find((other) => other.commit !== commit)
  if (rival) {
    const text = `${place} gives the source as ${commit}, and ${rival.place} as ${rival.commit}; keep the one that you mean`
    return { findings: [{ failure: 'source_conflict', text }] }
  }
  const isOneRepository = repository && sources.every((other) => other.repository === repository)
  return {
    source: { commit, ...(isOneRepository && { repository }) },
    findings: [{ checked: `${place} gives the source as commit ${commit}, which needs no attestation` }],
  }
}

const attestationOf = ({ place, by, statement }: Built): Attestation => ({
  ...statement,
  place,
  allowedBuilders: by.map(({ id }) => id),
  inputs: statement.inputs.filter((input) => input !== statement.source?.input),
})

/** Checks who built an artifact, and from what, by signed statements in local files. It fetches nothing. */
export const appraiseBuild = async (options: BuildOptions): Promise<BuildAppraisal> => {
  const depth = readDepth(options.depth)
  const digests = readArtifactDigests(options.digest)
  const builders = readList(options.builders, 'builders', readBuilder)
  const vendors = readList(options.inputs ?? [], 'inputs', readVendor)
  if (!Array.isArray(options.evidence) || options.evidence.some((path) => typeof path !== 'string'))
    badOption('evidence must be a list of paths')
  const signers = [...builders, ...vendors].map(({ signer }) => signer)
  const signatures = await signaturesFor(signers, options.trustedRoot)
  const { evidence, ignored } = readEvidence(options.evidence)

  const [about, others, built]: [Evidence[], Evidence[], Built[]] = [[], [], []]
  for (const it of evidence) (hasSubject(it.statement.subjects, digests) ? about : others).push(it)
  const strangers: string[] = []
  for (const it of about) {
    const [builder, ...more] = builders.filter(({ signer }) => signatures.isBy(it, signer))
    if (builder) built.push({ ...it, by: [builder, ...more] })
    else strangers.push(`${it.place} is about this file, but ${signatures.whyUntrusted(it)}`)
  }
  // Anyone can sign a statement about any file, so a stranger's does not undo a trusted one.
  if (built.length) ignored.push(...strangers)

  const { source, findings: ofSource } = sourceOf(built, signatures)
  const signed = built.map(({ place, by }) => ({
    checked: `${place} has this file's digest, and ${signedBy(by[0].signer)}, which is a trusted builder's`,
  }))
  const start = built.length
    ? [...signed, ...ofSource]
    : whyUnbuilt({ about, others }, digests, builders, signatures)
  const { vouchersFor, consulted } = voucherFinder(others, vendors, signatures)
  const { verdict, findings } = walk(
    { digests, start, attestations: built.map(attestationOf), vouchersFor },
    depth,
  )

  if (built.length && depth === 'transitive') {
    for (const it of others)
      if (!consulted.has(it))
        ignored.push(`${it.place} is about neither this file nor the content of an input`)
  }
  const builder = built.flatMap(({ by, statement }) => by.filter(({ id }) => id === statement.builder))[0]
  const distinct = (texts: string[]) => [...new Set(texts)]
  return {
    ...verdict,
    checked: distinct(findings.flatMap((it) => ('checked' in it ? it.checked : []))),
    missing: distinct(findings.flatMap((it) => ('gap' in it ? it.text : []))),
    contradicted: distinct(findings.flatMap((it) => ('failure' in it ? it.text : []))),
    ignored,
    ...(builder && { builder: builder.id }),
    ...(source && { source }),
  }
}
