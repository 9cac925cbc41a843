import type { PathRules } from './signing/match.js'
import type { Claims } from './signing/plan.js'

/**
 * The JSON in `saip.id` on an Espruino board: everything that is the same for each request, worked
 * out beforehand. `macPrefix`, `secret` and `seed` are in padded base64.
 */
export interface BoardIdentity extends Claims<string>, PathRules {
  version: 1
  /** The master public key, in base64url. */
  pk: string
  /** The MAC is the board's own, and is checked at start. */
  real?: true
  /** `aloi-rate`: so many requests, per so many seconds. */
  rate?: number
  per?: number
  /** 32 random bytes, from which the board derives its rolling keys and nonces. */
  secret: string
  /** The master key, unless a secure element holds it. */
  seed?: string
  /** The receivers' keys, joined, in padded base64. */
  receivers?: string
  /** The console's. */
  password?: string
}
