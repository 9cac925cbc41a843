import { toHex, utf8 } from './bytes.js'
import type { Sha256 } from './signing/platform.js'

export type MacType = 'real' | 'virtual'

export const isMac = (text: string): boolean => /^[0-9a-f]{2}(:[0-9a-f]{2}){5}$/i.test(text)

/** The V-MAC of a public key. It is a name: half of them are multicast, so never put one on an interface. */
export const vmac = (pk: Uint8Array, sha256: Sha256): string =>
  toHex(
    sha256(pk)
      .subarray(0, 6)
      .map((byte, i) => (i ? byte : byte | 2)),
    ':',
  ).toUpperCase()

/** The part of the `mac_proof` message that is the same in every request. */
export const macPrefix = (type: MacType, mac: string): Uint8Array =>
  Uint8Array.of(...utf8(type), ...mac.split(':').map((pair) => parseInt(pair, 16)))
