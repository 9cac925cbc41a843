// Sigstore bundles, checked against a file that the user trusts. Neither library opens a connection.

import type { SignedEntity, Verifier } from '@sigstore/verify'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { messageOf } from '../../system/errors.js'
import { readJsonFile } from './json-file.js'
import { textAt, valueAt } from './statement.js'

/** What the run that called a reusable workflow was of, as the certificate authority saw it. */
export interface Caller {
  repository: string | undefined
  commit: string | undefined
}

export type BundleResult =
  { identity: string; issuer: string; caller: Caller | undefined } | { fault: string }

/** Says who signed a bundle's envelope. Whether they are trusted is not its business. */
export type BundleCheck = (bundle: unknown) => BundleResult

type Library = typeof import('@sigstore/verify')

const MAX_ROOTS = 8

/** The library compares every pair of them. */
const MAX_PROOFS = 16

/** The protocol buffer's number for the one form of a log's key that is not SPKI. */
const PKCS1_RSA = 1

/** Fulcio's Source Repository URI, Source Repository Digest and Build Config URI. */
const OIDS = {
  repository: '1.3.6.1.4.1.57264.1.12',
  commit: '1.3.6.1.4.1.57264.1.13',
  startedWorkflow: '1.3.6.1.4.1.57264.1.18',
}

const load = () =>
  Promise.all([import('@sigstore/verify'), import('@sigstore/bundle')]).catch(() => {
    throw saipError(
      'SAIP_NO_SIGSTORE',
      'Sigstore bundles need two packages. Run `npm install @sigstore/verify@3 @sigstore/bundle@4`',
    )
  })

/** From the JSON form of a protocol buffer to the form that the library takes. */
const revive = (key: string, value: unknown): unknown => {
  if (typeof value !== 'string') return value
  if (key === 'rawBytes' || key === 'keyId') return Buffer.from(value, 'base64')
  if (key === 'keyDetails' && value === 'PKCS1_RSA_PKCS1V5') return PKCS1_RSA
  if (key !== 'start' && key !== 'end') return value
  if (Number.isNaN(Date.parse(value))) throw new Error('a validFor is not a time')
  return new Date(value)
}

const verifierFor = (library: Library, json: unknown, place: string): Verifier => {
  try {
    if (!textAt(json, 'mediaType')?.startsWith('application/vnd.dev.sigstore.trustedroot'))
      throw new Error('its mediaType is not that of one')
    const empty = { certificateAuthorities: [], timestampAuthorities: [], tlogs: [], ctlogs: [] }
    const trust = library.toTrustMaterial({ ...empty, ...JSON.parse(JSON.stringify(json), revive) })
    if (!trust.certificateAuthorities.length) throw new Error('it has no certificate authority')
    // A root with logs demands them. One without, as for GitHub's private repositories, still demands a signed time.
    return new library.Verifier(trust, {
      tlogThreshold: Math.min(1, trust.tlogs.length),
      ctlogThreshold: Math.min(1, trust.ctlogs.length),
    })
  } catch (error) {
    throw saipError(
      'SAIP_BAD_TRUSTED_ROOT',
      `${place} is not a Sigstore trusted root: ${quote(messageOf(error))}. Get one with \`gh attestation trusted-root\``,
    )
  }
}

const hasTooManyProofs = (bundle: unknown): boolean =>
  [['tlogEntries'], ['timestampVerificationData', 'rfc3161Timestamps']].some((path) => {
    const list = valueAt(bundle, 'verificationMaterial', ...path)
    return Array.isArray(list) && list.length > MAX_PROOFS
  })

/** None if the run started with the workflow that signed. */
const callerOf = ({ key }: SignedEntity, identity: string): Caller | undefined => {
  if (key.$case !== 'certificate') return undefined
  const claim = (oid: string) => key.certificate.extension(oid)?.valueObj.subs[0]?.value.toString()
  if ((claim(OIDS.startedWorkflow) ?? identity) === identity) return undefined
  return { repository: claim(OIDS.repository), commit: claim(OIDS.commit) }
}

export const bundleChecker = async (trustedRoot: string): Promise<BundleCheck> => {
  const [library, { bundleFromJSON }] = await load()
  const { values } = readJsonFile(trustedRoot, 'SAIP_BAD_TRUSTED_ROOT', MAX_ROOTS)
  const verifiers = values.map(({ value, place }) => verifierFor(library, value, place))

  return (bundle) => {
    if (hasTooManyProofs(bundle)) return { fault: `over ${MAX_PROOFS} log entries or timestamps` }
    const faults = new Set<string>()
    for (const verifier of verifiers) {
      try {
        const entity = library.toSignedEntity(bundleFromJSON(bundle))
        // The library is given no policy, since it would take an identity for a regular expression.
        const signer = verifier.verify(entity).identity
        const [identity, issuer] = [signer?.subjectAlternativeName, signer?.extensions?.issuer]
        if (identity && issuer) return { identity, issuer, caller: callerOf(entity, identity) }
        faults.add('its certificate has no identity or no issuer')
      } catch (error) {
        faults.add(messageOf(error))
      }
    }
    return { fault: [...faults].join('; ') }
  }
}
