import { writeViolation } from '../core/violation.js'
import type { Verdict } from './verdict.js'

/** Servers and proxies limit the size of headers, and both of these values come from the sender. */
const MAX_VALUE = 512

/** The `SAIP-Violation` header, if the verdict has a violation. */
export const violationHeaders = ({
  violation,
  declared = '',
  attempted = '',
}: Verdict): Record<string, string> =>
  violation
    ? {
        'SAIP-Violation': writeViolation(
          { violation, declared: declared.slice(0, MAX_VALUE), attempted: attempted.slice(0, MAX_VALUE) },
          'warning',
        ),
      }
    : {}

/** The status and headers with which HTTP refuses a request. */
export const refusalFor = (verdict: Verdict): { status: number; headers: Record<string, string> } => {
  const temporary = verdict.reason === 'dns-unavailable' || verdict.reason === 'state-unavailable'
  return {
    status: temporary ? 503 : 401,
    headers: {
      'SAIP-Result': `class=${verdict.class}; reason=${verdict.reason}`,
      Date: new Date().toUTCString(),
      ...(temporary ? {} : { 'WWW-Authenticate': 'SAIP' }),
      ...violationHeaders(verdict),
    },
  }
}
