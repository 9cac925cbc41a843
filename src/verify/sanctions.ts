// Points, their decay, and penalties. It is pure: a standing and a request go in, and the next standing comes out.

import type { Rate } from '../core/intent.js'
import type { ViolationType } from '../core/violation.js'

const PENALTIES = ['none', 'warning', 'throttle', 'downgrade', 'block', 'revoke'] as const

export type Penalty = (typeof PENALTIES)[number]

export interface Rules {
  scored: readonly string[]
  /** One kind of violation scores at most once in this many seconds. */
  scoreEvery: number
  throttle: Rate
}

interface Offence {
  violation: ViolationType
  ts: number
}

/** What is held against one id. It is stored as JSON. */
export interface Standing {
  /** Oldest first. */
  points: (Offence & { self?: true })[]
  /** From when the next 24 hours of decay run. */
  since: number
  /** When each kind of violation last scored. */
  scoredAt: Record<string, number>
  /** Self-reports that have been counted. */
  reports: Offence[]
  revoked?: true
  /** The requests let through in the present window of a throttle. */
  passed?: { window: number; count: number }
}

export interface Judgement {
  standing: Standing
  penalty: Penalty
  /** For a request that a throttle refuses, the seconds until one may pass. */
  retryAfter?: number
  /** Whether this request's own violation scored, and whether that revoked the id. */
  scored: boolean
  newlyRevoked: boolean
}

export const DAY = 86400
/** So a device is never more than this many days from a clean slate. */
const MAX_POINTS = 32
const MAX_REPORTS = 256
/** A report's request can itself be old, so a report is remembered for longer than it is valid. */
const REPORT_MEMORY = 2 * DAY

export const heavier = (a: Penalty, b: Penalty): Penalty =>
  PENALTIES.indexOf(a) > PENALTIES.indexOf(b) ? a : b

const rung = (points: number): number => [1, 2, 4, 6, 11].filter((from) => points >= from).length

/** Self-reported points stand one rung lower on the same ladder. */
export const penaltyOf = ({ points, revoked }: Standing): Penalty =>
  revoked
    ? 'revoke'
    : (PENALTIES[
        Math.max(rung(points.filter(({ self }) => !self).length), rung(points.length) - 1)
      ] as Penalty)

/** A stored standing as it is now, after decay. */
export const readStanding = (text: string | undefined, now: number): Standing => {
  const standing: Standing = text ? JSON.parse(text) : { points: [], since: now, scoredAt: {}, reports: [] }
  const days = Math.max(0, Math.floor((now - standing.since) / DAY))
  standing.points.splice(0, days)
  standing.since += days * DAY
  standing.reports = standing.reports.filter(({ ts }) => now - ts <= REPORT_MEMORY)
  return standing
}

/** The last second at which a standing still says anything. */
export const lapsesAt = ({ revoked, since, points, reports, scoredAt }: Standing, rules: Rules): number =>
  revoked
    ? Infinity
    : Math.max(
        since + (points.length + 1) * DAY,
        ...reports.map(({ ts }) => ts + REPORT_MEMORY),
        ...Object.values(scoredAt).map((at) => at + rules.scoreEvery),
      )

const score = (standing: Standing, point: Standing['points'][number], rules: Rules, now: number): boolean => {
  const { violation } = point
  // Verifiers that share a standing may differ by some seconds, so it is the distance that counts.
  if (
    !rules.scored.includes(violation) ||
    Math.abs(now - (standing.scoredAt[violation] ?? -Infinity)) < rules.scoreEvery
  )
    return false
  standing.points = [...standing.points.slice(1 - MAX_POINTS), point]
  standing.since = standing.scoredAt[violation] = now
  return true
}

const takeReport = (standing: Standing, report: Offence, rules: Rules, now: number): void => {
  const same = ({ violation, ts }: Offence): boolean => violation === report.violation && ts === report.ts
  if (
    !rules.scored.includes(report.violation) ||
    standing.reports.some(same) ||
    standing.reports.length >= MAX_REPORTS
  )
    return
  standing.reports.push(report)
  const point = standing.points.find(same)
  if (point) point.self = true
  else score(standing, { ...report, self: true }, rules, now)
}

export const judge = (
  text: string | undefined,
  request: { offence?: Offence; report?: Offence },
  rules: Rules,
  now: number,
): Judgement => {
  const standing = readStanding(text, now)
  if (request.report) takeReport(standing, request.report, rules, now)
  const scored = !!request.offence && score(standing, request.offence, rules, now)
  const penalty = penaltyOf(standing)
  const judgement: Judgement = {
    standing,
    penalty,
    scored,
    newlyRevoked: penalty === 'revoke' && !standing.revoked,
  }
  if (penalty === 'revoke') standing.revoked = true
  if (penalty === 'throttle') {
    const { count, seconds } = rules.throttle
    const window = Math.floor(now / seconds)
    const passed =
      standing.passed && standing.passed.window >= window ? standing.passed : { window, count: 0 }
    if (passed.count < count) standing.passed = { window: passed.window, count: passed.count + 1 }
    else judgement.retryAfter = (passed.window + 1) * seconds - now
  }
  return judgement
}
