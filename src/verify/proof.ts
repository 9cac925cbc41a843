import { readDelegation, type SignedDelegation } from '../core/delegation.js'
import { MAX_PATTERNS, pathRules } from '../core/intent.js'
import { macPrefix } from '../core/mac.js'
import { isPublicKey } from '../core/public-key.js'
import { checkPath } from '../core/signing/match.js'
import { macProofMessage, rcertMessage, sigMessage } from '../core/signing/messages.js'
import { quote } from '../core/text.js'
import type { Backend, SignatureCheck } from '../crypto/backend.js'
import { checkerFor, type Published } from './published.js'
import type { Claim } from './request.js'
import { type Failure, showTime } from './verdict.js'

/** The key that must have made the long-term signatures: the master key, or its delegate's. */
interface Signer {
  key: Uint8Array
  check: SignatureCheck
  role: string
}

const showSigner = (backend: Backend, { role, key }: Signer): string => `${role} ${backend.base64url(key)}`

const delegationFault = (token: SignedDelegation, record: Published, claim: Claim): string | undefined => {
  const { from, until, scope } = token
  if (record.dlgMax === undefined) return 'The record has no dlg-max, so it allows no delegation'
  if (until - from > record.dlgMax)
    return `The token lasts ${until - from} s, and dlg-max is ${record.dlgMax} s`
  if (claim.ts < from || claim.ts > until) {
    return `The token holds from ${showTime(from)} until ${showTime(until)}, and ts is ${showTime(claim.ts)}`
  }
  if (!record.check(token.message, token.signature))
    return `The token is not signed by the key of ${claim.id}`
  if (!isPublicKey(token.key)) return "The delegate's key is not a valid public key"
  if (scope.length > MAX_PATTERNS) return `The token's scope has more than ${MAX_PATTERNS} patterns`
  if (checkPath(pathRules({ scope }), claim.path)) {
    return `The path ${quote(claim.path)} is outside the token's scope ${quote(scope)}`
  }
  return undefined
}

/** Step 7. */
const signerOf = (backend: Backend, record: Published, claim: Claim): Signer | Failure => {
  if (claim.dlg === undefined) return { key: record.pk, check: record.check, role: "the record's key" }
  const token = readDelegation(claim.id, claim.dlg) as SignedDelegation
  const detail = delegationFault(token, record, claim)
  if (detail) return { reason: 'bad-delegation', detail }
  return { key: token.key, check: checkerFor(backend, token.key), role: "the delegate's key" }
}

/** Step 8. */
const checkSignatures = (backend: Backend, signer: Signer, claim: Claim): Failure | undefined => {
  const { rpk, rcert } = claim
  if (rpk && rcert && !signer.check(rcertMessage(backend, claim, rpk), rcert)) {
    return {
      reason: 'bad-rcert',
      detail:
        `rcert is not a signature by ${showSigner(backend, signer)} over ${claim.method} ${quote(claim.path)} ` +
        "and the header's id, ts, nonce and rpk. Either the device has another key, or one of those changed on the way",
    }
  }
  if (!rpk && signer.key.length !== 32) {
    return {
      reason: 'bad-signature',
      detail: `Direct mode needs an Ed25519 key, and ${signer.role} is P-256`,
    }
  }
  const message = sigMessage(backend, claim)
  if ((rpk ? checkerFor(backend, rpk) : signer.check)(message, claim.sig)) return undefined
  const by = rpk ? `a valid rolling key ${backend.base64url(rpk)}` : showSigner(backend, signer)
  return { reason: 'bad-signature', detail: `sig is not a signature by ${by} over ${Buffer.from(message)}` }
}

/** Step 9. */
const checkMac = (backend: Backend, signer: Signer, record: Published, claim: Claim): Failure | undefined => {
  const { mac, macProof } = claim
  if (record.mac && record.mac !== mac) {
    return {
      reason: 'mac-mismatch',
      detail: `The record has mac ${record.mac}, and the header has ${mac ?? 'none'}`,
    }
  }
  if (!mac || !macProof) return undefined
  const type = (record.mac && record.macType) || (mac === record.vmac ? 'virtual' : 'real')
  if (type === 'virtual' && mac !== record.vmac) {
    return {
      reason: 'mac-mismatch',
      detail: `The record has the V-MAC ${mac}, and its key gives ${record.vmac}`,
    }
  }
  const prefix = record.macPrefix ?? macPrefix(type, mac)
  if (signer.check(macProofMessage(backend, claim, prefix), macProof)) return undefined
  return {
    reason: 'bad-mac-proof',
    detail: `mac_proof is not a signature by ${showSigner(backend, signer)} over the ${type} MAC ${mac}, ts and nonce`,
  }
}

/** The end of step 6 and steps 7 to 9: whether the holder of this record's key made the header. */
export const checkProof = (
  backend: Backend,
  record: Published,
  claim: Claim,
  now: number,
): Failure | undefined => {
  if (record.exp !== undefined && now > record.exp) {
    return {
      reason: 'record-expired',
      detail: `The record's exp is ${showTime(record.exp)}, and it is ${showTime(now)}`,
    }
  }
  const signer = signerOf(backend, record, claim)
  if ('reason' in signer) return signer
  return checkSignatures(backend, signer, claim) ?? checkMac(backend, signer, record, claim)
}
