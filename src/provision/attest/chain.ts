// Finds the way from an endorsement key's certificate to a root of the user's. Nothing is fetched.

import { verify } from 'node:crypto'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { showDate } from '../../system/time.js'
import { type Certificate, type Name, quoteName, USAGE } from './certificate.js'

export interface Trust {
  /** The user's. Those that are their own issuer are trusted, and the rest are intermediates. */
  roots: Certificate[]
  /** Trust the user's intermediates too. */
  trustIntermediates: boolean
  /** Intermediates. None is trusted, whatever it says. */
  fromDevice: Certificate[]
  /** The time at which each must be valid, in Unix milliseconds. Absent, dates are not checked. */
  at?: number
}

const MAX_CHAIN_LENGTH = 8
const MIN_RSA_BITS = 2048
const TCG_PURPOSES = '2.23.133.8.'
const ANY_PURPOSE = '2.5.29.37.0'

const ALGORITHMS: Record<string, [keyType: string, hash: string]> = {
  '1.2.840.113549.1.1.5': ['rsa', 'sha1'],
  '1.2.840.113549.1.1.11': ['rsa', 'sha256'],
  '1.2.840.113549.1.1.12': ['rsa', 'sha384'],
  '1.2.840.113549.1.1.13': ['rsa', 'sha512'],
  '1.2.840.10045.4.3.2': ['ec', 'sha256'],
  '1.2.840.10045.4.3.3': ['ec', 'sha384'],
  '1.2.840.10045.4.3.4': ['ec', 'sha512'],
}

export const isSignedWithSha1 = ({ algorithm }: Certificate): boolean => ALGORITHMS[algorithm]?.[1] === 'sha1'

/** Makers differ from themselves in order, case and string type. A name only finds an issuer: its signature decides. */
const sameName = (a: Name, b: Name): boolean => {
  const plain = (name: Name): string =>
    `${name.map(([oid, text]) => `${oid}=${text.trim().toLowerCase()}`).sort()}`
  return plain(a) === plain(b)
}

const isSelfIssued = ({ subject, issuer }: Certificate): boolean => sameName(subject, issuer)

/** Why a certificate is of no use, whoever issued it. */
const ownFault = ({ unknownCritical, notBefore, notAfter }: Certificate, at?: number): string | undefined => {
  if (unknownCritical) return `has a critical extension that is not supported (${quote(unknownCritical)})`
  if (at === undefined) return undefined
  if (at < notBefore) return `is not valid until ${showDate(notBefore)}. Check this machine's clock`
  if (at > notAfter) return `expired at ${showDate(notAfter)}. To take old chips, give --ignore-dates`
  return undefined
}

/** Why a certificate may not issue others. `below` counts the authorities under it. */
const authorityFault = (
  { isCa, usage, purposes, pathLength }: Certificate,
  below: number,
): string | undefined => {
  if (!isCa) return 'is not a certificate authority'
  if (usage !== undefined && !(usage & USAGE.keyCertSign)) return 'may not sign certificates'
  if (purposes && !purposes.some((oid) => oid === ANY_PURPOSE || oid.startsWith(TCG_PURPOSES)))
    return 'is an authority for other things than TPMs'
  return below > pathLength ? `allows only ${pathLength} authorities below it` : undefined
}

const signatureFault = (
  { algorithm, signed, signature }: Certificate,
  { key }: Certificate,
): string | undefined => {
  const [keyType, hash] = ALGORITHMS[algorithm] ?? []
  if (!hash) return `is named in a signature of a kind that is not supported (${quote(algorithm)})`
  if (!key) return 'has a key of a kind that is not supported'
  if ((key.asymmetricKeyDetails?.modulusLength ?? Infinity) < MIN_RSA_BITS)
    return `has an RSA key of under ${MIN_RSA_BITS} bits`
  const verifies = key.asymmetricKeyType === keyType && verify(hash, signed, key, signature)
  return verifies ? undefined : 'did not sign the certificate below it: the signature does not verify'
}

const untrusted = (why: string): never => {
  throw saipError('SAIP_ATTEST_CERTIFICATE', `The endorsement certificate is not trusted: ${why}`)
}

const missingIssuer = (last: Certificate, { roots }: Trust): string => {
  const remedy = roots.includes(last)
    ? `Add it to --roots, or give --trust-intermediates to stop at ${quoteName(last.subject)}`
    : 'If you trust that maker, add its root and intermediate certificates to --roots'
  return `its chain leads to ${quoteName(last.issuer)}, which is not among the roots. ${remedy}`
}

/** The chain from `leaf` to a root, both included. Each certificate joins at most one chain, so a loop costs nothing. */
export const findChain = (leaf: Certificate, trust: Trust): Certificate[] => {
  const { roots, trustIntermediates, fromDevice, at } = trust
  const isTrusted = (each: Certificate): boolean =>
    roots.includes(each) && (trustIntermediates || isSelfIssued(each))
  const leafFault = ownFault(leaf, at)
  if (leafFault) untrusted(`it ${leafFault}`)
  const unused = new Set([...roots, ...fromDevice.filter((each) => !isSelfIssued(each))])
  // Shortest first. The list grows as it is read, and the cause that is reported is that of the longest.
  const chains = [[leaf]]
  let cause = ''
  for (const chain of chains) {
    const last = chain.at(-1) as Certificate
    if (chain.length === MAX_CHAIN_LENGTH) untrusted(`its chain has over ${MAX_CHAIN_LENGTH} certificates`)
    cause = missingIssuer(last, trust)
    for (const issuer of [...unused].filter(({ subject }) => sameName(subject, last.issuer))) {
      const fault =
        signatureFault(last, issuer) ?? authorityFault(issuer, chain.length - 1) ?? ownFault(issuer, at)
      if (fault) cause = `${quoteName(issuer.subject)} ${fault}`
      else if (isTrusted(issuer)) return [...chain, issuer]
      else {
        unused.delete(issuer)
        chains.push([...chain, issuer])
      }
    }
  }
  return untrusted(cause)
}
