// E.hwRand is a true generator only on nRF52. Elsewhere it is ADC noise, or the same numbers at every
// boot. So there the safety of keys and nonces rests on a provisioned secret and a count of boots.
//
// Replacing a file leads in time to a compaction, and a power cut during that can erase all of Storage. So a
// count's file is "n,n", which shows a write that was cut short, and then blank room in which each boot makes a mark.

import { fail } from './fail.js'
import { storage } from './glue.js'

const FILES = ['saip.n0', 'saip.n1']
const FILE_BYTES = 1024
/** A file's header, and its rounding. */
const OVERHEAD = 48

interface Count {
  boots: number
  /** Where the next mark goes, if there is room for one. */
  blankAt?: number
}

/** An STM32L4 programs 8 bytes at once, and only once. */
const mark = /L4/.test(process.env.BOARD) ? '////////' : '/'

const startOf = (boots: number): string => `${boots},${boots}`

const countIn = (file: string): Count => {
  const text = storage.read(file) || ''
  const first = parseInt(text.substr(0, 12), 10)
  const start = startOf(first)
  if (text.substr(0, start.length) !== start) return { boots: 0 }
  const blankAt = text.indexOf('\xff')
  // The start is padded to whole marks.
  const marks =
    Math.ceil((blankAt < 0 ? text.length : blankAt) / mark.length) - Math.ceil(start.length / mark.length)
  return {
    boots: first + marks,
    blankAt: blankAt > 0 ? Math.ceil(blankAt / mark.length) * mark.length : undefined,
  }
}

/** Saves the next count, and returns it only once it is safe. Returns 0 if it could not. */
const countBoot = (): number => {
  const counts = FILES.map(countIn) as [Count, Count]
  let best = counts[0].boots < counts[1].boots ? 1 : 0
  const count = counts[best] as Count
  const room = Math.min(FILE_BYTES, storage.getFree() - OVERHEAD) & ~7
  if (!count.boots) return 0
  if (count.blankAt) storage.write(FILES[best] as string, mark, count.blankAt)
  // Only where there is free room, since Espruino would compact to make some.
  else if (room > OVERHEAD) {
    best = 1 - best
    storage.write(FILES[best] as string, startOf(count.boots + 1), 0, room)
  }
  if (countIn(FILES[best] as string).boots <= count.boots) return 0
  // An older count must not stand in for this one, should this one be lost.
  storage.erase(FILES[1 - best] as string)
  return count.boots + 1
}

let boot = 0

// save() fires this before it copies memory, so that no boot from that copy goes on with an old count.
E.on('kill', () => {
  boot = 0
})

/** A number that no other boot has had; or on an nRF52, which needs none, -1. */
export const thisBoot = (): number => {
  try {
    boot = boot || (process.env.SOFTDEVICE ? -1 : countBoot())
  } catch (_) {
    // The flash has failed.
  }
  return boot || fail('SAIP_NO_RANDOMNESS', 'Compact Storage, or upload new files')
}
