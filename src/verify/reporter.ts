import { toBase64, utf8 } from '../core/bytes.js'
import { violationParts } from '../core/violation.js'
import type { MasterKey } from '../crypto/master-key.js'
import { badOption, codeOf, messageOf } from '../system/errors.js'
import type { ViolationEvent } from './enforcer.js'

export interface ReporterOptions {
  url: string
  /** This receiver's own key, for `server-sig`. Without one, that field is left out. */
  key?: Pick<MasterKey, 'sign'>
  onWarning?(message: string): void
}

const MAX_IN_FLIGHT = 32
const TIMEOUT_MS = 10_000

/** An `onViolation` hook that posts the draft's violation report (§6.5.7) for each point that is scored, once. */
export const violationReporter = ({
  url,
  key,
  onWarning = process.emitWarning,
}: ReporterOptions): ((event: ViolationEvent) => Promise<void>) => {
  if (!URL.canParse(url) || !/^https?:\/\/[^@/]+(\/|$)/.test(url))
    badOption('The URL for reports must be http or https, with no user name or password')
  let inFlight = 0
  return async (event) => {
    if (!event.scored) return
    const { id, violation, declared, attempted, ts } = event
    try {
      if (++inFlight > MAX_IN_FLIGHT) throw new Error(`${MAX_IN_FLIGHT} others are under way`)
      const signature = await key?.sign(
        utf8(`saip-violation-report-v1;id=${id};${violationParts(event).join(';')}`),
      )
      const body = JSON.stringify({
        'instance-id': id,
        violation,
        declared,
        attempted,
        ts,
        'server-sig': signature && toBase64(signature),
      })
      const headers = { 'Content-Type': 'application/json' }
      const response = await fetch(url, {
        method: 'POST',
        headers,
        body,
        redirect: 'manual',
        signal: AbortSignal.timeout(TIMEOUT_MS),
      })
      await response.body?.cancel()
      if (!response.ok) throw new Error(`HTTP ${response.status}`)
    } catch (error) {
      onWarning(
        `The violation of ${id} was not reported: ${codeOf((error as Error).cause) ?? messageOf(error)}`,
      )
    } finally {
      inFlight--
    }
  }
}
