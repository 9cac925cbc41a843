import { saipError } from '../../core/signing/error.js'

/** Just under the longest string that Node can hold, so that any one value can be read. */
export const MAX_TRANSCRIPT = 500 * 2 ** 20
/** For each of an envelope's two headers. */
export const MAX_HEADER = 65536
export const MAX_ENVELOPE = MAX_TRANSCRIPT + 3 * MAX_HEADER
export const MAX_DEPTH = 128
/** In one map. They are all held, to find one that is there twice. */
export const MAX_KEYS = 100_000
/** In bytes. Node hashes a much longer string by its length alone, which would make that search quadratic. */
export const MAX_KEY = 8192
/** Faults and warnings past this are only counted. */
export const MAX_LISTED = 100

export const badTranscript = (message: string): never => {
  throw saipError('SAIP_BAD_TRANSCRIPT', message)
}
