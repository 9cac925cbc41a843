import { checkPath } from '../core/signing/match.js'
import type { Violation } from '../core/violation.js'
import type { Published } from './published.js'
import type { Claim } from './request.js'

/** The first way in which a proven request breaks its intent, of those that need no history. */
export const findViolation = ({ intent, rules }: Published, claim: Claim): Violation | undefined => {
  if (!intent) return undefined
  const violation = checkPath(rules, claim.path)
  if (violation) {
    const patterns = violation === 'scope-exceeded' ? intent.scope : intent.exclude
    return { violation, declared: `${patterns}`, attempted: claim.path }
  }
  if (intent.expires !== undefined && claim.ts > intent.expires) {
    return { violation: 'aloi-expired', declared: `${intent.expires}`, attempted: `${claim.ts}` }
  }
  // MQTT has no User-Agent, so a device has no way to send the one it declared.
  if (intent.userAgent !== undefined && claim.method !== 'PUBLISH' && claim.userAgent !== intent.userAgent) {
    return { violation: 'ua-mismatch', declared: intent.userAgent, attempted: claim.userAgent }
  }
  return undefined
}
