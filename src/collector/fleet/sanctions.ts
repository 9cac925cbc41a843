import { setTimeout as sleep } from 'node:timers/promises'
import type { Sanction } from '../../verify/enforcer.js'

const FRESH_MS = 5000
const PATIENCE_MS = 1000

export interface KnownSanctions {
  byId: Map<string, Sanction>
  /** If not, they are the last that could be read. */
  areCurrent: boolean
}

/**
 * Listing sanctions may scan all of Redis. So one listing runs at a time and serves for some seconds,
 * and a slow or failed one does not hold up the page.
 */
export const cachedSanctions = (list: () => Promise<Sanction[]>): (() => Promise<KnownSanctions>) => {
  let known: KnownSanctions = { byId: new Map(), areCurrent: false }
  let listing: Promise<void> | undefined
  let freshUntil = 0

  const refresh = async (): Promise<void> => {
    known = { ...known, areCurrent: false }
    const sanctions = await (async () => list())().catch(() => undefined)
    if (sanctions) known = { byId: new Map(sanctions.map((each) => [each.id, each])), areCurrent: true }
    freshUntil = performance.now() + FRESH_MS
    listing = undefined
  }

  return async () => {
    if (performance.now() >= freshUntil) {
      listing ??= Promise.race([refresh(), sleep(PATIENCE_MS, undefined, { ref: false })])
      await listing
    }
    return known
  }
}
