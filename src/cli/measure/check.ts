import { readDelegation } from '../../core/delegation.js'
import { readHeader } from '../../core/header-read.js'
import { macPrefix } from '../../core/mac.js'
import { readNonce } from '../../core/nonce.js'
import { saipError } from '../../core/signing/error.js'
import { macProofMessage, rcertMessage, sigMessage } from '../../core/signing/messages.js'
import { nodeBackend } from '../../crypto/node.js'
import { p256Checker } from '../../crypto/p256.js'

/** Checks a header's signatures and digest with node:crypto. A device's bundle has no verifier, and this needs none of its policy. */
export const checkSignatures = (
  text: string,
  master: Uint8Array,
  request: { method: string; path: string; body: Uint8Array },
): void => {
  const backend = nodeBackend()
  const checker = (key: Uint8Array) => (key.length === 33 ? p256Checker(key) : backend.checker(key))
  const header = { ...readHeader(text), ...request }
  const { rpk, rcert, mac, macProof, dlg } = header
  const token = dlg === undefined ? undefined : readDelegation(header.id, dlg)
  const signer = checker(token?.key ?? master)
  const checks = [
    !token || checker(master)(token.message, token.signature),
    !rpk || signer(rcertMessage(backend, header, rpk), rcert as Uint8Array),
    !mac || signer(macProofMessage(backend, header, macPrefix('virtual', mac)), macProof as Uint8Array),
    (rpk ? checker(rpk) : signer)(sigMessage(backend, header), header.sig),
    readNonce(header.nonce)?.digest === backend.digest(request.body),
  ]
  if (checks.includes(false))
    throw saipError(
      'SAIP_BENCH_FAILED',
      'A header that was signed here does not verify. Do not use this backend on this machine',
    )
}
