// Which of the signers that the user trusts has signed a piece of evidence.

import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'
import { isObject } from '../../system/json.js'
import { signedBytes } from './dsse.js'
import type { Evidence } from './evidence.js'
import { type PinnedKey, readPinnedKey } from './pinned-key.js'
import { type BundleCheck, type BundleResult, bundleChecker, type Caller } from './sigstore.js'
import { textAt } from './statement.js'

type Identity = { identity: string; issuer: string }

export type Signer = PinnedKey | Identity

export interface Signatures {
  isBy(evidence: Evidence, signer: Signer): boolean
  /** Who had its signer sign it, if that is a reusable workflow. */
  callerOf(evidence: Evidence): Caller | undefined
  /** Completes "the statement ...", for one that none of the signers wanted has signed. */
  whyUntrusted(evidence: Evidence): string
}

export const readSigner = (given: unknown, what: string): Signer => {
  const fields = isObject(given) ? Object.keys(given).filter((name) => given[name] !== undefined) : []
  const [key, identity, issuer] = ['key', 'identity', 'issuer'].map((name) => textAt(given, name))
  if (key && fields.length === 1) return readPinnedKey(key, `The key of ${what}`)
  if (identity && issuer && fields.length === 2) return { identity, issuer }
  return badOption(`Give ${what} either a key, or an identity and an issuer, and nothing else`)
}

export const signedBy = (signer: Signer): string =>
  'check' in signer
    ? `is signed by the key ${signer.text}`
    : `is signed by the identity ${quote(signer.identity)} from ${quote(signer.issuer)}`

export const remembered = <Key, Value>(compute: (key: Key) => Value): ((key: Key) => Value) => {
  const known = new Map<Key, Value>()
  return (key) => {
    if (!known.has(key)) known.set(key, compute(key))
    return known.get(key) as Value
  }
}

/** Each signature is checked once, and only when it is asked about. */
export const signaturesFor = async (signers: Signer[], trustedRoot?: string): Promise<Signatures> => {
  let checkBundle: BundleCheck | undefined
  if (signers.some((signer) => 'identity' in signer)) {
    checkBundle = await bundleChecker(
      trustedRoot ||
        badOption('A Sigstore identity needs a trusted root. Get one with `gh attestation trusted-root`'),
    )
  }
  const certified = remembered(({ bundle }: Evidence): BundleResult | undefined =>
    bundle ? checkBundle?.(bundle) : undefined,
  )
  const verifiesUnder = remembered(({ envelope }: Evidence) => {
    const message = signedBytes(envelope.type, envelope.payload)
    return remembered((key: PinnedKey) => envelope.signatures.some((sig) => key.check(message, sig)))
  })

  const isBy = (evidence: Evidence, signer: Signer): boolean => {
    if ('check' in signer) return verifiesUnder(evidence)(signer)
    const found = certified(evidence)
    return (
      !!found && 'identity' in found && found.identity === signer.identity && found.issuer === signer.issuer
    )
  }

  const whyUntrusted = (evidence: Evidence): string => {
    const known = signers.find((signer) => isBy(evidence, signer))
    if (known) return `${signedBy(known)}, which is not trusted for this`
    const found = certified(evidence)
    if (!found) return 'is signed by no trusted key, or was altered after it was signed'
    return 'fault' in found
      ? `does not verify against the trusted root (${quote(found.fault)})`
      : `${signedBy(found)}, which is not trusted`
  }

  const callerOf = (evidence: Evidence): Caller | undefined => {
    const found = certified(evidence)
    return found && 'caller' in found ? found.caller : undefined
  }
  return { isBy, callerOf, whyUntrusted }
}
