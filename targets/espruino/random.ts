// E.hwRand is a true generator only on nRF52. Elsewhere it is ADC noise, or the same numbers at every
// boot. So the safety of keys and nonces rests on a provisioned secret and a count of boots.

import { fail } from './fail.js'
import { call, DERIVE, storage } from './glue.js'

// A power cut during a write can destroy that file, so the count is kept twice. Each copy has it
// twice too, as "n,n", which shows a write that was cut short.
const FILES = ['saip.n0', 'saip.n1']

const countIn = (file: string): number => {
  const text = storage.read(file)
  const count = parseInt(text as string, 10)
  return text === `${count},${count}` ? count : 0
}

/** Saves the next count, and returns it only once it is safe. Returns 0 if it could not. */
const countBoot = (): number => {
  const counts = FILES.map(countIn) as [number, number]
  const next = Math.max(counts[0], counts[1]) + 1
  const save = (file: string): boolean => storage.write(file, `${next},${next}`) && countIn(file) === next
  // The worse copy goes first, so that the better one is never at risk while it is the only one.
  const first = counts[0] > counts[1] ? 1 : 0
  try {
    if (next > 1 && save(FILES[first] as string) && save(FILES[1 - first] as string)) return next
  } catch (_) {
    // Storage is full.
  }
  return 0
}

let boot = 0
let draws = 0

// save() fires this before it copies memory, so that no boot from that copy goes on with an old count.
E.on('kill', () => {
  boot = 0
})

const start = (): number =>
  countBoot() ||
  (process.env.SOFTDEVICE ? -1 : fail('SAIP_NO_RANDOMNESS', 'Free Storage, or upload new files'))

/** A 32-byte seed and 24 base64url characters that no other call gives, in this boot or any other. */
export const random = (secret: string, ts: number): string => {
  boot = boot || start()
  return call(DERIVE, [boot, ++draws, ts, E.hwRand(), E.hwRand(), E.hwRand(), E.hwRand()].join(), secret)
}
