import { bodyBytes } from '../core/body.js'
import type { Platform } from '../core/signing/platform.js'
import { codeOf, messageOf } from '../system/errors.js'
import type { VerifyRequest } from './request.js'
import type { Failure } from './verdict.js'

/** Step 10. */
export const checkBody = async (
  platform: Platform,
  digest: string,
  request: VerifyRequest,
): Promise<Failure | undefined> => {
  let detail: string
  try {
    const bytes = bodyBytes(
      platform,
      typeof request.body === 'function' ? await request.body() : request.body,
    )
    const actual = platform.digest(bytes)
    if (actual === digest) return undefined
    detail = `The body's ${bytes.length} bytes have the SHA-256 ${actual}, and the nonce has ${digest}`
  } catch (error) {
    detail =
      codeOf(error) === 'SAIP_BAD_REQUEST'
        ? 'The body was not given as text or bytes. Verify the raw body, before any parser reads it'
        : `The body could not be read: ${messageOf(error)}`
  }
  return { reason: 'body-mismatch', detail }
}
