export type Sha256 = (data: Uint8Array) => Uint8Array

/**
 * What signing needs from the runtime. On a microcontroller, one JS loop over the bytes of a header
 * costs more than all its cryptography, so the core never touches single bytes while it signs.
 * `Bytes` is whatever holds bytes best there.
 */
export interface Platform<Bytes = Uint8Array> {
  /** The SHA-256 of a body, in base64url. */
  digest(body: Bytes): string
  /** `prefix`, if given, followed by the UTF-8 of `text`. */
  encode(text: string, prefix?: Bytes): Bytes
  /** Standard alphabet, padded. */
  base64(data: Bytes): string
  /** URL-safe alphabet, unpadded. */
  base64url(data: Bytes): string
}
