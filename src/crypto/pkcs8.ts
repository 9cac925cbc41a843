/** All of an Ed25519 private key in PKCS #8 (RFC 8410) but its last 32 bytes, the seed. */
const PREFIX = /* @__PURE__ */ Buffer.from('302e020100300506032b657004220420', 'hex')

/** Unpooled, so that the caller can wipe the only copy. */
export const seedToPkcs8 = (seed: Uint8Array): Buffer => {
  const der = Buffer.alloc(PREFIX.length + 32)
  der.set(PREFIX)
  der.set(seed, PREFIX.length)
  return der
}

/** A view of the seed inside `der`, or nothing if that is not an Ed25519 key. */
const pkcs8ToSeed = (der: Buffer): Buffer | undefined =>
  der.length === PREFIX.length + 32 && PREFIX.equals(der.subarray(0, PREFIX.length))
    ? der.subarray(PREFIX.length)
    : undefined

/** The seed in a key file, in memory of its own for the caller to wipe. */
export const pemToSeed = (text: string): Buffer | undefined => {
  const body = /-----BEGIN PRIVATE KEY-----([\w+/=\s]*)-----END PRIVATE KEY-----/.exec(text)?.[1] ?? ''
  const der = Buffer.alloc(body.length)
  return pkcs8ToSeed(der.subarray(0, der.write(body, 'base64')))
}
