// One page of the list of devices: searched, filtered and sorted without holding up the requests of devices.

import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Sanction } from '../../verify/enforcer.js'
import { explainCause } from './causes.js'
import { type Device, type Incident, isSilent, newDevice, usualInterval } from './device.js'
import type { Fleet } from './fleet.js'

export const PAGE_SIZE = 50
const DEVICES_IN_A_TURN = 2000

/** The worst first. `unheard` has a sanction, but has not been heard by this collector. */
const STATES = ['refused', 'silent', 'warned', 'unheard', 'ok', 'unproven'] as const

interface Judged {
  device: Device
  state: (typeof STATES)[number]
  silent: boolean
  sanction: Sanction | undefined
}

export const FILTERS = {
  all: () => true,
  silent: ({ silent }) => silent,
  refused: ({ device, state }) =>
    state === 'refused' || (state !== 'unproven' && !!device.unproven?.isLatest),
  sanctioned: ({ sanction }) => !!sanction,
  unproven: ({ state }) => state === 'unproven',
} satisfies Record<string, (judged: Judged) => boolean>

/** The lowest comes first, and of equals the lowest id. */
export const SORTS = {
  state: ({ device, state }) => 2 * STATES.indexOf(state) + (device.unproven?.isLatest ? 0 : 1),
  id: () => 0,
  heard: ({ device }) => device.heard,
  skew: ({ device }) => -Math.abs(device.heard ? device.skew : (device.unproven?.skew ?? 0)),
  refusal: ({ device }) => -Math.max(device.refusal?.at ?? 0, device.unproven?.at ?? 0),
} satisfies Record<string, (judged: Judged) => number>

/** More than any key above: in every order, ids that were never proven come after the real devices. */
const STRANGERS_LAST = 1e14

/** Where a row stands in the order. A page starts after one, so it stays put while rows before it come and go. */
export interface Place {
  key: number
  id: string
}

export interface ListQuery {
  search: string
  show: keyof typeof FILTERS
  sort: keyof typeof SORTS
  reverse: boolean
  after?: Place
}

const stateOf = (device: Device, silent: boolean, sanction?: Sanction): Judged['state'] => {
  if (!device.heard) return sanction ? 'unheard' : 'unproven'
  if (device.refusal?.isLatest) return 'refused'
  if (silent) return 'silent'
  return sanction || device.warning?.isLatest ? 'warned' : 'ok'
}

const judge = (device: Device, sanction: Sanction | undefined, now: number): Judged => {
  const silent = isSilent(device, now)
  return { device, silent, sanction, state: stateOf(device, silent, sanction) }
}

const explained = (incident?: Incident) => incident && { ...incident, ...explainCause(incident.cause) }

const rowOf = ({ device, state, silent, sanction }: Judged) => ({
  id: device.id,
  state,
  silent,
  ...(device.heard && {
    heard: device.heard,
    interval: usualInterval(device) || undefined,
    skew: device.skew,
    overMqtt: device.overMqtt,
  }),
  refusal: explained(device.refusal),
  warning: explained(device.warning),
  unproven: explained(device.unproven),
  sanction,
})

/** Keeps the first page of all that it is offered, and never sorts more than a few pages. */
class FirstPage<Item extends Place> {
  #items: Item[] = []
  #last: Item | undefined

  constructor(readonly compare: (a: Place, b: Place) => number) {}

  offer(item: Item): void {
    if (this.#last && this.compare(item, this.#last) > 0) return
    if (this.#items.push(item) === 4 * PAGE_SIZE) this.#last = this.items().at(-1)
  }

  items(): Item[] {
    this.#items = this.#items.sort(this.compare).slice(0, PAGE_SIZE)
    return this.#items
  }
}

export const listDevices = async (
  fleet: Fleet,
  sanctions: Map<string, Sanction>,
  { search, show, sort, reverse, after }: ListQuery,
  now: number,
) => {
  const devices = fleet.devices()
  for (const id of sanctions.keys()) if (!fleet.has(id)) devices.push(newDevice(id))

  const sign = reverse ? -1 : 1
  const compare = (a: Place, b: Place): number =>
    a.key - b.key || (a.id === b.id ? 0 : a.id < b.id ? -sign : sign)
  const page = new FirstPage<Place & { device: Device }>(compare)
  const counts = { all: 0, silent: 0, refused: 0, sanctioned: 0, unproven: 0 }
  let [matching, before] = [0, 0]
  for (const device of devices) {
    if (++counts.all % DEVICES_IN_A_TURN === 0) await nextTurn()
    const { id } = device
    const judged = judge(device, sanctions.get(id), now)
    const isStranger = FILTERS.unproven(judged)
    if (isStranger) counts.unproven++
    if (FILTERS.silent(judged)) counts.silent++
    if (FILTERS.refused(judged)) counts.refused++
    if (FILTERS.sanctioned(judged)) counts.sanctioned++
    if (!FILTERS[show](judged) || !id.includes(search)) continue
    matching++
    const item = { key: sign * SORTS[sort](judged) + (isStranger ? STRANGERS_LAST : 0), id, device }
    if (after && compare(item, after) <= 0) before++
    else page.offer(item)
  }

  const items = page.items()
  const last = before + items.length < matching ? items.at(-1) : undefined
  return {
    counts,
    matching,
    before,
    next: last && `${last.key},${last.id}`,
    rows: items.map(({ id, device }) => rowOf(judge(device, sanctions.get(id), now))),
  }
}
