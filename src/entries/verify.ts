/// <reference types="node" preserve="true" />
export type { DnsOptions } from '../dns/query.js'
export { dnsRecords } from '../dns/resolver.js'
export { type RecordAnswer, type RecordSource, staticRecords } from '../dns/source.js'
export { type ZoneFileOptions, zoneFileRecords } from '../dns/zone-file.js'
export type { Sanction, ViolationEvent } from '../verify/enforcer.js'
export { saipHandler } from '../verify/middleware/fetch.js'
export type { GuardOptions } from '../verify/middleware/guard.js'
export { saipHook, saipListener, saipMiddleware } from '../verify/middleware/node.js'
export { mmdbAsn } from '../verify/mmdb.js'
export type { AsnLookup } from '../verify/network.js'
export type { VerifierOptions } from '../verify/options.js'
export {
  type IssuedReceipt,
  type ReceiptIssuer,
  type ReceiptOptions,
  receiptIssuer,
} from '../verify/receipts.js'
export { type ReporterOptions, violationReporter } from '../verify/reporter.js'
export type { VerifyRequest } from '../verify/request.js'
export { refusalFor } from '../verify/response.js'
export type { Penalty } from '../verify/sanctions.js'
export { memoryState, type StateOptions } from '../verify/state/memory.js'
export { type RedisOptions, redisState } from '../verify/state/redis.js'
export type { State } from '../verify/state/state.js'
export type { Accepted, Reason, Unverified, Verdict } from '../verify/verdict.js'
export { createVerifier, type Verifier } from '../verify/verifier.js'
