import { countOption } from '../system/errors.js'

export interface FleetSize {
  /** How many devices the caches should hold, at about 3.4 KB each. Past that, records are looked up again. The default is 100,000. */
  maxDevices?: number
}

export const MAX_DEVICES = 100_000
/** However few the devices, a cache has room for the largest record. */
const LEAST_BYTES = 4 * 2 ** 20

/** The size of a cache for this fleet, given its size for the default one. */
export const cacheBytes = ({ maxDevices }: FleetSize, usual: number): number =>
  Math.max(LEAST_BYTES, Math.ceil((usual * countOption('maxDevices', maxDevices, MAX_DEVICES)) / MAX_DEVICES))
