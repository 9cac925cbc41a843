import crypto, { type BinaryToTextEncoding } from 'node:crypto'

type Hash = {
  (algorithm: string, data: string | Uint8Array, encoding: 'buffer'): Buffer
  (algorithm: string, data: string | Uint8Array, encoding: BinaryToTextEncoding): string
}

const slowHash = (algorithm: string, data: string | Uint8Array, encoding: 'buffer' | BinaryToTextEncoding) =>
  crypto
    .createHash(algorithm)
    .update(data)
    .digest(encoding as BinaryToTextEncoding)

/** The last Node that npm has for 32-bit ARM, 20.11, lacks the quick one-shot `hash`. */
export const hash = (crypto.hash ?? slowHash) as Hash

export const hashText = (text: string): string => hash('sha256', text, 'hex')
