// The depths below the surface, and the verdict. TRACE's vectors and signed files both come through here.

import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'
import { compareDigests, type Digests, digestTexts } from './digests.js'
import type { Resource } from './statement.js'
import { type BuildFailure, type BuildGap, DEPTHS, type Depth, type DepthVerdict } from './types.js'

export type Finding =
  { checked: string } | { failure: BuildFailure; text: string } | { gap: BuildGap; text: string }

/** A statement for the artifact, whose signature is good. */
export interface Attestation {
  /** Where it is, safe to print. */
  place: string
  subjects: Resource[]
  builder: string | undefined
  /** The builders that its signer may speak for. */
  allowedBuilders: readonly (string | undefined)[]
  /** Those that need an attestation of their own. */
  inputs: Resource[]
}

/** A statement that is about an input, by its digest or by its name. */
export interface Voucher {
  place: string
  /** Those that may be the input. */
  subjects: Resource[]
  /** Who signed it, or why that is not known. It completes "the statement ...". */
  signature: string
  trusted: boolean
}

export interface Chain {
  digests: Digests
  /** What the surface showed. With no attestation, it has the gap that says why. */
  start: Finding[]
  attestations: Attestation[]
  vouchersFor(input: Resource): Voucher[]
}

// Each is in the order in which a verdict lists them.
const FAILURES: BuildFailure[] = [
  'artifact_digest_mismatch',
  'builder_untrusted',
  'source_conflict',
  'attestation_subject_mismatch',
  'attestation_builder_mismatch',
  'dependency_publisher_untrusted',
  'dependency_digest_mismatch',
]
const FALLS_TO: Record<BuildGap, Depth> = {
  provenance_uri_missing: 'surface',
  attestation_unresolvable: 'surface',
  resolved_dependencies_absent: 'builder',
  dependency_attestation_missing: 'builder',
  dependency_digest_missing: 'builder',
}

const DEPTH_NAMES = new Map<unknown, Depth>([
  ...DEPTHS.map((depth) => [depth, depth] as const),
  ['builder_chain', 'builder'],
  ['dependency_chain', 'transitive'],
])

export const readDepth = (name: unknown = 'surface'): Depth =>
  DEPTH_NAMES.get(name) ?? badOption(`The depth is ${quote(name)}, but must be one of ${DEPTHS.join(', ')}`)

export const hasSubject = (subjects: Resource[], digests: Digests): boolean =>
  subjects.some((subject) => compareDigests(subject.digests, digests) === 'same')

function* checkBinding(attestation: Attestation, digests: Digests): Generator<Finding> {
  const { place, subjects, builder, allowedBuilders } = attestation
  if (!hasSubject(subjects, digests))
    yield { failure: 'attestation_subject_mismatch', text: `${place} is about another file` }
  if (allowedBuilders.includes(builder)) yield { checked: `${place} names the builder ${quote(builder)}` }
  else {
    const named = builder === undefined ? 'no builder' : `the builder ${quote(builder)}`
    const text = `${place} names ${named}, but its signer is trusted as ${allowedBuilders.map(quote).join(' or ')}`
    yield { failure: 'attestation_builder_mismatch', text }
  }
}

function* checkInput(input: Resource, vouchers: Voucher[]): Generator<Finding> {
  const [digest] = digestTexts(input.digests)
  const it = `the input ${quote(input.uri ?? input.name ?? digest ?? '')}`
  const good = vouchers.find(({ trusted, subjects }) => trusted && hasSubject(subjects, input.digests))
  // Anyone can sign a statement about any file, so a stranger's does not undo a trusted one.
  if (good) return yield { checked: `${it} has its digest in ${good.place}, which ${good.signature}` }

  const stranger = vouchers.find(({ trusted }) => !trusted)
  if (stranger) {
    const text = `no trusted signer vouches for ${it}: ${stranger.place} ${stranger.signature}`
    yield { failure: 'dependency_publisher_untrusted', text }
  }
  const differs = (subject: Resource) => compareDigests(subject.digests, input.digests) === 'different'
  const other = vouchers.find(({ trusted, subjects }) => trusted && subjects.some(differs))
  if (other) {
    const text = `${it} was ${digest} in the build, but ${other.place} vouches for other content`
    yield { failure: 'dependency_digest_mismatch', text }
  }
  if (!vouchers.length) yield { gap: 'dependency_attestation_missing', text: `${it} has no attestation` }
  if (!digest) yield { gap: 'dependency_digest_missing', text: `${it} is listed with no strong digest` }
  else if (vouchers.length && !stranger && !other)
    yield {
      gap: 'dependency_digest_missing',
      text: `${it} and its attestation have no strong digest of one kind`,
    }
}

function* findingsOf(chain: Chain, depth: Depth): Generator<Finding> {
  if (depth === 'surface') return yield* chain.start.filter((finding) => !('gap' in finding))
  yield* chain.start
  for (const attestation of chain.attestations) yield* checkBinding(attestation, chain.digests)
  if (depth === 'builder' || !chain.attestations.length) return

  // The inputs of every statement count, so that adding a shorter list can hide nothing.
  const listed = chain.attestations.flatMap((attestation) => attestation.inputs)
  const inputs = new Map(listed.map((it) => [JSON.stringify([it.uri, it.name, ...it.digests]), it]))
  if (!inputs.size)
    yield {
      gap: 'resolved_dependencies_absent',
      text: 'the build lists no input that could have an attestation',
    }
  for (const input of inputs.values()) yield* checkInput(input, chain.vouchersFor(input))
}

export const walk = (chain: Chain, depth: Depth): { verdict: DepthVerdict; findings: Finding[] } => {
  const findings = [...findingsOf(chain, depth)]
  const codes = new Set(findings.flatMap((it) => ('failure' in it ? it.failure : 'gap' in it ? it.gap : [])))
  const failures = FAILURES.filter((code) => codes.has(code))
  const unresolved = (Object.keys(FALLS_TO) as BuildGap[]).filter((code) => codes.has(code))
  const verified_depth = unresolved[0] ? FALLS_TO[unresolved[0]] : depth
  return {
    verdict: { outcome: failures.length ? 'reject' : 'accept', verified_depth, failures, unresolved },
    findings,
  }
}
