import type { IncomingMessage, ServerResponse } from 'node:http'
import { FRAME_MARK } from '../core/frame.js'
import { topicPath } from '../core/topic.js'
import { asBuffer } from '../crypto/node-platform.js'
import type { Endpoint } from '../system/endpoint.js'
import { messageOf } from '../system/errors.js'
import type { PolicyOptions } from '../verify/middleware/guard.js'
import { applyDecision, nodeGuard } from '../verify/middleware/node.js'
import { peekFirstByte } from '../verify/middleware/peek.js'
import type { Incoming } from '../verify/mqtt-message.js'
import type { SubscribeOptions } from '../verify/mqtt-subscriber.js'
import type { VerifierOptions } from '../verify/options.js'
import { carried, type IssuedReceipt, Issuer, type ReceiptOptions, storedReason } from '../verify/receipts.js'
import { originForm } from '../verify/request.js'
import { memoryState } from '../verify/state/memory.js'
import type { State, Store } from '../verify/state/state.js'
import { judgedOf } from '../verify/subject.js'
import type { Accepted, Verdict } from '../verify/verdict.js'
import { createVerifier } from '../verify/verifier.js'
import {
  type Admin,
  type Administered,
  type AdminOptions,
  answerHealth,
  type Health,
  startAdmin,
} from './admin.js'
import type { Certificates } from './certificates.js'
import { endOfTurn } from './end-of-turn.js'
import { type Received, writeRefusedEntry } from './entry.js'
import { answer, type ListenOptions, listen, safely, TRY_AGAIN } from './listen.js'
import { type Observation, observe } from './observation.js'
import { lastingState } from './stores/lasting-state.js'
import { LineLog } from './stores/line-log.js'
import { openStore } from './stores/open.js'
import type { Stored } from './stores/store.js'

export interface CollectorOptions
  extends VerifierOptions,
    ListenOptions,
    AdminOptions,
    Pick<PolicyOptions, 'maxBody' | 'trustProxy' | 'prefix'> {
  /** The file to which messages are appended, or a PostgreSQL URL. */
  out: string
  /** Signs receipts, which are chained and kept in `out`. A file must then be a regular one, and is locked. */
  receiptKey?: ReceiptOptions['key']
  listen?: Endpoint
  mqtt?: Omit<SubscribeOptions, 'verifier' | 'onMessage' | 'onRefused'>
  /** A file for MQTT messages that are refused, whose publishers cannot be told. */
  refused?: string
  /** Called for each request that was judged, with the HTTP status that it got. */
  onVerdict?(verdict: Verdict, status: number | 'mqtt'): void
  /** Hears the same as the operator's address, for one that is in another process. */
  onObservation?(observation: Observation): void
  onError?(message: string): void
}

export interface Collector {
  url?: string
  adminUrl?: string
  health(): Promise<Health>
  /** Connections that are open keep what they have. */
  renew(certificates: Certificates): void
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

/** Notes something that was opened, so that it is closed with the collector. */
type Add = <Part extends Pick<Collector, 'close'>>(part: Part) => Part

const assemble = async (options: CollectorOptions, add: Add): Promise<Omit<Collector, 'close'>> => {
  const { onVerdict, onObservation, onError } = options
  const given = (options.state ?? memoryState()) as State & Store
  const issuer = await Issuer.open({ ...options, key: options.receiptKey })
  const store = add(await openStore({ ...options, claims: given.messages, issuer }))
  const state = await lastingState(given, store, onError)
  add({ close: async () => state.settle?.() })
  const verifier = createVerifier({ ...options, state: state as State & Store, requireBound: true })
  const guard = nodeGuard({ ...options, verifier, accept: [2, 3], frames: true, receipts: issuer })
  let admin: Admin | undefined
  const prefix = options.prefix?.replace(/\/$/, '') ?? ''
  /** The subscriber reads these two each time that it connects. */
  const broker = { tls: options.mqtt?.tls && { ...options.mqtt.tls }, client: { ...options.mqtt?.client } }

  const tell = (...what: Parameters<typeof observe>): void => {
    if (!admin && !onObservation) return
    const observation = observe(...what)
    admin?.hear(observation)
    onObservation?.(observation)
  }

  /** Its receipt exists only once the message is on disk. */
  const put = async (
    verdict: Verdict,
    received: Received,
  ): Promise<Pick<Stored, 'outcome'> & { receipt?: IssuedReceipt }> => {
    const accepted = (verdict.class >= 2 ? verdict : { ...verdict, class: 3 }) as Accepted
    const { outcome, receipt } = await store.put(accepted, received, issuer.subjectOf(verdict))
    if (outcome === 'conflict')
      onError?.(`${verdict.id} sent another body under the message id ${verdict.message}: conflict`)
    const reason = outcome === 'stored' ? storedReason(verdict) : outcome
    return { outcome, receipt: receipt ? carried(verdict, receipt) : await issuer.issue(verdict, reason) }
  }

  const administered: Administered = {
    sanctions: () => verifier.sanctions(),
    clearSanctions: (id) => verifier.clearSanctions(id),
    health: async () => ({
      state: await (async () => state.ping())().then(
        () => true,
        () => false,
      ),
      disk: await store.isWritable(),
    }),
  }

  const storeAndAnswer = async (
    response: ServerResponse,
    verdict: Verdict,
    received: Received,
  ): Promise<Observation['outcome']> => {
    try {
      const { outcome, receipt } = await put(verdict, received)
      const { id, message, violation } = verdict
      if (outcome === 'conflict') {
        response.setHeader('SAIP-Result', `class=${verdict.class}; reason=conflict`)
        answer(response, 409, { class: verdict.class, reason: outcome }, receipt)
      } else
        answer(
          response,
          200,
          { class: verdict.class, id, message, violation, duplicate: outcome === 'duplicate' || undefined },
          receipt,
        )
      return outcome
    } catch (error) {
      onError?.(messageOf(error))
      answer(response, 503, TRY_AGAIN, await issuer.reject(verdict, 'store-unavailable'))
      return 'failed'
    }
  }

  const receive = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const { method = '', headers } = request
    const path = originForm(request.url ?? '')
    if (path === '/healthz' && !headers.saip && (method === 'GET' || method === 'HEAD'))
      return answerHealth(response, await administered.health())
    await endOfTurn()
    const decision = await guard(
      request,
      'saip' in headers ? undefined : (await peekFirstByte(request)) === FRAME_MARK,
    )
    const { verdict, source, body, unwrapped } = decision
    request.resume()
    let outcome: Observation['outcome']
    if (applyDecision(decision, response)) {
      outcome = await storeAndAnswer(response, verdict, {
        method,
        path: prefix + path,
        source,
        userAgent: headers['user-agent'],
        contentType: unwrapped ? undefined : headers['content-type'],
        contentEncoding: headers['content-encoding'],
        header: judgedOf(verdict)?.expanded ?? (headers.saip as string),
        body: body as Buffer,
      })
    }
    tell(verdict, { transport: 'http', status: response.statusCode, source, outcome })
    onVerdict?.(verdict, response.statusCode)
  }

  const startMqtt = async (mqtt: NonNullable<CollectorOptions['mqtt']>) => {
    const refused = options.refused === undefined ? undefined : add(await LineLog.open(options.refused))
    const take = async (message: Incoming): Promise<IssuedReceipt | undefined> => {
      const { verdict } = message
      const isProven = verdict.class >= 2 || (store.isShared && isRedelivery(message))
      const stored = isProven
        ? await put(verdict, fromMqtt(message)).catch((error) => {
            tell(verdict, { transport: 'mqtt', outcome: 'failed' })
            throw error
          })
        : undefined
      if (!stored || stored.outcome === 'conflict')
        await refused?.append(
          writeRefusedEntry({ ...verdict, reason: stored?.outcome ?? verdict.reason }, fromMqtt(message)),
        )
      tell(verdict, { transport: 'mqtt', outcome: stored?.outcome })
      onVerdict?.(verdict, 'mqtt')
      return stored?.receipt
    }
    const { subscribe } = await import('../verify/mqtt-subscriber.js')
    return subscribe({
      ...mqtt,
      ...broker,
      verifier,
      frames: true,
      receipts: issuer,
      onMessage: take,
      onRefused: take,
      onWarning: onError,
    })
  }

  admin = await startAdmin(administered, options)
  if (admin) add(admin)
  const main = options.listen && add(await listen(options.listen, options, safely(receive, onError)))
  if (options.mqtt) add(await startMqtt(options.mqtt))
  return {
    url: main?.url,
    adminUrl: admin?.url,
    health: administered.health,
    renew({ tls, mqttTls, mqttCa }) {
      if (tls) main?.renew(tls)
      if (mqttTls && broker.tls) Object.assign(broker.tls, mqttTls)
      if (mqttCa) broker.client.ca = mqttCa
    },
  }
}

/** Stores each verified, body-bound message once, before it answers. */
export const startCollector = async (options: CollectorOptions): Promise<Collector> => {
  const parts: Pick<Collector, 'close'>[] = []
  const add: Add = (part) => {
    parts.push(part)
    return part
  }
  /** The last first, and each even if another fails. */
  const close = async (): Promise<void> => {
    const failures: unknown[] = []
    for (const part of parts.splice(0).reverse()) await part.close().catch((error) => failures.push(error))
    if (failures.length) throw failures[0]
  }
  try {
    return { ...(await assemble(options, add)), close }
  } catch (error) {
    await close().catch((later) => options.onError?.(messageOf(later)))
    throw error
  }
}
