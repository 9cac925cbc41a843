import type { ViolationType } from '../core/violation.js'
import type { Penalty } from './sanctions.js'

/**
 * Every reason, with the step of docs/protocol.md that gives it. They stand in the order of the
 * checks, which is how the record that got furthest is found.
 */
export const STEPS = {
  anonymous: 1,
  malformed: 2,
  'unsupported-alg': 2,
  stale: 3,
  'wrong-audience': 4,
  unbound: 4,
  'foreign-domain': 4,
  'dns-unavailable': 5,
  'no-record': 6,
  'no-dnssec': 6,
  'bad-record': 6,
  'record-expired': 6,
  'bad-delegation': 7,
  'bad-rcert': 8,
  'bad-signature': 8,
  'mac-mismatch': 9,
  'bad-mac-proof': 9,
  'body-mismatch': 10,
  'aloi-hash-mismatch': 11,
  replay: 12,
  'state-unavailable': 12,
  'network-mismatch': 13,
  throttled: 14,
  downgraded: 14,
  blocked: 14,
  revoked: 14,
} as const

/** Later releases may add reasons. */
export type Reason = keyof typeof STEPS

export interface Failure {
  reason: Reason
  /** What was compared, for a person. It is one line of printable ASCII, and its wording may change. */
  detail: string
}

interface Facts {
  /** Why the class is not 3. */
  reason?: Reason
  /** The step that failed, 1 to 14. */
  step?: number
  detail?: string
  /** The id in the header, proven or not. Fit for a log, and never for a decision. */
  claimedId?: string
  /** For a `stale` request: the time in its header, in Unix seconds. It is not proven. */
  claimedTs?: number
  /** The sender, once steps 1 to 11 have proven it. A replay names it too, so check `class` first. */
  id?: string
  /** The same in every attempt to deliver one message. Only a bound request has one. */
  message?: string
  /** The signed time, in Unix seconds. */
  ts?: number
  /** Whether the signatures also cover the body and this receiver's name. */
  bound?: boolean
  delegated?: boolean
  /** Whether the resolver validated the record. */
  dnssec?: boolean
  /** The TXT record that the request was verified against. */
  record?: string
  /** How the request broke its sender's intent, with what was declared and what was attempted. */
  violation?: ViolationType
  declared?: string
  attempted?: string
  /** The sanction in force, if there is one or the request has a violation. */
  penalty?: Penalty
  /** When the sender is at fault, throttled or over its share of the state: the seconds that it should wait. */
  retryAfter?: number
}

type With<Keys extends keyof Facts> = Facts & Required<Pick<Facts, Keys>>

/** Class 3 is verified. Class 2 is verified too, but came from a network that its record does not name. */
export type Accepted = { class: 2 | 3 } & With<'id' | 'ts' | 'bound' | 'delegated' | 'dnssec' | 'record'>

/** Class 0 claimed nothing. Class 1 made a claim that could not be verified, which is worse. */
export type Unverified = { class: 0 | 1 } & With<'reason' | 'step' | 'detail'>

export type Verdict = Accepted | Unverified

export type { Facts }

const ORDER = Object.keys(STEPS)

/** The failure that got furthest; of equals, the first. */
export const furthest = (failures: Failure[]): Failure =>
  failures.reduce((best, next) => (ORDER.indexOf(next.reason) > ORDER.indexOf(best.reason) ? next : best))

export const unverified = ({ reason, detail }: Failure, facts?: Facts): Unverified => ({
  class: reason === 'anonymous' ? 0 : 1,
  reason,
  step: STEPS[reason],
  detail: detail.replace(/[^ -~]/g, '?'),
  ...facts,
})

/** A time for a person, with the number that was compared. */
export const showTime = (seconds: number): string =>
  `${seconds} (${new Date(seconds * 1000).toJSON()?.replace('.000', '')})`
