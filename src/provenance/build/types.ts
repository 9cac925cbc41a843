/** How far down the supply chain a check goes. Each includes those before it. */
export const DEPTHS = ['surface', 'builder', 'transitive'] as const

export type Depth = (typeof DEPTHS)[number]

/** Evidence that contradicts. The last two are ours, and the others TRACE's. */
export type BuildFailure =
  | 'artifact_digest_mismatch'
  | 'builder_untrusted'
  | 'attestation_subject_mismatch'
  | 'attestation_builder_mismatch'
  | 'dependency_publisher_untrusted'
  | 'dependency_digest_mismatch'
  | 'source_conflict'

/** Evidence that is missing, and so lowers the depth. The last is ours, and the others TRACE's. */
export type BuildGap =
  | 'provenance_uri_missing'
  | 'attestation_unresolvable'
  | 'resolved_dependencies_absent'
  | 'dependency_attestation_missing'
  | 'dependency_digest_missing'

/** A verdict, with TRACE's field names. */
export interface DepthVerdict {
  /** Set by `failures` alone. Whether the depth is enough is for the caller's floor to say. */
  outcome: 'accept' | 'reject'
  /** The depth whose checks were all run. On a rejection, some of them failed. */
  verified_depth: Depth
  failures: BuildFailure[]
  unresolved: BuildGap[]
}

/**
 * A pinned public key (Ed25519 or P-256; as PEM, an OpenSSH line or base64url), or the exact
 * identity and issuer of a Sigstore certificate.
 */
export type StatementSigner = { key: string } | { identity: string; issuer: string }

export type InputSigner = StatementSigner & {
  /** The inputs that it may vouch for, each by its `uri`, or its `name` if it has none. A final `*` is any text. The default is all. */
  only?: readonly string[] | undefined
}

export interface TrustedBuilder {
  /** What its statements give as `runDetails.builder.id`. */
  id: string
  signer: StatementSigner
}

export interface BuildOptions {
  /** The artifact's digest, as `sha256:` and hex. Give `sha512:` too if a builder uses that. */
  digest: string | readonly string[]
  /** Paths of DSSE envelopes and Sigstore bundles, one in a file or one on each line, for the artifact and its inputs. */
  evidence: readonly string[]
  builders: readonly TrustedBuilder[]
  /** Who may vouch for an input. */
  inputs?: readonly InputSigner[] | undefined
  /** The path of Sigstore's `trusted_root.json`. A signer with an identity needs it. */
  trustedRoot?: string | undefined
  /** How deep to try. The default is `surface`. */
  depth?: Depth | undefined
}

export interface BuildSource {
  /** 40 or 64 hex digits, in lower case. */
  commit: string
  /** As the statement has it, without `git+` or a ref. It is someone else's text. */
  repository?: string
}

/** The four lists of sentences are safe to print. */
export interface BuildAppraisal extends DepthVerdict {
  checked: string[]
  /** A sentence for each thing behind `unresolved`. */
  missing: string[]
  /** A sentence for each thing behind `failures`. */
  contradicted: string[]
  /** Evidence that had no bearing on the verdict, and why. */
  ignored: string[]
  /** The id of the trusted builder that signed for this artifact, if one did. */
  builder?: string
  /** Only ever from that builder's signed statement. */
  source?: BuildSource
}
