import { writeViolation } from '../core/violation.js'
import type { Reason, Verdict } from './verdict.js'

/** Servers and proxies limit the size of headers, and both of these values come from the sender. */
const MAX_VALUE = 512

/** The `SAIP-Violation` header, if the verdict has a violation. */
export const violationHeaders = ({
  violation,
  declared = '',
  attempted = '',
  penalty = 'warning',
}: Verdict): Record<string, string> =>
  violation
    ? {
        'SAIP-Violation': writeViolation(
          { violation, declared: declared.slice(0, MAX_VALUE), attempted: attempted.slice(0, MAX_VALUE) },
          penalty,
        ),
      }
    : {}

const STATUS: Partial<Record<Reason, number>> = {
  'dns-unavailable': 503,
  'state-unavailable': 503,
  throttled: 429,
  blocked: 403,
  revoked: 403,
}

export const statusFor = ({ reason }: Verdict): number => (reason && STATUS[reason]) ?? 401

/** The status and headers with which HTTP refuses a request. */
export const refusalFor = (verdict: Verdict): { status: number; headers: Record<string, string> } => {
  const status = statusFor(verdict)
  return {
    status,
    headers: {
      'SAIP-Result': `class=${verdict.class}; reason=${verdict.reason}`,
      Date: new Date().toUTCString(),
      ...(status === 401 && { 'WWW-Authenticate': 'SAIP' }),
      ...(verdict.retryAfter && { 'Retry-After': `${verdict.retryAfter}` }),
      ...violationHeaders(verdict),
    },
  }
}
