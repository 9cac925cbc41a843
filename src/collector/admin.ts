import type { IncomingMessage, ServerResponse } from 'node:http'
import { isId } from '../core/id.js'
import type { Endpoint } from '../system/endpoint.js'
import type { Sanction } from '../verify/enforcer.js'
import { type FleetOptions, type FleetPage, openFleetPage } from './fleet/open.js'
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

export interface AdminOptions extends FleetOptions {
  /** Where the fleet page, metrics and sanctions are served. */
  admin?: Endpoint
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
  (collector: Administered, metrics: Metrics, page: FleetPage) =>
  async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const route = `${request.method} ${request.url?.split('?')[0]}`
    const id = /^DELETE \/sanctions\/(.+)/.exec(route)?.[1] ?? ''
    if (route === 'GET /healthz') answerHealth(response, await collector.health())
    else if (route === 'GET /metrics')
      response.setHeader('Content-Type', 'text/plain; version=0.0.4').end(metrics.text())
    else if (page.serves(request)) await page.answer(request, response)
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
  options: AdminOptions,
): Promise<Admin | undefined> => {
  if (!options.admin) return undefined
  const metrics = new Metrics()
  const page = await openFleetPage(() => collector.sanctions(), options)
  const listener = await listen(
    options.admin,
    {},
    safely(adminRoutes(collector, metrics, page), options.onError),
  )
  // Only now, so that a second collector that finds the port taken leaves the first one's file alone.
  page.startSaving()
  return {
    ...listener,
    hear(observation) {
      metrics.hear(observation)
      page.hear(observation)
    },
    async close() {
      await listener.close()
      await page.close()
    },
  }
}
