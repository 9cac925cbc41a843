/// <reference types="node" preserve="true" />

export { type ChallengeOptions, createChallenge } from '../provision/attest/challenge.js'
export { type AttestedRecord, type CheckOptions, checkAnswer } from '../provision/attest/check.js'
export type { TpmFacts } from '../provision/attest/endorsement.js'
export { type ExportOptions, exportRecords } from '../provision/export.js'
export {
  type ColumnReport,
  type Entry,
  type ManifestError,
  type ManifestOptions,
  type Problem,
  readManifest,
  vendorEntry,
} from '../provision/manifest.js'
export {
  type PublishOptions,
  type PublishSummary,
  publish,
  type RevokeSummary,
  revoke,
} from '../provision/publish.js'
export type { UpdateOptions } from '../provision/update-options.js'
