// Whatever can be wrong with a request, in an operator's words.

import type { ViolationType } from '../../core/violation.js'
import { showStep } from '../../verify/steps.js'
import { type Reason, STEPS } from '../../verify/verdict.js'

export type Cause = Reason | ViolationType | 'conflict' | 'too-large' | 'store-unavailable'

const PUBLISH = 'Publish what `saip record` prints on the device.'
const DOCTOR = 'Run `saip doctor` on the device.'
const WIDEN = 'Mend the device, or widen its intent with `saip rotate`.'
const CLEAR = 'Mend what breaks its intent, then run `saip sanctions --clear`.'

/** What happened, and what to do about it. Backticks mark what is typed. */
const WORDS: Record<Cause, [words: string, remedy: string]> = {
  anonymous: [
    'The request was not signed',
    'Usually a scanner or a browser. If it is your device, check that no proxy drops the `SAIP` header.',
  ],
  malformed: [
    'The request could not be read',
    'Check that no proxy alters the `SAIP` header, and give a copy of the request to `saip verify`.',
  ],
  'unsupported-alg': ['It is signed with an unknown algorithm', 'Have the device sign with `ed25519`.'],
  stale: [
    'Its clock is wrong, or the message was held too long',
    "Set the device's clock, or the collector's if many devices show this. If a broker held the message, raise `--max-age`.",
  ],
  'wrong-audience': [
    'It is signed for another receiver',
    'Add the host name that the device uses with `--audience`, or correct its URL.',
  ],
  unbound: [
    'Its signature does not cover the body',
    'Have the device sign the body and the receiver, as `saip send` does.',
  ],
  'foreign-domain': [
    'Its id is not under your domains',
    'If the device is yours, add its domain with `--domain`.',
  ],
  'dns-unavailable': [
    'DNS did not answer for its record',
    "Check the collector's resolver, and the zone's name servers and DNSSEC signatures.",
  ],
  'no-record': ['It has no record in DNS', `It was revoked, or never published. ${PUBLISH}`],
  'no-dnssec': [
    'Its record is not validated by DNSSEC',
    'Sign the zone and use a validating resolver, or leave out `--require-dnssec`.',
  ],
  'bad-record': ['Its record in DNS is not valid', PUBLISH],
  'record-expired': ['Its record in DNS has expired', 'Publish it again with a later `exp`, or with none.'],
  'bad-delegation': [
    'Its delegation has expired or is not valid',
    "Check the device's clock, and issue a new token with `saip delegate`.",
  ],
  'bad-rcert': [
    'Its key is not the published one, or its path was changed',
    `${PUBLISH} If that is there, check that no proxy rewrites the path, or set \`--prefix\`.`,
  ],
  'bad-signature': [
    'Its signature does not verify',
    `${DOCTOR} If that finds nothing, check that no proxy rewrites the path, or set \`--prefix\`.`,
  ],
  'mac-mismatch': [
    'Its MAC address is not the published one',
    `If its hardware was changed, give it a new record. ${DOCTOR}`,
  ],
  'bad-mac-proof': ['The proof of its MAC address does not verify', DOCTOR],
  'body-mismatch': [
    'The body is not the one that was signed',
    'Check for a link that cuts requests short, or a proxy that rewrites or unpacks bodies.',
  ],
  'aloi-hash-mismatch': ['Its intent is not the published one', PUBLISH],
  replay: [
    'A copy of an earlier request',
    'Nothing, if it is rare: anyone who saw a request can repeat it. A device or proxy that retries must have each attempt signed anew.',
  ],
  'state-unavailable': [
    'The collector could not remember the request',
    'Check that Redis is up and has memory left, or raise `--max-nonces`.',
  ],
  'network-mismatch': [
    'It sent from a network that its record does not name',
    'Add the network to its record. Behind a proxy, set `--trust-proxy`.',
  ],
  throttled: ['It is throttled for breaking its intent', CLEAR],
  downgraded: ['It is no longer trusted, for breaking its intent', CLEAR],
  blocked: ['It is blocked for breaking its intent', CLEAR],
  revoked: ['It is revoked here for breaking its intent', `This never lapses. ${CLEAR}`],

  'scope-exceeded': ['It sent to a path outside its intent', WIDEN],
  'exclusion-breach': ['It sent to a path that its intent excludes', WIDEN],
  'rate-exceeded': ['It sent more often than its intent allows', WIDEN],
  'aloi-expired': ['Its intent has expired', 'Renew it with `saip rotate`, and publish the new record.'],
  'ua-mismatch': [
    'Its User-Agent is not the declared one',
    'Check that no proxy changes `User-Agent`, or declare the new one with `saip rotate`.',
  ],

  conflict: [
    'It used one message id for two different bodies',
    'The first body is kept. Give each message its own id, and check that no two devices share an identity.',
  ],
  'too-large': ['The body is too large', 'Send smaller messages, or raise `--max-body`.'],
  'store-unavailable': [
    'The collector could not store the message',
    "Check the disk or the database behind `--out`; the collector's log has the error. A device with an outbox tries again.",
  ],
}

/** A later release may have saved a cause that this one lacks. */
export const explainCause = (cause: string): { words: string; remedy: string; step?: string } => {
  const [words, remedy] = Object.hasOwn(WORDS, cause)
    ? WORDS[cause as Cause]
    : [cause, "See the collector's log."]
  const step = Object.hasOwn(STEPS, cause) ? `Step ${showStep(STEPS[cause as Reason])}` : undefined
  return { words, remedy, step }
}
