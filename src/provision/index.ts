/// <reference types="node" preserve="true" />
export { type ExportOptions, exportRecords } from './export.js'
export {
  type Entry,
  type ManifestError,
  type ManifestOptions,
  type Problem,
  readManifest,
  vendorEntry,
} from './manifest.js'
export { type PublishOptions, type PublishSummary, publish, type RevokeSummary, revoke } from './publish.js'
export type { UpdateOptions } from './zone-editor.js'
