// The fleet page, put together: what it hears, where it keeps that, and what it answers.

import { resolve } from 'node:path'
import { badOption, countOption } from '../../system/errors.js'
import type { Sanction } from '../../verify/enforcer.js'
import type { Observation } from '../observation.js'
import { explainCause } from './causes.js'
import { FleetFile } from './file.js'
import { Fleet, unixNow } from './fleet.js'
import { hostCheck } from './hosts.js'
import { listDevices } from './list.js'
import { type FleetRoutes, fleetRoutes } from './routes.js'
import { cachedSanctions } from './sanctions.js'

export interface FleetOptions {
  /** Further host names that the fleet page answers to. */
  adminHosts?: string[]
  /** Where the fleet page keeps what it last heard of each device. Without it, a restart empties the list. */
  fleetFile?: string
  /** The most proven devices that the fleet page lists. The default is 100,000. */
  maxDevices?: number
  /** The collector's own files, which `fleetFile` must not replace. */
  out?: string
  refused?: string
  onError?(message: string): void
}

export interface FleetPage extends FleetRoutes {
  hear(observation: Observation): void
  startSaving(): void
  close(): Promise<void>
}

const openFile = async (fleet: Fleet, { fleetFile, out, refused, onError }: FleetOptions) => {
  if (!fleetFile) return undefined
  if ([out, refused].some((log) => log && resolve(log) === resolve(fleetFile)))
    badOption('The fleet file would replace a file of messages. Give it a name of its own')
  const file = new FleetFile(fleet, fleetFile, onError)
  await file.load()
  return file
}

export const openFleetPage = async (
  listSanctions: () => Promise<Sanction[]>,
  options: FleetOptions,
): Promise<FleetPage> => {
  const isOwnHost = hostCheck(options.adminHosts)
  const fleet = new Fleet(countOption('maxDevices', options.maxDevices, 100_000))
  const file = await openFile(fleet, options)
  const knownSanctions = cachedSanctions(listSanctions)

  const routes = fleetRoutes(isOwnHost, async (query) => {
    const sanctions = await knownSanctions()
    const now = unixNow()
    const { causes, ...traffic } = fleet.traffic.over(query.range, now)
    return {
      now,
      since: fleet.since,
      isSaved: !!file,
      saveProblem: file?.problem,
      maxDevices: fleet.maxDevices,
      dropped: fleet.dropped,
      sanctionsAreCurrent: sanctions.areCurrent,
      traffic,
      causes: causes.map(([cause, count]) => ({ cause, count, ...explainCause(cause) })),
      ...(await listDevices(fleet, sanctions.byId, query, now)),
    }
  })
  return {
    ...routes,
    hear: (observation) => fleet.hear(observation),
    startSaving: () => file?.startSaving(),
    close: async () => file?.close(),
  }
}
