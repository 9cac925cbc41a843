import type { IncomingMessage, ServerResponse } from 'node:http'
import { isId } from '../core/id.js'
import type { Endpoint } from '../system/endpoint.js'
import type { Sanction } from '../verify/enforcer.js'
import { answer, type Listener, listen, safely } from './listen.js'
import { Metrics } from './metrics.js'
import type { Observation } from './observation.js'

export interface Health {
  state: boolean
  disk: boolean
}

/** What the operator's address asks of the collector, or of its workers. */
export interface Administered {
  health(): Promise<Health>
  sanctions(): Promise<Sanction[]>
  clearSanctions(id: string): Promise<boolean>
}

export interface AdminOptions {
  /** Where metrics and sanctions are served. */
  admin?: Endpoint
  /** Further host names that the fleet page answers to. */
  adminHosts?: string[]
  /** Where the fleet page keeps what it last heard of each device. Without it, a restart empties the list. */
  fleetFile?: string
  /** The most proven devices that the fleet page lists. The default is 100,000. */
  maxDevices?: number
  onError?(message: string): void
}

export interface Admin extends Listener {
  hear(observation: Observation): void
}

export const answerHealth = (response: ServerResponse, health: Health): void =>
  answer(response, health.state && health.disk ? 200 : 503, health)

/**
 * Whoever may scrape metrics should not be able to clear sanctions. The `Host` must be local too,
 * or a web page on this machine could reach it under a name of its own.
 */
const isLocal = ({ socket, headers }: IncomingMessage): boolean =>
  /^(::1|(::ffff:)?127\.[\d.]+)$/.test(socket.remoteAddress ?? '') &&
  /^(127\.[\d.]+|\[::1\]|localhost)(:\d+)?$/.test(headers.host ?? '') &&
  !headers['x-forwarded-for']

const adminRoutes =
  (collector: Administered, metrics: Metrics) =>
  async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const route = `${request.method} ${request.url?.split('?')[0]}`
    const id = /^DELETE \/sanctions\/(.+)/.exec(route)?.[1] ?? ''
    if (route === 'GET /healthz') answerHealth(response, await collector.health())
    else if (route === 'GET /metrics')
      response.setHeader('Content-Type', 'text/plain; version=0.0.4').end(metrics.text())
    else if (route !== 'GET /sanctions' && !isId(id))
      answer(response, 404, { error: 'There is no such route' })
    else if (!isLocal(request))
      answer(response, 403, { error: 'Sanctions can be reached only through loopback' })
    else
      answer(
        response,
        200,
        id ? { cleared: await collector.clearSanctions(id) } : await collector.sanctions(),
      )
  }

/** The operator's routes, which have an address of their own. */
export const startAdmin = async (
  collector: Administered,
  { admin, onError }: AdminOptions,
): Promise<Admin | undefined> => {
  if (!admin) return undefined
  const metrics = new Metrics()
  const listener = await listen(admin, {}, safely(adminRoutes(collector, metrics), onError))
  return { ...listener, hear: (observation) => metrics.hear(observation) }
}
