import type { Platform } from './platform.js'

/** The parts of a request that its signatures cover. */
export interface SignedFields {
  id: string
  /** Unix seconds. */
  ts: number
  nonce: string
  method: string
  path: string
  aloiHash?: string
}

/** What `sig` signs: SAIP's canonical string. */
export const sigMessage = <Bytes>(platform: Platform<Bytes>, f: SignedFields): Bytes =>
  platform.encode(
    `id=${f.id};ts=${f.ts};nonce=${f.nonce};method=${f.method};path=${f.path}` +
      (f.aloiHash ? `;aloi-hash=${f.aloiHash}` : ''),
  )

/** What `rcert` signs: the raw rolling key, and the one request that it may sign. */
export const rcertMessage = <Bytes>(platform: Platform<Bytes>, f: SignedFields, rpk: Bytes): Bytes =>
  platform.encode(f.id + f.ts + f.nonce + f.method + f.path, rpk)

/** What `mac_proof` signs. `prefix` comes from `macPrefix`. */
export const macProofMessage = <Bytes>(platform: Platform<Bytes>, f: SignedFields, prefix: Bytes): Bytes =>
  platform.encode(f.ts + f.nonce, prefix)
