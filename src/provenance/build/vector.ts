// Evidence in the form of TRACE's conformance vectors, whose signatures someone else has checked.

import { isObject } from '../../system/json.js'
import { compareDigests, parseDigest } from './digests.js'
import { badEvidence, type Resource, readStatement, textAt, valueAt } from './statement.js'
import type { Depth, DepthVerdict } from './types.js'
import { type Attestation, type Finding, readDepth, type Voucher, walk } from './walk.js'

export interface ProvenanceVector {
  /** The claim. */
  build_provenance: { digest?: string; builder?: string; provenance_uri?: string; provenance_depth?: string }
  /** What the verifier holds and trusts. */
  context: {
    artifact_digest: string
    trusted_builders: readonly string[]
    trusted_publisher_issuers?: readonly string[]
    /** By `provenance_uri`. */
    attestations?: Record<string, { statement: unknown }>
    /** By the `uri` of an input. */
    dependency_attestations?: Record<string, { statement: unknown; verified_identity?: { issuer?: string } }>
  }
}

/** Only a list has members: the `includes` of a string would trust any part of it. */
const isListed = (list: unknown, name: string | undefined): boolean =>
  name !== undefined && Array.isArray(list) && list.includes(name)

const vouchersIn = (context: unknown, { uri }: Resource): Voucher[] => {
  const entry = uri && valueAt(context, 'dependency_attestations', uri)
  if (!entry) return []
  const { subjects } = readStatement(valueAt(entry, 'statement'), "An input's attestation")
  const issuer = textAt(entry, 'verified_identity', 'issuer')
  const trusted = isListed(valueAt(context, 'trusted_publisher_issuers'), issuer)
  return [{ place: 'its attestation', subjects, signature: `is ${trusted ? '' : 'not '}trusted`, trusted }]
}

/**
 * Walks a TRACE record's `build_provenance` to `depth`, or else to the depth that it claims.
 * It checks no signature. For signed files, use `appraiseBuild`.
 */
export const appraiseProvenance = async (
  vector: ProvenanceVector,
  depth?: Depth | 'builder_chain' | 'dependency_chain',
): Promise<DepthVerdict> => {
  const [claim, context] = [valueAt(vector, 'build_provenance'), valueAt(vector, 'context')]
  const held = parseDigest(valueAt(context, 'artifact_digest'))
  if (!isObject(claim) || !held.size)
    badEvidence('Give an object with build_provenance, and with context.artifact_digest as sha256: and hex')
  const [digests, builder] = [parseDigest(valueAt(claim, 'digest')), textAt(claim, 'builder')]

  const start: Finding[] = []
  if (compareDigests(digests, held) !== 'same')
    start.push({ failure: 'artifact_digest_mismatch', text: 'the record is about another file' })
  if (!isListed(valueAt(context, 'trusted_builders'), builder))
    start.push({ failure: 'builder_untrusted', text: 'the record names no trusted builder' })

  const uri = textAt(claim, 'provenance_uri')
  const statement = uri && valueAt(context, 'attestations', uri, 'statement')
  const attestations: Attestation[] = []
  if (!uri) start.push({ gap: 'provenance_uri_missing', text: 'the record names no attestation' })
  else if (!statement) start.push({ gap: 'attestation_unresolvable', text: 'the attestation is not here' })
  else {
    const place = 'The attestation'
    attestations.push({ ...readStatement(statement, place), place, allowedBuilders: [builder] })
  }

  const chain = { digests, start, attestations, vouchersFor: (input: Resource) => vouchersIn(context, input) }
  return walk(chain, readDepth(depth ?? textAt(claim, 'provenance_depth'))).verdict
}
