// The time to sign. The board's own clock is never set: what a receiver tells us holds for that receiver alone.

/** No clock that was ever set is earlier than this: September 2020. */
export const EARLIEST = 16e8

/** Seconds to add to the clock, for each audience. */
export let offsets: Record<string, number> = {}

let isWatching = false

/** An offset is to the clock as it was. Espruino tells nobody when that is set, so `setTime` gets a wrapper. */
export const learnTime = (audience: string, seconds: number): void => {
  const set = global.setTime
  if (!isWatching)
    global.setTime = (time) => {
      offsets = {}
      set(time)
    }
  isWatching = true
  offsets[audience] = seconds - Math.floor(Date.now()) / 1000
}
