/// <reference types="node" preserve="true" />
export { type Appraisal, type AppraiseOptions, appraiseArtifact } from '../provenance/appraise/appraise.js'
export type { AppraisalFinding } from '../provenance/appraise/findings.js'
export {
  type ReceiptResult,
  type ReceiptStatus,
  verifyActionReceipt,
} from '../provenance/appraise/receipt.js'
export { appraiseBuild } from '../provenance/build/appraise.js'
export type { DsseEnvelope } from '../provenance/build/dsse.js'
export { type SignedStatement, type StatementOptions, signStatement } from '../provenance/build/sign.js'
export type {
  BuildAppraisal,
  BuildFailure,
  BuildGap,
  BuildOptions,
  BuildSource,
  Depth,
  DepthVerdict,
  InputSigner,
  StatementSigner,
  TrustedBuilder,
} from '../provenance/build/types.js'
export { appraiseProvenance, type ProvenanceVector } from '../provenance/build/vector.js'
export { type CheckCommitsOptions, checkCommits } from '../provenance/commits/check.js'
export type {
  CommitActor,
  CommitCheck,
  CommitSignature,
  CommitState,
  CommitWarning,
} from '../provenance/commits/result.js'
export { type SignCommitOptions, signCommitMessage } from '../provenance/commits/sign.js'
export type { Tier } from '../provenance/handles/handle.js'
export type { HandleOptions } from '../provenance/handles/resolver.js'
export {
  type HandleSigner,
  type HandleSignerOptions,
  openHandleSigner,
} from '../provenance/handles/signer.js'
export type { Stance } from '../provenance/reviews/block.js'
export type { Review, ReviewState } from '../provenance/reviews/check.js'
export { checkCommitReviews, reviewCommit } from '../provenance/reviews/commit.js'
export { checkFileReviews, type FileReviewOptions, reviewFile } from '../provenance/reviews/file.js'
export type { ReviewOptions, SignedReview } from '../provenance/reviews/sign.js'
export {
  type AttributeTranscriptOptions,
  attributeTranscript,
} from '../provenance/transcript/attribution/attribute.js'
export {
  type CheckTranscriptOptions,
  checkTranscript,
  type TranscriptCheck,
} from '../provenance/transcript/check.js'
export type { TranscriptInput } from '../provenance/transcript/input.js'
export type { AgentRecord, FileAttribution } from '../provenance/transcript/record.js'
export type { TranscriptFault } from '../provenance/transcript/rules.js'
export {
  type SignedTranscript,
  type SignTranscriptOptions,
  signTranscript,
  type TranscriptSigner,
} from '../provenance/transcript/sign.js'
export {
  type RefusedTranscript,
  type TranscriptVerdict,
  type VerifiedTranscript,
  type VerifyTranscriptOptions,
  verifyTranscript,
} from '../provenance/transcript/verify.js'
