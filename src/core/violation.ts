import { toBase64, toBinary, utf8 } from './bytes.js'
import { percent } from './signing/escape.js'
import type { PathViolation } from './signing/match.js'

export type ViolationType =
  PathViolation | 'rate-exceeded' | 'aloi-expired' | 'ua-mismatch' | 'aloi-hash-mismatch'

/** How a request differed from its sender's intent. */
export interface Violation {
  violation: ViolationType
  declared: string
  attempted: string
}

const escapeValue = (text: string): string => toBinary(utf8(text)).replace(/[^!#$&-:<-~]/g, percent)

/** The value of a `SAIP-Violation` header. */
export const writeViolation = (v: Violation, penalty: string): string =>
  `${v.violation}; declared=${escapeValue(v.declared)}; attempted=${escapeValue(v.attempted)}; penalty=${penalty}`

/**
 * The message for the master key of `id`, and the way from its signature to the value of a
 * `SAIP-Self-Report` header. `ts` is that of the offending request.
 */
export const planSelfReport = (
  id: string,
  audience: string,
  report: Violation & { ts: number },
): { message: Uint8Array; header(signature: Uint8Array): string } => {
  const parts = [
    `violation=${report.violation}`,
    `declared=${escapeValue(report.declared)}`,
    `attempted=${escapeValue(report.attempted)}`,
    `ts=${report.ts}`,
  ]
  return {
    message: utf8(`saip-self-report-v1;id=${id};audience=${audience};${parts.join(';')}`),
    header: (signature) => `${parts.join('; ')}; self-sig=${toBase64(signature)}`,
  }
}
