import { fromBase64, toBase64, toBinary, utf8 } from './bytes.js'
import { percent } from './signing/escape.js'
import { isTime, trimBlanks } from './text.js'

export const VIOLATIONS = [
  'scope-exceeded',
  'exclusion-breach',
  'rate-exceeded',
  'aloi-expired',
  'ua-mismatch',
  'aloi-hash-mismatch',
] as const

export type ViolationType = (typeof VIOLATIONS)[number]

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

export const violationParts = (v: Violation & { ts: number }): string[] => [
  `violation=${v.violation}`,
  `declared=${escapeValue(v.declared)}`,
  `attempted=${escapeValue(v.attempted)}`,
  `ts=${v.ts}`,
]

const reportMessage = (id: string, audience: string, parts: string[]): Uint8Array =>
  utf8(`saip-self-report-v1;id=${id};audience=${audience};${parts.join(';')}`)

/**
 * The message for the master key of `id`, and the way from its signature to the value of a
 * `SAIP-Self-Report` header. `ts` is that of the offending request.
 */
export const planSelfReport = (
  id: string,
  audience: string,
  report: Violation & { ts: number },
): { message: Uint8Array; header(signature: Uint8Array): string } => {
  const parts = violationParts(report)
  return {
    message: reportMessage(id, audience, parts),
    header: (signature) => `${parts.join('; ')}; self-sig=${toBase64(signature)}`,
  }
}

/** The parts of a `SAIP-Violation` header, with its values as they stand there. */
export const readViolation = (
  text: string,
): Record<'violation' | 'declared' | 'attempted' | 'penalty', string> | undefined => {
  const [violation = '', ...parts] = text.split(';').map(trimBlanks)
  const value = (name: string): string =>
    parts.find((part) => part.startsWith(`${name}=`))?.slice(name.length + 1) ?? ''
  return violation
    ? { violation, declared: value('declared'), attempted: value('attempted'), penalty: value('penalty') }
    : undefined
}

const MAX_REPORT = 32768

/** The parts of a `SAIP-Self-Report` header, or nothing if it is not one. It verifies nothing. */
export const readSelfReport = (text: string) => {
  if (text.length > MAX_REPORT || /[^\t -~]/.test(text)) return undefined
  const given = text.split(';').map(trimBlanks).filter(Boolean)
  const parts = ['violation', 'declared', 'attempted', 'ts', 'self-sig'].map(
    (name) => given.find((part) => part.startsWith(`${name}=`)) ?? '',
  )
  const [kind, , , ts = '', sig = ''] = parts.map((part) => part.slice(part.indexOf('=') + 1))
  const [violation, signature] = [VIOLATIONS.find((name) => name === kind), fromBase64(sig)]
  if (given.length !== 5 || parts.includes('') || !violation || !isTime(ts) || signature?.length !== 64)
    return undefined
  return {
    violation,
    ts: +ts,
    signature,
    message: (id: string, audience: string) => reportMessage(id, audience, parts.slice(0, 4)),
  }
}
