export { appraiseBuild } from './appraise.js'
export type {
  BuildAppraisal,
  BuildFailure,
  BuildGap,
  BuildOptions,
  BuildSource,
  Depth,
  DepthVerdict,
  StatementSigner,
  TrustedBuilder,
} from './types.js'
