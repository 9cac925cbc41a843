export { appraiseBuild } from './appraise.js'
export type { DsseEnvelope } from './dsse.js'
export { type SignedStatement, type StatementOptions, signStatement } from './sign.js'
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
} from './types.js'
export { appraiseProvenance, type ProvenanceVector } from './vector.js'
