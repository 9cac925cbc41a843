import { setTimeout as sleep } from 'node:timers/promises'
import type { Sanction } from '../../verify/enforcer.js'

const FRESH_MS = 5000
const CURRENT_MS = 30_000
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
  let byId = new Map<string, Sanction>()
  let listing: Promise<void> | undefined
  let [freshUntil, currentUntil] = [0, 0]

  const refresh = async (): Promise<void> => {
    const sanctions = await (async () => list())().catch(() => undefined)
    if (sanctions) byId = new Map(sanctions.map((each) => [each.id, each]))
    currentUntil = sanctions ? performance.now() + CURRENT_MS : 0
    freshUntil = performance.now() + FRESH_MS
    listing = undefined
  }

  return async () => {
    if (performance.now() >= freshUntil) {
      listing ??= Promise.race([refresh(), sleep(PATIENCE_MS, undefined, { ref: false })])
      await listing
    }
    return { byId, areCurrent: performance.now() < currentUntil }
  }
}
