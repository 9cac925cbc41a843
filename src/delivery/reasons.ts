const REMEDIES: Record<string, string> = {
  'wrong-audience':
    'The receiver does not know itself by the name in the URL: see --audience, here and there',
  stale: "Its clock and this device's disagree",
  conflict: 'It has another body under this message id',
  'dns-unavailable': 'The receiver cannot reach DNS',
  'no-record': 'Publish the output of `saip record` in DNS',
  'bad-record': 'The record in DNS is damaged: see `saip doctor`',
  'bad-rcert': 'DNS has another key for this id, or a proxy changed the path',
  'aloi-hash-mismatch': 'DNS has another intent for this id: see `saip doctor`',
}

/** A receiver's reason for a refusal, with a remedy where one is known. */
export const explainReason = (reason: string): string =>
  Object.hasOwn(REMEDIES, reason) ? `${reason}. ${REMEDIES[reason]}` : reason
