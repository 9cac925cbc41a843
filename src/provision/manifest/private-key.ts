// Knows a private key when it sees one, so that it is refused by name and never shown.

import { isPublicKey } from '../../core/public-key.js'
import { nodeBackend } from '../../crypto/node.js'
import { keyBytes } from './key-bytes.js'

/** Nothing shorter can be told from a public key. */
const SHORTEST_ENCODED = 52
/** Telling 64 bytes of Ed25519 secret from a hash or a signature takes a multiplication on the curve. */
const MAX_PAIRS_TRIED = 200

const IN_TEXT: [form: string, RegExp][] = [
  ['OpenSSH', /OPENSSH PRIVATE KEY|b3BlbnNzaC1rZXktdjE/],
  ['PEM', /(BEGIN|END) [A-Z\d ]{0,20}PRIVATE KEY/],
  ['PuTTY', /PuTTY-User-Key-File/],
  ['JWK', /["']d["']\s*:\s*["'][\w+/-]{40}/],
  ["OpenSSL's text", /Private-Key: ?\(|Private-Key:\s|\bpriv:\s+[\da-f]{2}:/],
]

/** How each begins, in hex: a SEQUENCE, and then its version or its cipher. */
const IN_DER: [form: string, RegExp][] = [
  ['PKCS #8', /^30([0-7].|81..|82....)02010[01]30..06/],
  ['SEC1', /^30([0-7].|81..)02010104[1-4]/],
  ['PKCS #1', /^3082....020100028[12]/],
  ['encrypted PKCS #8', /^30(81..|82....)30(81)?..06092a864886f70d01050d/],
]

/** The secret key of NaCl, libsodium and Go: a seed, and then its public key. */
export const isEd25519Secret = (bytes: Buffer): boolean =>
  bytes.length === 64 &&
  isPublicKey(Uint8Array.from(bytes.subarray(32))) &&
  bytes.subarray(32).equals(nodeBackend().keyPair(bytes.subarray(0, 32)).publicKey)

export const ED25519_SECRET = 'an Ed25519 secret of 64 bytes'

/** Returns a function that names the form of the private key in a text, if it has one. Use one for each file. */
export const privateKeyFinder = (): ((text: string) => string | undefined) => {
  let pairsTried = 0
  return (text) => {
    if (text.length < 20) return undefined
    const marked = IN_TEXT.find(([, mark]) => mark.test(text))
    if (marked || text.length < SHORTEST_ENCODED) return marked?.[0]
    const bytes = keyBytes(text)
    if (!bytes || bytes.length <= 33) return undefined
    const start = bytes.toString('hex', 0, 24)
    const form = IN_DER.find(([, mark]) => mark.test(start))?.[0]
    if (form || bytes.length !== 64) return form
    return pairsTried++ < MAX_PAIRS_TRIED && isEd25519Secret(bytes) ? ED25519_SECRET : undefined
  }
}

export const privateKeyFault = (where: string, form: string): string =>
  `${where} holds a private key (${form}). Give only the public key, and replace the pair if others could read this file`

/** A bare seed has no mark, so whatever is long enough to be one is kept out of a message. */
export const withoutSecrets = (message: string): string =>
  message.replace(/[\w+/-]{43,}=*|((0x)?[\da-f]{2}[:, ]{1,2}){16,}(0x)?[\da-f]{0,2}/gi, '[not shown]')
