// What the collector has heard from each id.

import { LRUCache } from 'lru-cache'
import { quote } from '../../core/text.js'
import type { Observation } from '../observation.js'
import type { Cause } from './causes.js'
import { type Device, type Incident, newDevice, noteHeard } from './device.js'
import { Traffic } from './traffic.js'

/** Of ids that were never proven: this many that came once, and as many that came again. */
export const MAX_STRANGERS = 5000
const MAX_DETAIL = 300
const MAX_SOURCE = 64

export const unixNow = (): number => Math.floor(Date.now() / 1000)

/** A copy, since a piece of a header would keep all of that header in memory. */
const kept = (text: string, limit?: number): string => Buffer.from(text.slice(0, limit)).toString()

const lastSeen = ({ heard, unproven }: Device): number => heard || (unproven?.at ?? 0)

const refusalOf = ({ outcome, status, reason }: Observation): Cause | undefined => {
  if (outcome === 'conflict') return 'conflict'
  if (outcome === 'failed') return 'store-unavailable'
  if (outcome) return undefined
  return status === 413 ? 'too-large' : reason
}

/** Until its nonce is known to be new, a request with good signatures may be anyone's copy of an old one. */
const provenId = ({ id, reason, outcome }: Observation): string | undefined =>
  outcome === 'stored' || (reason !== 'replay' && reason !== 'state-unavailable') ? id : undefined

const incident = ({ at, source }: Observation, cause: Cause, detail?: string, skew?: number): Incident => ({
  at,
  cause,
  detail: detail && kept(detail, MAX_DETAIL),
  source: source && kept(source, MAX_SOURCE),
  skew,
  isLatest: true,
})

const warningOf = (observation: Observation): Incident | undefined => {
  const { violation, declared, attempted, detail } = observation
  if (violation)
    return incident(
      observation,
      violation,
      `It declared ${quote(declared)} and attempted ${quote(attempted)}`,
    )
  return observation.class === 2 ? incident(observation, 'network-mismatch', detail) : undefined
}

export class Fleet {
  /** When it began to listen, in Unix seconds. */
  since = unixNow()
  /** How many proven devices have made way for others. */
  dropped = 0
  readonly traffic = new Traffic()
  /** All that the three caches hold, since going through a cache is slow enough to hold up requests. */
  readonly #all = new Set<Device>()
  readonly #proven: LRUCache<string, Device>
  // Ids that were never proven have room of their own, and a flood of made-up ones fills only the first.
  readonly #cameOnce = this.#newest(MAX_STRANGERS)
  readonly #cameAgain = this.#newest(MAX_STRANGERS)

  constructor(readonly maxDevices: number) {
    this.#proven = this.#newest(maxDevices)
  }

  hear(observation: Observation): void {
    const [id, cause] = [provenId(observation), refusalOf(observation)]
    const refused = id ? 'refused' : 'unproven'
    this.traffic.count(observation.at, cause ? refused : 'accepted', cause)
    if (id) this.#hearProven(id, observation, cause)
    else if (cause && observation.claimedId) this.#hearUnproven(observation.claimedId, observation, cause)
  }

  get size(): number {
    return this.#all.size
  }

  has(id: string): boolean {
    return this.#proven.has(id) || this.#cameOnce.has(id) || this.#cameAgain.has(id)
  }

  devices(): Device[] {
    return [...this.#all]
  }

  restore(devices: Device[]): void {
    for (const device of devices.sort((a, b) => lastSeen(a) - lastSeen(b))) {
      const strangers = this.#cameAgain.size < MAX_STRANGERS ? this.#cameAgain : this.#cameOnce
      if (!this.has(device.id)) this.#add(device.heard ? this.#proven : strangers, device)
    }
  }

  /** `max` would set aside memory for them all at once. */
  #newest(limit: number): LRUCache<string, Device> {
    return new LRUCache<string, Device>({
      maxSize: limit,
      sizeCalculation: () => 1,
      dispose: (device) => {
        this.#all.delete(device)
        if (device.heard) this.dropped++
      },
    })
  }

  #add(cache: LRUCache<string, Device>, device: Device): Device {
    cache.set(device.id, device)
    this.#all.add(device)
    return device
  }

  #hearProven(id: string, observation: Observation, cause: Cause | undefined): void {
    const { at, ts = at, transport, outcome, detail } = observation
    const device =
      this.#proven.get(id) ?? this.#add(this.#proven, this.#takeStranger(id) ?? newDevice(kept(id)))
    noteHeard(device, at)
    device.skew = ts - at
    device.overMqtt = transport === 'mqtt'
    // With an outcome it was the store that refused, and the verifier's detail is about something else.
    if (cause) device.refusal = incident(observation, cause, outcome ? undefined : detail)
    device.warning = warningOf(observation) ?? device.warning
  }

  #hearUnproven(id: string, observation: Observation, cause: Cause): void {
    const { at, claimedTs, detail } = observation
    // `peek` leaves the order alone, so a stranger has no say in which device makes way.
    let device = this.#proven.peek(id) ?? this.#cameAgain.get(id)
    if (!device) {
      const known = this.#takeStranger(id)
      device = known ? this.#add(this.#cameAgain, known) : this.#add(this.#cameOnce, newDevice(kept(id)))
    }
    device.unproven = incident(
      observation,
      cause,
      detail,
      claimedTs === undefined ? undefined : claimedTs - at,
    )
  }

  #takeStranger(id: string): Device | undefined {
    const strangers = this.#cameOnce.has(id) ? this.#cameOnce : this.#cameAgain
    const device = strangers.peek(id)
    strangers.delete(id)
    return device
  }
}
