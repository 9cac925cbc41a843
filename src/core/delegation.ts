import { fromBase64, toBase64url, toBinary, utf8 } from './bytes.js'
import { checkId } from './id.js'
import { isPublicKey } from './public-key.js'
import { joinPatterns } from './record-write.js'
import { saipError } from './signing/error.js'
import { isTime, splitList } from './text.js'

/** Leave for another key to speak for an id, for a while and on some paths. */
export interface Delegation {
  /** The delegate's public key. */
  key: Uint8Array
  /** Unix seconds, both included. */
  from: number
  until: number
  scope: string[]
}

export interface SignedDelegation extends Delegation {
  /** The bytes that `signature` must cover, by the master key of `id`. */
  message: Uint8Array
  signature: Uint8Array
}

/** Leaves room, within a header's 4,096 bytes, for the longest of everything else. */
const MAX_SCOPE = 2048

const messageOf = (id: string, [key, from, until, scope]: string[]): Uint8Array =>
  utf8(`saip-delegation-v1;id=${id};key=${key};from=${from};until=${until};scope=${scope}`)

const refuse = (why: string): never => {
  throw saipError('SAIP_BAD_DELEGATION', `Cannot delegate: ${why}`)
}

/** The message for the master key of `id`, and the way from its signature to the token. */
export const planDelegation = (
  id: string,
  { key, from, until, scope }: Delegation,
): { message: Uint8Array; token(signature: Uint8Array): string } => {
  if (!isPublicKey(key)) refuse('the key must be a valid Ed25519 or compressed P-256 public key')
  if (!isTime(`${from}`) || !isTime(`${until}`) || from > until) {
    refuse('from and until must be whole Unix seconds, in that order')
  }
  const patterns = joinPatterns(scope, (why) => refuse(`the scope ${why}`))
  if (patterns.length > MAX_SCOPE) refuse(`the scope must be at most ${MAX_SCOPE} characters`)
  const parts = [toBase64url(key), `${from}`, `${until}`, toBase64url(utf8(patterns))]
  return {
    message: messageOf(checkId(id), parts),
    token: (signature) => [...parts, toBase64url(signature)].join('.'),
  }
}

/** The parts of a token, or nothing if it does not have the form of one. It verifies nothing. */
export const readDelegation = (id: string, token: string): SignedDelegation | undefined => {
  const parts = token.split('.')
  if (parts.length !== 5) return undefined
  const [, from = '', until = ''] = parts
  const [key, scope, signature] = [0, 3, 4].map((i) => fromBase64(parts[i] as string))
  if (!key || !scope || !signature || !isTime(from) || !isTime(until)) return undefined
  const message = messageOf(id, parts)
  return { key, from: +from, until: +until, scope: splitList(toBinary(scope)), message, signature }
}
