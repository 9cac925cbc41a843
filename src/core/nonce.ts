/** What a bound nonce carries, so that every signature also covers the body and the receiver. */
export interface BoundNonce {
  /** The same in every attempt to deliver one message. */
  message: string
  attempt: string
  /** SHA-256 of the body, in base64url. */
  digest: string
  audience: string
}

/** The parts of a bound nonce, or nothing for any other text. `planRequest` writes one. */
export const readNonce = (nonce: string): BoundNonce | undefined => {
  const parts = /^b1\.([\w-]{16})\.([\w-]{8})\.([\w-]{43})\.([a-z0-9._:-]{1,253})$/.exec(nonce)
  return parts
    ? ({ message: parts[1], attempt: parts[2], digest: parts[3], audience: parts[4] } as BoundNonce)
    : undefined
}

export const isNonce = (nonce: string): boolean =>
  nonce.startsWith('b1.') ? readNonce(nonce) !== undefined : /^[\w.:~+/=-]{8,512}$/.test(nonce)
