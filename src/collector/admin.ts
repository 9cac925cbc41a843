import type { IncomingMessage, ServerResponse } from 'node:http'
import { isId } from '../core/id.js'
import type { Verifier } from '../verify/verifier.js'
import { answer } from './listen.js'
import type { Metrics } from './metrics.js'

/**
 * Whoever may scrape metrics should not be able to clear sanctions. The `Host` must be local too,
 * or a web page on this machine could reach it under a name of its own.
 */
const isLocal = ({ socket, headers }: IncomingMessage): boolean =>
  /^(::1|(::ffff:)?127\.[\d.]+)$/.test(socket.remoteAddress ?? '') &&
  /^(127\.[\d.]+|\[::1\]|localhost)(:\d+)?$/.test(headers.host ?? '') &&
  !headers['x-forwarded-for']

/** The operator's routes, which have an address of their own. */
export const adminRoutes =
  (verifier: Verifier, metrics: Metrics, health: (response: ServerResponse) => Promise<void>) =>
  async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const route = `${request.method} ${request.url?.split('?')[0]}`
    const id = /^DELETE \/sanctions\/(.+)/.exec(route)?.[1] ?? ''
    if (route === 'GET /healthz') await health(response)
    else if (route === 'GET /metrics')
      response.setHeader('Content-Type', 'text/plain; version=0.0.4').end(metrics.text())
    else if (route !== 'GET /sanctions' && !isId(id))
      answer(response, 404, { error: 'There is no such route' })
    else if (!isLocal(request))
      answer(response, 403, { error: 'Sanctions can be reached only through loopback' })
    else
      answer(response, 200, id ? { cleared: await verifier.clearSanctions(id) } : await verifier.sanctions())
  }
