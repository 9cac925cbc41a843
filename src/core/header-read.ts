import { fromBase64 } from './bytes.js'
import { readDelegation } from './delegation.js'
import { isId } from './id.js'
import { isMac } from './mac.js'
import { isNonce } from './nonce.js'
import { saipError } from './signing/error.js'
import type { Header } from './signing/header.js'
import { isTime, quote, trimBlanks } from './text.js'

const MAX_HEADER = 4096

const malformed = (why: string): never => {
  throw saipError('SAIP_MALFORMED', `Malformed SAIP header: ${why}`)
}

/** One `name="value"` and the `;` after it. A value is printable ASCII without `"`, `;` or `\`. */
const PARAM = /[ \t]*([\w-]+)="([ !#-:<-[\]-~]*)"[ \t]*(?:;|$)/y

const splitHeader = (text: string): Map<string, string> => {
  if (typeof text !== 'string') malformed('it is not text')
  if (text.length > MAX_HEADER) malformed(`it has ${text.length} bytes, and the limit is ${MAX_HEADER}`)
  const line = trimBlanks(text)
  const params = new Map<string, string>()
  for (let at = 0; at < line.length; at = PARAM.lastIndex) {
    PARAM.lastIndex = at
    const match = PARAM.exec(line) ?? malformed(`expected name="value" at ${quote(line.slice(at, at + 40))}`)
    const name = match[1] as string
    if (params.has(name)) malformed(`${quote(name)} is given twice`)
    params.set(name, match[2] as string)
  }
  return params
}

/**
 * Reads the value of a `SAIP` header, and verifies nothing. Throws `SAIP_MALFORMED`, or
 * `SAIP_UNSUPPORTED_ALG` for a well-formed header of another algorithm.
 */
export const readHeader = (text: string): Header => {
  const params = splitHeader(text)
  const field = (name: string, fits: (value: string) => boolean, form: string): string => {
    const value = params.get(name) ?? malformed(`${name} is missing`)
    return fits(value) ? value : malformed(`${name} is ${quote(value)}, but must be ${form}`)
  }
  const alg = field('alg', Boolean, 'the name of an algorithm')
  // Another algorithm has other lengths, and its sender deserves to hear what is really wrong.
  const sized = (bytes: Uint8Array, length: number): boolean => alg !== 'ed25519' || bytes.length === length
  const binary = (name: string, length: number): Uint8Array => {
    const bytes = fromBase64(params.get(name) ?? malformed(`${name} is missing`))
    return bytes && sized(bytes, length) ? bytes : malformed(`${name} must be ${length} bytes in base64`)
  }
  const isToken = (value: string): boolean => {
    const token = readDelegation(header.id, value)
    return !!token && (sized(token.key, 32) || sized(token.key, 33)) && sized(token.signature, 64)
  }

  const header: Header = {
    id: field('id', isId, 'instance.domain in a-z 0-9 . _ -'),
    ts: +field('ts', isTime, 'Unix seconds'),
    nonce: field('nonce', isNonce, 'b1.<message>.<attempt>.<digest>.<audience>, or a plain SAIP nonce'),
    sig: binary('sig', 64),
  }
  if (params.has('rpk') || params.has('rcert')) {
    header.rpk = binary('rpk', 32)
    header.rcert = binary('rcert', 64)
  }
  if (params.has('mac') || params.has('mac_proof')) {
    header.mac = field('mac', isMac, 'six hex pairs joined by colons').toUpperCase()
    header.macProof = binary('mac_proof', 64)
  }
  if (params.has('aloi-hash')) {
    header.aloiHash = field('aloi-hash', (value) => /^[0-9a-f]{64}$/.test(value), '64 lower-case hex digits')
  }
  if (params.has('dlg')) header.dlg = field('dlg', isToken, '<key>.<from>.<until>.<scope>.<signature>')
  if (alg !== 'ed25519') {
    throw saipError(
      'SAIP_UNSUPPORTED_ALG',
      `The header's alg is ${quote(alg)}, and only "ed25519" is supported`,
    )
  }
  return header
}
