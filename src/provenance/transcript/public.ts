export { type AttributeTranscriptOptions, attributeTranscript } from './attribution/attribute.js'
export { type CheckTranscriptOptions, checkTranscript, type TranscriptCheck } from './check.js'
export type { TranscriptInput } from './input.js'
export type { AgentRecord, FileAttribution } from './record.js'
export type { TranscriptFault } from './rules.js'
export {
  type SignedTranscript,
  type SignTranscriptOptions,
  signTranscript,
  type TranscriptSigner,
} from './sign.js'
export {
  type RefusedTranscript,
  type TranscriptVerdict,
  type VerifiedTranscript,
  type VerifyTranscriptOptions,
  verifyTranscript,
} from './verify.js'
