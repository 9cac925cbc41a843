import type { IncomingMessage, ServerResponse } from 'node:http'
import { topicPath } from '../core/topic.js'
import { asBuffer } from '../crypto/node-platform.js'
import type { Endpoint } from '../system/endpoint.js'
import { messageOf } from '../system/errors.js'
import type { PolicyOptions } from '../verify/middleware/guard.js'
import { applyDecision, nodeGuard } from '../verify/middleware/node.js'
import type { Incoming, SubscribeOptions } from '../verify/mqtt-subscriber.js'
import type { VerifierOptions } from '../verify/options.js'
import type { Store } from '../verify/state/state.js'
import type { Accepted, Verdict } from '../verify/verdict.js'
import { createVerifier } from '../verify/verifier.js'
import { adminRoutes } from './admin.js'
import { type Received, writeRefusedEntry } from './entry.js'
import { answer, type ListenOptions, listen } from './listen.js'
import { Metrics } from './metrics.js'
import { MessageStore } from './stores/file.js'
import { LineLog } from './stores/line-log.js'

export interface CollectorOptions
  extends VerifierOptions,
    ListenOptions,
    Pick<PolicyOptions, 'maxBody' | 'trustProxy' | 'prefix'> {
  /** The file to which messages are appended. */
  out: string
  listen?: Endpoint
  /** Where metrics and sanctions are served. */
  admin?: Endpoint
  mqtt?: Omit<SubscribeOptions, 'verifier' | 'onMessage' | 'onRefused'>
  /** A file for MQTT messages that are refused, whose publishers cannot be told. */
  refused?: string
  /** Called for each request that was judged, with the HTTP status that it got. */
  onVerdict?(verdict: Verdict, status: number | 'mqtt'): void
  onError?(message: string): void
}

export interface Collector {
  url?: string
  adminUrl?: string
  close(): Promise<void>
}

const fromMqtt = ({ topic, payload, headers }: Incoming): Received => ({
  method: 'PUBLISH',
  path: topicPath(topic),
  topic,
  header: headers.saip?.[0] ?? '',
  body: asBuffer(payload),
})

/** The broker's second try at a message that was proven, by a collector that may have died before it stored it. A publisher cannot set that mark. */
const isRedelivery = ({ verdict, redelivered }: Incoming): boolean =>
  redelivered && verdict.reason === 'replay' && ['none', 'warning'].includes(verdict.penalty ?? 'none')

/** Stores each verified, body-bound message once, as a line of JSON, before it answers. */
export const startCollector = async (options: CollectorOptions): Promise<Collector> => {
  const { onVerdict, onError } = options
  const verifier = createVerifier({ ...options, requireBound: true })
  const shared = options.state as Store | undefined
  const guard = nodeGuard({ ...options, verifier, accept: [2, 3] })
  const metrics = new Metrics()
  const store = await MessageStore.open(options.out, shared?.messages)
  const parts: { close(): Promise<void> }[] = [store]
  const add = <Part extends (typeof parts)[number]>(part: Part): Part => parts[parts.push(part) - 1] as Part
  const close = async (): Promise<void> => {
    for (const part of parts.splice(0).reverse()) await part.close()
  }

  const put = async (verdict: Accepted, received: Received): Promise<boolean> => {
    const isNew = await store.put(verdict, received).catch((error) => {
      metrics.stored('failed')
      throw error
    })
    metrics.stored(isNew ? 'stored' : 'duplicate')
    return isNew
  }

  const health = async (response: ServerResponse): Promise<void> => {
    const state = await Promise.resolve(shared?.ping()).then(
      () => true,
      () => false,
    )
    answer(response, state && store.isWritable ? 200 : 503, { state, disk: store.isWritable })
  }

  const receive = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const { method = '', url: path = '', headers } = request
    if (path === '/healthz' && !headers.saip && (method === 'GET' || method === 'HEAD'))
      return health(response)
    const decision = await guard(request)
    const { verdict, source, body } = decision
    metrics.judged('http', verdict)
    request.resume()
    if (applyDecision(decision, response)) {
      const isNew = await put(verdict as Accepted, {
        method,
        path: (options.prefix?.replace(/\/$/, '') ?? '') + path,
        source,
        userAgent: headers['user-agent'],
        contentType: headers['content-type'],
        contentEncoding: headers['content-encoding'],
        header: headers.saip as string,
        body: body as Buffer,
      })
      const { id, message, violation } = verdict
      answer(response, 200, { class: verdict.class, id, message, violation, duplicate: !isNew || undefined })
    }
    onVerdict?.(verdict, response.statusCode)
  }

  const safely = (handle: typeof receive) => (request: IncomingMessage, response: ServerResponse) =>
    handle(request, response).catch((error) => {
      onError?.(messageOf(error))
      if (!response.headersSent) answer(response, 503, { error: 'That could not be done; try again' })
    })

  const startMqtt = async (mqtt: NonNullable<CollectorOptions['mqtt']>) => {
    const refused = options.refused === undefined ? undefined : add(await LineLog.open(options.refused))
    const take = async (message: Incoming): Promise<void> => {
      const { verdict } = message
      if (verdict.class >= 2 || (shared?.messages && isRedelivery(message)))
        await put({ ...verdict, class: 3 } as Accepted, fromMqtt(message))
      else await refused?.append(writeRefusedEntry(verdict, fromMqtt(message)))
      metrics.judged('mqtt', verdict)
      onVerdict?.(verdict, 'mqtt')
    }
    const { subscribe } = await import('../verify/mqtt-subscriber.js')
    return subscribe({ ...mqtt, verifier, onMessage: take, onRefused: take, onWarning: onError })
  }

  try {
    const admin =
      options.admin && add(await listen(options.admin, {}, safely(adminRoutes(verifier, metrics, health))))
    const main = options.listen && add(await listen(options.listen, options, safely(receive)))
    if (options.mqtt) add(await startMqtt(options.mqtt))
    return { url: main?.url, adminUrl: admin?.url, close }
  } catch (error) {
    await close()
    throw error
  }
}
