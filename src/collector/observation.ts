import type { Verdict } from '../verify/verdict.js'
import type { Stored } from './stores/store.js'

/** What became of one request, for the metrics and the fleet page. It is plain data, so it can pass between processes. */
export interface Observation
  extends Pick<
    Verdict,
    | 'class'
    | 'reason'
    | 'detail'
    | 'id'
    | 'claimedId'
    | 'ts'
    | 'claimedTs'
    | 'violation'
    | 'declared'
    | 'attempted'
    | 'penalty'
  > {
  /** In Unix seconds. */
  at: number
  transport: 'http' | 'mqtt'
  /** The HTTP status that it got. */
  status?: number
  source?: string
  /** For one that was accepted. */
  outcome?: Stored['outcome'] | 'failed'
}

export const observe = (
  {
    class: level,
    reason,
    detail,
    id,
    claimedId,
    ts,
    claimedTs,
    violation,
    declared,
    attempted,
    penalty,
  }: Verdict,
  rest: Pick<Observation, 'transport' | 'status' | 'source' | 'outcome'>,
): Observation => ({
  at: Math.floor(Date.now() / 1000),
  class: level,
  reason,
  detail,
  id,
  claimedId,
  ts,
  claimedTs,
  violation,
  declared,
  attempted,
  penalty,
  ...rest,
})
