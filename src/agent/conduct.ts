// What a good agent does beyond signing: it keeps each receiver's time, and owns up to its violations.

import { type Intent, pathRules, type Rate, readRate } from '../core/intent.js'
import type { Txt } from '../core/params.js'
import { readRecord } from '../core/record-read.js'
import { checkPath, type PathRules } from '../core/signing/match.js'
import { planSelfReport, readViolation, type Violation } from '../core/violation.js'
import { shielded } from '../system/errors.js'
import { showDate } from '../system/time.js'
import type { Answer } from './attempts.js'
import { ReceiverClock } from './receiver-clock.js'
import { targetOf } from './request.js'
import type { Signer } from './signer.js'
import type { SignedHeaders, SignRequest } from './types.js'

export interface ReportedViolation {
  violation: string
  declared: string
  attempted: string
  penalty: string
  audience: string
}

export interface ConductOptions {
  now?: () => number
  /** Hears of every `SAIP-Violation` that a receiver sends, or with receiver keys, of every receipt that tells of one. */
  onViolation?(violation: ReportedViolation): void
  onWarning?(message: string): void
}

export type Report = Violation & { audience: string; ts: number }

/** One signed request. */
export interface Attempt {
  headers: SignedHeaders
  audience: string
  ts: number
  /** The self-report that it carries, and the one that it gave cause for. */
  carries?: Report
  caused?: Report
  /** The rule of the intent that it was forced to break. */
  forced?: Violation
}

/** What we know of one receiver. */
interface Peer {
  clock: ReceiverClock
  window: number
  sent: number
  /** When each kind of violation was last reported. */
  reportedAt: Record<string, number>
}

const MAX_PEERS = 256
const MAX_REPORTS = 16
const REPORT_LIFE = 86400
/** A verifier scores one kind of violation once in this time, so more reports would be of no use. */
const REPORT_EVERY = 600
const WARN_DAYS = 14
/** A request that is refused for one of these has been verified, and its self-report read. */
const SANCTIONS = ['throttled', 'downgraded', 'blocked', 'revoked', 'network-mismatch']

export const reasonOf = (headers: Headers): string | undefined =>
  /reason=([a-z-]+)/.exec(headers.get('saip-result') ?? '')?.[1]

/** Whether the verifier stopped before it would count the request. */
export const wentUncounted = (reason: string | undefined): boolean =>
  !!reason && !SANCTIONS.includes(reason) && reason !== 'state-unavailable' && reason !== 'replay'

/** Anyone on the path can provoke most refusals with a damaged copy, and let the true request be counted too. */
export const provesUncounted = ({ reason }: Answer): boolean => reason === 'stale'

export class Conduct {
  /** Self-reports that are still to be sent. */
  reports: Report[] = []
  readonly #signer: Signer
  readonly #options: ConductOptions
  readonly #needsReceipts: boolean
  readonly #now: () => number
  readonly #peers = new Map<string, Peer>()
  #known: { record: Txt; intent: Intent; rules: PathRules; rate?: Rate } | undefined
  /** The next URL is usually the same, and parsing one is a thirtieth of a direct signature. */
  #last: { url?: string; target: ReturnType<typeof targetOf> } = { target: targetOf({}) }
  #warnedOn: number | undefined

  constructor(signer: Signer, options: ConductOptions, needsReceipts = false) {
    this.#needsReceipts = needsReceipts
    this.#signer = signer
    this.#options = options
    this.#now = options.now ?? (() => Date.now())
  }

  /** The intent in force, which a rotation can change. */
  get declared(): { intent: Intent; rules: PathRules; rate?: Rate } {
    const { record } = this.#signer
    if (this.#known?.record !== record) {
      const intent = readRecord(record)?.intent ?? {}
      this.#known = { record, intent, rules: pathRules(intent), rate: readRate(intent.rate ?? '') }
    }
    return this.#known
  }

  /** The time to sign for a receiver, in milliseconds. */
  timeFor(audience: string): number {
    if (this.#needsReceipts) return this.#peer(audience).clock.guardedTime()
    return this.#peers.get(audience)?.clock.time() ?? this.#now()
  }

  /** `framed` is for a request that will travel as a frame, which carries no self-report. */
  async sign(request: SignRequest & { framed?: boolean }): Promise<Attempt> {
    if (request.url !== undefined && `${request.url}` !== this.#last.url) {
      this.#last = { url: `${request.url}`, target: targetOf({ url: request.url }) }
    }
    const target = request.url === undefined ? targetOf(request) : this.#last.target
    const { path = target.path, audience = target.audience } = request
    const time = request.time ?? this.timeFor(audience)
    const ts = Math.floor(time / 1000)
    const { method, body, message, force } = request
    const headers = await this.#signer.sign({ method, path, audience, body, message, force, time })
    const attempt: Attempt = { headers, audience, ts }

    const { intent, rules, rate } = this.declared
    if (rate) this.#count(audience, Math.floor(ts / rate.seconds))
    if (intent.expires !== undefined) this.#warnOfExpiry(intent.expires, ts)
    if (this.reports.length && !request.framed) await this.#attachReport(attempt)
    const violation = force && checkPath(rules, path)
    if (violation) {
      const declared = `${violation === 'scope-exceeded' ? intent.scope : intent.exclude}`
      attempt.forced = { violation, declared, attempted: path }
      attempt.caused = this.#report(attempt, attempt.forced)
    }
    return attempt
  }

  /** The attempt's self-report has arrived, or is out of our hands. */
  settle({ carries }: Attempt): void {
    if (carries) this.#forget(carries)
  }

  /** Learns from a reply. Returns whether the request is worth signing again at once, at a corrected time. */
  observe(attempt: Attempt, headers: Headers): boolean {
    const { audience } = attempt
    const reason = reasonOf(headers)
    if (wentUncounted(reason)) this.#takeBack(attempt)
    else this.settle(attempt)
    const reported = readViolation(headers.get('saip-violation') ?? '')
    if (reported) this.#hearOf(attempt, reported)

    // The header is cut to whole seconds.
    const date = Date.parse(headers.get('date') ?? '') + 500
    return reason === 'stale' && this.#peer(audience).clock.refused(1000 * attempt.ts, date)
  }

  /** The same, from a receipt. Of the reply's headers it takes only the details of a violation that the receipt tells of. */
  observeReceipt(attempt: Attempt, answer: Answer, headers?: Headers): boolean {
    const { reason } = answer
    if (provesUncounted(answer)) this.#takeBack(attempt)
    else if (answer.accepted || SANCTIONS.includes(reason)) this.settle(attempt)
    const reported = readViolation(headers?.get('saip-violation') ?? '')
    if (reason === 'stored-warning') this.#hearOf(attempt, reported ?? this.#likelyViolation(attempt))
    else if (reported && (SANCTIONS.includes(reason) || reason === reported.violation))
      this.#hearOf(attempt, reported)
    return this.#peer(attempt.audience).clock.hear(answer)
  }

  #takeBack({ audience, caused }: Attempt): void {
    this.#peer(audience).sent--
    if (caused) delete this.#peer(audience).reportedAt[caused.violation]
    this.#forget(caused)
  }

  #hearOf(attempt: Attempt, reported: Omit<ReportedViolation, 'audience'>): void {
    const confirmed = this.#confirm(attempt, reported.violation)
    if (confirmed) this.#report(attempt, confirmed)
    shielded(this.#options.onViolation)({ ...reported, audience: attempt.audience })
  }

  /** A receipt says only that there was one. Our own history may show which. */
  #likelyViolation(attempt: Attempt): Omit<ReportedViolation, 'audience'> {
    const own =
      attempt.forced ?? this.#confirm(attempt, 'rate-exceeded') ?? this.#confirm(attempt, 'aloi-expired')
    return { violation: 'unknown', declared: '', attempted: '', ...own, penalty: 'warning' }
  }

  #peer(audience: string): Peer {
    let peer = this.#peers.get(audience)
    if (!peer) {
      if (this.#peers.size >= MAX_PEERS) this.#peers.delete(this.#peers.keys().next().value as string)
      peer = { clock: new ReceiverClock(this.#now), window: 0, sent: 0, reportedAt: {} }
      this.#peers.set(audience, peer)
    }
    return peer
  }

  #count(audience: string, window: number): void {
    const peer = this.#peer(audience)
    peer.sent = peer.window === window ? peer.sent + 1 : 1
    peer.window = window
  }

  /** The violation in our own words, if our own history shows it. A receiver's word alone is never signed. */
  #confirm({ audience, ts }: Attempt, violation: string): Violation | undefined {
    const { intent, rate } = this.declared
    const { window, sent } = this.#peer(audience)
    if (
      violation === 'rate-exceeded' &&
      rate &&
      window === Math.floor(ts / rate.seconds) &&
      sent > rate.count
    ) {
      return { violation, declared: `${intent.rate}`, attempted: `${sent}/${rate.unit}` }
    }
    if (violation === 'aloi-expired' && ts > (intent.expires ?? ts))
      return { violation, declared: `${intent.expires}`, attempted: `${ts}` }
    return undefined
  }

  #report({ audience, ts }: Attempt, violation: Violation): Report | undefined {
    const { reportedAt } = this.#peer(audience)
    // Only the master key signs a report, so an agent that speaks under a grant makes none.
    if (
      !this.#signer.signAsMaster ||
      Math.abs(ts - (reportedAt[violation.violation] ?? -Infinity)) < REPORT_EVERY
    )
      return undefined
    if (this.reports.some((other) => other.audience === audience && other.violation === violation.violation))
      return undefined
    reportedAt[violation.violation] = ts
    const report = {
      violation: violation.violation,
      declared: violation.declared.slice(0, 512),
      attempted: violation.attempted.slice(0, 512),
      audience,
      ts,
    }
    this.reports = [...this.reports.slice(1 - MAX_REPORTS), report]
    return report
  }

  #forget(report: Report | undefined): void {
    this.reports = this.reports.filter((other) => other !== report)
  }

  async #attachReport(attempt: Attempt): Promise<void> {
    const { audience, ts } = attempt
    this.reports = this.reports.filter(
      (report) => report.audience !== audience || ts - report.ts <= REPORT_LIFE,
    )
    const report = this.reports.find((other) => other.audience === audience && other.ts <= ts)
    if (!report) return
    const plan = planSelfReport(this.#signer.id, audience, report)
    // With a TPM that is down, a delegate can still deliver, and the report waits.
    const signature = await this.#signer.signAsMaster?.(plan.message).catch(() => undefined)
    if (!signature) return
    attempt.headers['SAIP-Self-Report'] = plan.header(signature)
    attempt.carries = report
  }

  #warnOfExpiry(expires: number, ts: number): void {
    const day = Math.floor(ts / 86400)
    if (expires - ts > WARN_DAYS * 86400 || this.#warnedOn === day) return
    this.#warnedOn = day
    shielded(this.#options.onWarning)(
      `The intent ${ts > expires ? 'expired' : 'expires'} at ${showDate(1000 * expires)}. Renew it with \`saip rotate --expires DATE\``,
    )
  }
}
