import { badOption } from '../../system/errors.js'
import { isObject } from '../../system/json.js'
import { digestTexts } from './digests.js'
import type { Evidence } from './evidence.js'
import { readSigner, remembered, type Signatures, type Signer, signedBy } from './signers.js'
import type { Resource } from './statement.js'
import { hasSubject, type Voucher } from './walk.js'

export interface VoucherFinder {
  vouchersFor(input: Resource): Voucher[]
  /** The evidence that has been given for some input. */
  consulted: Set<Evidence>
}

interface Vendor {
  signer: Signer
  /** None if it may vouch for any input. */
  only: string[] | undefined
}

/** A whole name, or the start of one and then `*`. */
export const isInputPattern = (text: unknown): text is string =>
  typeof text === 'string' && /^[^*]+\*?$/.test(text)

export const readVendor = (given: unknown, what: string): Vendor => {
  const { only, ...rest } = isObject(given) ? given : {}
  const signer = readSigner(rest, what)
  if (only === undefined || (Array.isArray(only) && only.length && only.every(isInputPattern)))
    return { signer, only }
  return badOption(`${what}.only must be a list of names, with * only at the end of one`)
}

const mayVouch = ({ only }: Vendor, { uri, name = '' }: Resource): boolean => {
  const label = uri ?? name
  return !only || only.some((it) => (it.endsWith('*') ? label.startsWith(it.slice(0, -1)) : label === it))
}

const labelsOf = ({ uri, name, digests }: Resource): string[] => [
  ...digestTexts(digests),
  ...[uri, name].flatMap((text) => (text ? `name ${text}` : [])),
]

/**
 * A statement is about an input if it has its digest. A trusted one is also about it if it only has its name,
 * which is how a swapped file shows. A stranger's that only has its name says nothing.
 */
export const voucherFinder = (
  evidence: Evidence[],
  vendors: Vendor[],
  signatures: Signatures,
): VoucherFinder => {
  const byLabel = new Map<string, [Evidence, Resource][]>()
  for (const it of evidence) {
    for (const subject of it.statement.subjects) {
      for (const label of labelsOf(subject)) {
        if (!byLabel.has(label)) byLabel.set(label, [])
        byLabel.get(label)?.push([it, subject])
      }
    }
  }

  const consulted = new Set<Evidence>()
  const vouchersFor = (input: Resource): Voucher[] => {
    const signers = vendors.filter((vendor) => mayVouch(vendor, input)).map(({ signer }) => signer)
    const signerOf = remembered((it: Evidence) => signers.find((signer) => signatures.isBy(it, signer)))
    const vouchers: Voucher[] = []
    for (const [it, subject] of labelsOf(input).flatMap((label) => byLabel.get(label) ?? [])) {
      const signer = signerOf(it)
      if (!signer && !hasSubject([subject], input.digests)) continue
      consulted.add(it)
      const signature = signer ? signedBy(signer) : signatures.whyUntrusted(it)
      vouchers.push({ place: it.place, subjects: [subject], signature, trusted: !!signer })
    }
    return vouchers
  }
  return { vouchersFor, consulted }
}
