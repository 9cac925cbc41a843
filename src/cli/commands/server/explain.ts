import { readFrame } from '../../../core/frame.js'
import { quote } from '../../../core/text.js'
import { showDate } from '../../../system/time.js'
import { showStep } from '../../../verify/steps.js'
import type { Verdict } from '../../../verify/verdict.js'
import { row } from '../../help.js'

const CLASS_NAMES = ['Anonymous', 'Refused', 'Partly verified', 'Verified']

const showViolation = (v: Verdict): string =>
  `${v.violation} (declared ${quote(v.declared)}, attempted ${quote(v.attempted)}), penalty ${v.penalty ?? 'warning'}`

/** A verdict for a person: which step failed, and what it compared. */
export const explain = (verdict: Verdict): string => {
  const { step, bound, id } = verdict
  const rows = {
    step: step && showStep(step),
    why: verdict.detail && `${verdict.detail}.`,
    id: id ?? (verdict.claimedId && `${verdict.claimedId} (claimed, not proven)`),
    message: verdict.message,
    body: id && (bound ? 'signed, and so is the receiver' : 'NOT signed: the nonce is plain SAIP'),
    signer: verdict.delegated && 'a delegate',
    dnssec: id && (verdict.dnssec ? 'validated' : 'not validated'),
    violation: verdict.violation && showViolation(verdict),
  }
  return [
    `${CLASS_NAMES[verdict.class]}: class ${verdict.class}${verdict.reason ? `, ${verdict.reason}` : ''}`,
    ...Object.entries(rows).flatMap(([name, text]) => (text ? [row(name, text, 13)] : [])),
  ].join('\n')
}

/** What a well-formed frame holds, and the header that it stands for. */
export const explainFrame = (frame: Uint8Array, header: string): string => {
  const { rpk, mac, aloiHash, ts, body } = readFrame(frame)
  const parts = [rpk ? 'a rolling key' : 'direct mode', mac && 'a MAC', aloiHash && 'an intent'].filter(
    Boolean,
  )
  return [
    row('frame', `${frame.length} bytes, with ${parts.join(', ')}; signed at ${showDate(1000 * ts)}`, 13),
    row('inside', `${body.length} bytes: ${quote(Buffer.from(body))}`, 13),
    `SAIP: ${header}`,
  ].join('\n')
}

/** A verdict as one line of a log, or nothing if there is nothing to remark on. */
export const remark = (verdict: Verdict): string | undefined => {
  const faults = [
    verdict.reason && `${verdict.reason}: ${verdict.detail}`,
    verdict.violation && showViolation(verdict),
  ]
  const text = faults.filter(Boolean).join('; ')
  return text ? `class ${verdict.class} ${verdict.claimedId ?? '-'} ${text}` : undefined
}
