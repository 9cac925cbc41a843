export { type Appraisal, type AppraiseOptions, appraiseArtifact } from './appraise.js'
export type { AppraisalFinding } from './findings.js'
export { type ReceiptResult, type ReceiptStatus, verifyActionReceipt } from './receipt.js'
