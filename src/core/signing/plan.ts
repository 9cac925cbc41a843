import { badRequest } from './error.js'
import { isAudience, isMessageId, isMethod, isPath } from './forms.js'
import { type Header, writeHeader } from './header.js'
import { macProofMessage, rcertMessage, type SignedFields, sigMessage } from './messages.js'
import type { Platform } from './platform.js'

/** What every header of one identity says. `claimsOf` works it out, once. */
export interface Claims<Bytes = Uint8Array> {
  id: string
  mac?: string
  macPrefix?: Bytes
  aloiHash?: string
  /** A delegation token, when a delegate's key stands in for the master key. */
  dlg?: string
}

export interface RequestToPlan<Bytes = Uint8Array> {
  method: string
  /** The request target exactly as it will be sent. */
  path: string
  audience: string
  /** The body exactly as it will be sent; empty if there is none. */
  body: Bytes
  /** Unix seconds. */
  ts: number
  /** 12 random bytes in base64url, the same in every attempt to deliver one message. */
  message: string
  /** 6 random bytes in base64url, new in every attempt. */
  attempt: string
  /** The public half of a fresh rolling key. Leave it out for direct mode. */
  rpk?: Bytes
}

/** The messages to sign, and the way from their signatures to the header. */
export interface Plan<Bytes = Uint8Array> {
  /** For the rolling key; in direct mode, for the master key. */
  sig: Bytes
  /** For the master key. Absent in direct mode. */
  rcert?: Bytes
  /** For the master key. Absent without a MAC. */
  macProof?: Bytes
  header(sig: Bytes, rcert?: Bytes, macProof?: Bytes): string
}

/** Does no I/O and never waits, so a TPM (async) and a microcontroller (sync) can both drive it. */
export const planRequest = <Bytes>(
  platform: Platform<Bytes>,
  claims: Claims<Bytes>,
  r: RequestToPlan<Bytes>,
): Plan<Bytes> => {
  if (!isMethod(r.method)) badRequest('method must be upper-case letters')
  if (!isPath(r.path)) badRequest('path must be /, then visible ASCII, no #, 8192 at most')
  if (!isAudience(r.audience)) badRequest('audience must be a lower-case host')
  if (!isMessageId(r.message)) badRequest('message must be 16 of base64url')
  if (!(r.ts >= 0 && r.ts < 1e12) || r.ts % 1) badRequest('ts must be Unix seconds')

  const fields = {
    id: claims.id,
    ts: r.ts,
    nonce: `b1.${r.message}.${r.attempt}.${platform.digest(r.body)}.${r.audience}`,
    method: r.method,
    path: r.path,
    rpk: r.rpk,
    mac: claims.mac,
    aloiHash: claims.aloiHash,
    dlg: claims.dlg,
  } as SignedFields & Header<Bytes>

  return {
    sig: sigMessage(platform, fields),
    rcert: r.rpk && rcertMessage(platform, fields, r.rpk),
    macProof: claims.macPrefix && macProofMessage(platform, fields, claims.macPrefix),
    header: (sig, rcert, macProof) => {
      fields.sig = sig
      fields.rcert = rcert
      fields.macProof = macProof
      return writeHeader(platform, fields)
    },
  }
}
