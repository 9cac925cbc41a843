import { toBase64, toBase64url, utf8 } from './bytes.js'
import type { Platform, Sha256 } from './signing/platform.js'

/** A platform for any runtime that has `TextEncoder` and `btoa`. */
export const webPlatform = (sha256: Sha256): Platform => ({
  digest: (body) => toBase64url(sha256(body)),
  encode(text, prefix = new Uint8Array()) {
    const tail = utf8(text)
    const bytes = new Uint8Array(prefix.length + tail.length)
    bytes.set(prefix)
    bytes.set(tail, prefix.length)
    return bytes
  },
  base64: toBase64,
  base64url: toBase64url,
})
