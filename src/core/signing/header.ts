import type { Platform } from './platform.js'

/** The value of a `SAIP` header. `rpk` comes with `rcert`, and `mac` with `macProof`. */
export interface Header<Bytes = Uint8Array> {
  id: string
  /** Unix seconds. */
  ts: number
  nonce: string
  rpk?: Bytes
  rcert?: Bytes
  mac?: string
  macProof?: Bytes
  aloiHash?: string
  dlg?: string
  sig: Bytes
}

/** Writes the fields as they are: `planRequest` is what checks a caller's input. */
export const writeHeader = <Bytes>(platform: Platform<Bytes>, h: Header<Bytes>): string =>
  `id="${h.id}"; alg="ed25519"; ts="${h.ts}"; nonce="${h.nonce}` +
  (h.rpk ? `"; rpk="${platform.base64url(h.rpk)}"; rcert="${platform.base64(h.rcert as Bytes)}` : '') +
  (h.mac ? `"; mac="${h.mac}"; mac_proof="${platform.base64(h.macProof as Bytes)}` : '') +
  (h.aloiHash ? `"; aloi-hash="${h.aloiHash}` : '') +
  (h.dlg ? `"; dlg="${h.dlg}` : '') +
  `"; sig="${platform.base64(h.sig)}"`
