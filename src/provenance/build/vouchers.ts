import { digestTexts } from './digests.js'
import type { Evidence } from './evidence.js'
import { remembered, type Signatures, type Signer, signedBy } from './signers.js'
import type { Resource } from './statement.js'
import { hasSubject, type Voucher } from './walk.js'

export interface VoucherFinder {
  vouchersFor(input: Resource): Voucher[]
  /** The evidence that has been given for some input. */
  consulted: Set<Evidence>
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
  signers: Signer[],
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

  const signerOf = remembered((it: Evidence) => signers.find((signer) => signatures.isBy(it, signer)))
  const consulted = new Set<Evidence>()
  const vouchersFor = (input: Resource): Voucher[] => {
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
