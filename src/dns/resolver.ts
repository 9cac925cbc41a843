import { LRUCache } from 'lru-cache'
import { saipError } from '../core/signing/error.js'
import { cacheBytes, type FleetSize } from './cache-size.js'
import { type DnsOptions, queryOptions, queryTxt } from './query.js'
import { plainName, type RecordAnswer, type RecordSource } from './source.js'

/** A record with a longer TTL is still asked for again after this long. */
const MAX_TTL = 3600
/** Short, so that a device which was just provisioned does not wait long. */
const MAX_NEGATIVE_TTL = 10
/** For new names, and as many again for names that had a record, so that strangers cannot crowd those out. */
const MAX_IN_FLIGHT = 256
/** So many more of each kind wait for their turn, so that a burst is slowed and not refused. */
const MAX_WAITING = 2048
/** After this many look-ups in a second that found nothing, only names that had a record are asked for. */
const MAX_MISSES = 200
const CACHE_BYTES = 64 * 2 ** 20
const MAX_ABSENT = 10_000

interface Entry {
  answer: RecordAnswer
  ttlMs: number
  wall: number
  monotonic: number
}

/** The wall clock can be stepped back and the monotonic one stops in a suspend, so both must agree. */
const isFresh = ({ ttlMs, wall, monotonic }: Entry): boolean =>
  Date.now() - wall < ttlMs && performance.now() - monotonic < ttlMs

const sizeOf = ({ answer }: Entry, name: string): number =>
  answer.records.reduce((sum, text) => sum + text.length + 32, name.length + 256)

const busy = (why: string): Error => saipError('SAIP_DNS_UNAVAILABLE', `${why}; try again shortly`)

const heldBack = new WeakSet<Error>()

/** Whether a name was not asked for only because of `MAX_MISSES`, so that the next second will serve. */
export const wasHeldBack = (error: unknown): boolean => heldBack.has(error as Error)

/** Runs `MAX_IN_FLIGHT` look-ups at once, and the others in their turn unless that comes after `maxWaitMs`. */
const lane = (maxWaitMs: number) => {
  const waiting: (() => void)[] = []
  let running = 0
  const crowded = (): Error => busy(`${MAX_IN_FLIGHT} other DNS look-ups are under way`)
  return async (lookUp: () => Promise<RecordAnswer>): Promise<RecordAnswer> => {
    const since = performance.now()
    const mustWait = running >= MAX_IN_FLIGHT
    if (!mustWait) running++
    else if (waiting.length >= MAX_WAITING) throw crowded()
    else await new Promise<void>((start) => waiting.push(start))
    try {
      if (mustWait && performance.now() - since > maxWaitMs) throw crowded()
      return await lookUp()
    } finally {
      const next = waiting.shift()
      if (next) next()
      else running--
    }
  }
}

/** Records from real DNS, cached for their TTL and never longer. */
export const dnsRecords = (options: DnsOptions & FleetSize = {}): RecordSource => {
  const currentOptions = queryOptions(options)
  // Two caches, so that a flood of made-up names cannot push out the records of real devices.
  const present = new LRUCache<string, Entry>({
    maxSize: cacheBytes(options, CACHE_BYTES),
    sizeCalculation: sizeOf,
  })
  const absent = new LRUCache<string, Entry>({ max: MAX_ABSENT })
  const inFlight = new Map<string, Promise<RecordAnswer>>()
  const maxWaitMs = 2 * currentOptions().timeoutMs
  const [forKnown, forNew] = [lane(maxWaitMs), lane(maxWaitMs)]

  let misses = { second: 0, count: 0 }
  const recentMisses = (): typeof misses => {
    const second = Math.floor(performance.now() / 1000)
    if (misses.second !== second) misses = { second, count: 0 }
    return misses
  }

  const lookUp = async (name: string): Promise<RecordAnswer> => {
    // The TTL runs from before the question, so a slow reply cannot stretch it.
    const asked = { wall: Date.now(), monotonic: performance.now() }
    const { ttl, records, dnssec } = await queryTxt(name, currentOptions()).catch((error) => {
      recentMisses().count++
      throw error
    })
    const answer = { records, dnssec }
    if (!records.length) recentMisses().count++
    const [cache, limit] = records.length ? [present, MAX_TTL] : [absent, MAX_NEGATIVE_TTL]
    present.delete(name)
    absent.delete(name)
    cache.set(name, { answer, ttlMs: 1000 * Math.min(ttl, limit), ...asked })
    return answer
  }

  const lookUpNew = async (name: string): Promise<RecordAnswer> => {
    if (recentMisses().count < MAX_MISSES) return lookUp(name)
    const error = busy(`${MAX_MISSES} look-ups found nothing in this second`)
    heldBack.add(error)
    throw error
  }

  return (given) => {
    const name = plainName(given)
    const entry = present.get(name) ?? absent.get(name)
    if (entry && isFresh(entry)) return entry.answer

    let pending = inFlight.get(name)
    if (!pending) {
      const turn = entry?.answer.records.length ? forKnown(() => lookUp(name)) : forNew(() => lookUpNew(name))
      pending = turn.finally(() => inFlight.delete(name))
      inFlight.set(name, pending)
    }
    return pending
  }
}
