import { fromBase64 } from '../../core/bytes.js'
import { asBuffer } from '../../crypto/node-platform.js'

/** Hex as tools print it: after `0x`, in groups, as an array in C, or under OpenSSL's `pub:`. */
const fromLooseHex = (text: string): Buffer | undefined => {
  const digits = text
    .replace(/^(pub|priv):/, '')
    .replace(/\b0x([\da-f])\b/gi, '0x0$1')
    .replace(/\b0x|\\x|[\s:,{}[\]-]/gi, '')
  return digits.length % 2 || /[^\da-f]/i.test(digits) ? undefined : Buffer.from(digits, 'hex')
}

/** The bytes of hex or base64, which may be broken into lines. */
export const keyBytes = (text: string): Buffer | undefined => {
  const bytes = fromLooseHex(text) ?? fromBase64(text.replace(/\s|\\[rn]/g, ''))
  return bytes && asBuffer(bytes)
}
