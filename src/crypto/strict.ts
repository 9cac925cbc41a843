import { isWeakPoint } from '../core/public-key.js'
import type { Backend, SignatureCheck } from './backend.js'

/** Checks Ed25519 signatures the same way on every backend. */
export const strictChecker = (backend: Pick<Backend, 'checker'>, key: Uint8Array): SignatureCheck => {
  if (isWeakPoint(key)) return () => false
  const check = backend.checker(key)
  // libsodium refuses a signature whose R is weak and the others do not, so all are made to.
  return (message, signature) => !isWeakPoint(signature) && check(message, signature)
}
