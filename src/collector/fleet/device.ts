// What is known of one id, and when that counts as silence. Times are in Unix seconds.

/** The last time that something was wrong. */
export interface Incident {
  at: number
  cause: string
  detail?: string
  source?: string
  /** The claimed time less ours, for a refusal that is not proven. */
  skew?: number
  /** No proven request has come since. */
  isLatest: boolean
}

/** Only a proven request changes any of this, except `unproven`. */
export interface Device {
  id: string
  /** The last proven request, or 0 if there was none. */
  heard: number
  /** The signed time less ours. */
  skew: number
  overMqtt: boolean
  /** The seconds since `heard` in which the collector was not running. */
  unwatched: number
  /** When the present stretch began, and the longest pause in it. */
  stretchFrom: number
  longestPause: number
  /** The longest pauses of the last three stretches. */
  pauses: number[]
  refusal: Incident | undefined
  /** What was wrong with a request that was accepted. */
  warning: Incident | undefined
  /** A refusal under this id, which anyone could have caused. */
  unproven: Incident | undefined
}

const STRETCH = 300
const MISSED_INTERVALS = 3
const LEAST_SILENCE = 60
const SILENCE_WITHOUT_INTERVAL = 3600

export const newDevice = (id: string): Device => ({
  id,
  heard: 0,
  skew: 0,
  overMqtt: false,
  unwatched: 0,
  stretchFrom: 0,
  longestPause: 0,
  pauses: [],
  refusal: undefined,
  warning: undefined,
  unproven: undefined,
})

/** Taking the longest pause in each stretch of five minutes or more keeps a burst from looking like a short interval. */
export const noteHeard = (device: Device, at: number): void => {
  const isFirstSinceStart = !device.heard || device.unwatched > 0
  // A pause in which the collector was down for long says nothing of the device.
  if (device.heard && 10 * device.unwatched <= at - device.heard)
    device.longestPause = Math.max(device.longestPause, at - device.heard)
  if (device.longestPause && at - device.stretchFrom >= STRETCH) {
    device.pauses = device.pauses.slice(-2).concat(device.longestPause)
    device.longestPause = 0
    device.stretchFrom = at
  } else if (isFirstSinceStart) device.stretchFrom = at
  device.heard = at
  device.unwatched = 0
  if (device.refusal) device.refusal.isLatest = false
  if (device.warning) device.warning.isLatest = false
  if (device.unproven) device.unproven.isLatest = false
}

/** The median of three stretches, so that one outage does not become the habit. It is 0 until there has been a pause. */
export const usualInterval = ({ pauses, longestPause }: Device): number => {
  if (pauses.length < 3) return Math.max(pauses[0] ?? longestPause, pauses[1] ?? 0)
  const [a, b, c] = pauses as [number, number, number]
  return Math.max(Math.min(a, b), Math.min(Math.max(a, b), c))
}

export const isSilent = (device: Device, now: number): boolean => {
  const silence = now - device.heard - device.unwatched
  if (!device.heard || silence <= LEAST_SILENCE) return false
  return silence > (MISSED_INTERVALS * usualInterval(device) || SILENCE_WITHOUT_INTERVAL)
}
