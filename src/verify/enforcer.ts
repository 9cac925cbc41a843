// Step 12 and what follows it: the nonce, the rate, self-reports, and the penalty in force.

import { checkId } from '../core/id.js'
import { readRate } from '../core/intent.js'
import { quote } from '../core/text.js'
import { readSelfReport, VIOLATIONS, type Violation, type ViolationType } from '../core/violation.js'
import { badOption, countOption, messageOf, shielded } from '../system/errors.js'
import type { Published } from './published.js'
import type { Claim } from './request.js'
import {
  DAY,
  heavier,
  type Judgement,
  judge,
  lapsesAt,
  type Penalty,
  penaltyOf,
  type Rules,
  readStanding,
} from './sanctions.js'
import type { Store } from './state/state.js'
import type { Failure } from './verdict.js'

export interface ViolationEvent extends Violation {
  id: string
  ts: number
  penalty: Penalty
  /** Whether it cost a point. */
  scored: boolean
}

export interface EnforcementOptions {
  /** The violations that cost a point. The default is the three that a device provably chose; `[]` turns sanctions off. */
  scored?: readonly ViolationType[]
  /** One kind of violation scores at most once in this many seconds. The default is 600. */
  scoreEvery?: number
  /** What a throttled id may still send. The default is `1/min`. */
  throttle?: string
  /** Hears of each violation by a proven request. */
  onViolation?(event: ViolationEvent): unknown
  /** Hears once of each id that is revoked. */
  onRevoke?(id: string): unknown
}

export interface Sanction {
  id: string
  penalty: Penalty
  points: number
  /** How many of those the device reported itself. */
  selfReported: number
}

export interface Enforced {
  failure?: Failure
  violation?: Violation
  penalty?: Penalty
  retryAfter?: number
}

/** Each try fails only because another request of the same id succeeded. */
const MAX_SWAPS = 100

const REFUSALS = { downgrade: 'downgraded', block: 'blocked', revoke: 'revoked' } as const

const readRules = ({
  scored = ['scope-exceeded', 'exclusion-breach', 'rate-exceeded'],
  throttle = '1/min',
  ...options
}: EnforcementOptions): Rules => {
  if (!Array.isArray(scored) || !scored.every((name) => VIOLATIONS.includes(name)))
    badOption(`scored must be a list of: ${VIOLATIONS.join(', ')}`)
  return {
    scored: scored.filter((name) => name !== 'aloi-hash-mismatch'),
    scoreEvery: countOption('scoreEvery', options.scoreEvery, 600, 0),
    throttle: readRate(throttle) ?? badOption(`The throttle is ${quote(throttle)}, but must be like 1/min`),
  }
}

const verifiedReport = (record: Published, { id, ts, bound, selfReport }: Claim, audiences: Set<string>) => {
  const report = selfReport ? readSelfReport(selfReport) : undefined
  if (!report || report.ts > ts || ts - report.ts > DAY) return undefined
  const signed = (bound ? [bound.audience] : [...audiences]).some((audience) =>
    record.check(report.message(id, audience), report.signature),
  )
  return signed ? { violation: report.violation, ts: report.ts } : undefined
}

const refusalOf = (id: string, { penalty, retryAfter, standing }: Judgement): Failure | undefined => {
  const reason = retryAfter ? 'throttled' : REFUSALS[penalty as keyof typeof REFUSALS]
  return (
    reason && {
      reason,
      detail: `${id} has ${standing.points.length} points for breaking its intent. An operator can clear them with \`saip sanctions\``,
    }
  )
}

export class Enforcer {
  readonly #store: Store
  readonly #rules: Rules
  readonly #options: EnforcementOptions
  readonly #audiences: Set<string>
  /** A window that HTTP began must last for as long as MQTT can still add to it. */
  #longestAge = 0

  constructor(store: Store, options: EnforcementOptions, audiences: Set<string>) {
    this.#store = store
    this.#rules = readRules(options)
    this.#options = options
    this.#audiences = audiences
  }

  /** `found` is the violation that needs no history, and `maxAge` how long `ts` stays fresh. */
  async enforce(
    record: Published,
    claim: Claim,
    found: Violation | undefined,
    maxAge: number,
    now: number,
  ): Promise<Enforced> {
    const { id, ts } = claim
    const { rate } = record
    this.#longestAge = Math.max(this.#longestAge, maxAge)
    const index = rate ? Math.floor(ts / rate.seconds) : 0
    const window = rate && {
      name: `${rate.unit}:${index}`,
      until: (index + 1) * rate.seconds - 1 + this.#longestAge,
    }
    try {
      const { fresh, count, standing } = await this.#store.admit({
        id,
        nonce: claim.nonce,
        until: ts + maxAge,
        window,
        now,
      })
      if (!fresh) {
        const failure: Failure = {
          reason: 'replay',
          detail: `${id} has used this nonce before. Each attempt must be signed anew`,
        }
        return { failure, penalty: standing ? penaltyOf(readStanding(standing, now)) : undefined }
      }
      const onPath = found?.violation === 'scope-exceeded' || found?.violation === 'exclusion-breach'
      const violation: Violation | undefined =
        !onPath && rate && count > rate.count
          ? {
              violation: 'rate-exceeded',
              declared: `${record.intent?.rate}`,
              attempted: `${count}/${rate.unit}`,
            }
          : found
      if (!standing && !violation && !claim.selfReport) return {}

      const request = {
        offence: violation && { violation: violation.violation, ts },
        report: verifiedReport(record, claim, this.#audiences),
      }
      const judgement = await this.#judge(id, standing, request, now)
      const penalty = violation ? heavier('warning', judgement.penalty) : judgement.penalty
      if (violation)
        shielded(this.#options.onViolation)({ id, ts, ...violation, penalty, scored: judgement.scored })
      if (judgement.newlyRevoked) shielded(this.#options.onRevoke)(id)
      return {
        failure: refusalOf(id, judgement),
        violation,
        penalty: penalty === 'none' ? undefined : penalty,
        retryAfter: judgement.retryAfter,
      }
    } catch (error) {
      return {
        failure: { reason: 'state-unavailable', detail: messageOf(error) },
        retryAfter: (error as { retryAfter?: number }).retryAfter,
      }
    }
  }

  /** Judges against the stored standing, and again if another request changed it meanwhile. */
  async #judge(
    id: string,
    stored: string | undefined,
    request: Parameters<typeof judge>[1],
    now: number,
  ): Promise<Judgement> {
    for (let text = stored, swaps = 0; swaps < MAX_SWAPS; swaps++) {
      const judgement = judge(text, request, this.#rules, now)
      const next = JSON.stringify(judgement.standing)
      if (next === JSON.stringify(readStanding(text, now))) return judgement
      const current = await this.#store.swap(
        id,
        text,
        { text: next, until: lapsesAt(judgement.standing, this.#rules) },
        now,
      )
      if (current === text) return judgement
      text = current
    }
    throw new Error(`Too many requests of ${id} are changing its sanctions at once`)
  }
}

/** Each id that has a point, or is revoked. */
export const listSanctions = async (store: Store, now: number): Promise<Sanction[]> => {
  const sanctions = new Map<string, Sanction>()
  for await (const [id, text] of store.standings()) {
    const standing = readStanding(text, now)
    const { points } = standing
    if (!points.length && !standing.revoked) continue
    sanctions.set(id, {
      id,
      penalty: penaltyOf(standing),
      points: points.length,
      selfReported: points.filter(({ self }) => self).length,
    })
  }
  return [...sanctions.values()].sort((a, b) => (a.id < b.id ? -1 : 1))
}

export const clearSanctions = async (store: Store, id: string): Promise<boolean> => store.clear(checkId(id))
