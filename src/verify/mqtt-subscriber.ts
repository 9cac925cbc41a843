import { setTimeout as sleep } from 'node:timers/promises'
import type { IPublishPacket, MqttClient } from 'mqtt'
import { readEnvelope } from '../core/envelope.js'
import { saipError } from '../core/signing/error.js'
import { topicPath } from '../core/topic.js'
import { badOption, countOption, messageOf, shielded } from '../system/errors.js'
import { Broker, type ClientOptions, whileOpen } from '../system/network/mqtt-broker.js'
import type { NetworkOptions } from '../system/network/options.js'
import type { Accepted, Unverified, Verdict } from './verdict.js'
import type { Verifier } from './verifier.js'

export interface Incoming<V extends Verdict = Verdict> {
  topic: string
  /** Without any envelope. */
  payload: Uint8Array
  /** `saip` and perhaps `saip-self-report`, from whichever carrier brought them. */
  headers: Record<string, string[]>
  /** The broker had kept it from before this subscription. */
  retained: boolean
  /** The broker has sent it before, and had no acknowledgement. */
  redelivered: boolean
  verdict: V
}

export interface SubscribeOptions extends NetworkOptions {
  /** The broker: `mqtt://host`, or `mqtts://`. */
  url: string | URL
  /** One filter or several. */
  topic: string | string[]
  /** The default asks the system's resolvers, and has the broker's host name as its audience. */
  verifier?: Verifier
  /** Class 2 or 3. The broker is told that it arrived only once this resolves; if it throws, it is called again. */
  onMessage(message: Incoming<Accepted>): Promise<void> | void
  /** All else, in the same way. The publisher believes that it was delivered, so this is its last trace. */
  onRefused(message: Incoming<Unverified>): Promise<void> | void
  /** With a lasting id, the broker keeps messages while the subscriber is away. */
  clientId?: string
  /** The default is 1. */
  qos?: 0 | 1
  /** How old a signed time may be, in seconds, since a broker can hold a message. The default is 3,600. */
  maxAge?: number
  client?: ClientOptions
  onWarning?(message: string): void
}

export interface Subscription {
  /** It waits for the handler that is running, so do not await it from one. */
  close(): Promise<void>
}

const RETRY_MS = 500
/** A stranger whose DNS never answers must not hold up the rest for long. */
const DNS_TRIES = 3
const SESSION_SECONDS = 7 * 86400

/** More than a broker has in flight to one subscriber. */
const MAX_RECENT = 1000

/** For each verifier, what it lately said of each header: a broker's second try must not count as a replay. */
const recentOf = new WeakMap<Verifier, Map<string, { verdict: Verdict; handled: boolean }>>()

const unwrap = ({ payload, properties }: IPublishPacket): Pick<Incoming, 'headers' | 'payload'> => {
  const headers: Incoming['headers'] = {}
  for (const [name, value] of Object.entries(properties?.userProperties ?? {})) {
    const lower = name.toLowerCase()
    if (lower === 'saip' || lower === 'saip-self-report')
      headers[lower] = (headers[lower] ?? []).concat(value)
  }
  // With properties, the payload is the payload even if it looks like an envelope.
  return (!headers.saip && readEnvelope(payload as Buffer)) || { headers, payload: payload as Buffer }
}

/** Verifies each message, one at a time and in order. It resolves once subscribed, and then reconnects by itself. */
export const subscribe = async (options: SubscribeOptions): Promise<Subscription> => {
  const { clientId, qos = 1, onMessage, onRefused } = options
  const broker = await Broker.at(options)
  const maxAge = countOption('maxAge', options.maxAge, 3600)
  const topics = [options.topic ?? []].flat()
  if (!topics.length || !onMessage || !onRefused)
    badOption('A subscriber needs a topic, onMessage and onRefused')
  const verifier =
    options.verifier ?? (await import('./verifier.js')).createVerifier({ audience: broker.url.host })
  const recent = recentOf.get(verifier) ?? new Map()
  recentOf.set(verifier, recent)
  const stopping = new AbortController()
  const pause = (): Promise<void> => sleep(RETRY_MS, undefined, { signal: stopping.signal })
  let client: MqttClient | undefined
  let handling: Promise<unknown> = Promise.resolve()
  let lastWarning = ''
  const warn = (error: unknown): void => {
    if (lastWarning !== messageOf(error) && !stopping.signal.aborted)
      shielded(options.onWarning)(messageOf(error))
    lastWarning = messageOf(error)
  }

  const handle = async (packet: IPublishPacket): Promise<void> => {
    stopping.signal.throwIfAborted()
    const { headers, payload } = unwrap(packet)
    const request = { method: 'PUBLISH', path: topicPath(packet.topic), headers, body: payload, maxAge }
    let verdict = await verifier.verify(request)
    // While our own state is down every message waits. One sender that is over its share must not make the others.
    for (
      let tries = 1;
      (verdict.reason === 'state-unavailable' && !verdict.retryAfter) ||
      (verdict.reason === 'dns-unavailable' && tries < DNS_TRIES);
      tries++
    ) {
      warn(verdict.detail)
      await pause()
      verdict = await verifier.verify(request)
    }
    const key = headers.saip?.[0] ?? ''
    const first = (verdict.reason === 'replay' && packet.dup && recent.get(key)) || {
      verdict,
      handled: false,
    }
    if (first.handled) return
    verdict = first.verdict
    if (verdict.id && verdict.reason !== 'replay') recent.set(key, first)
    if (recent.size > MAX_RECENT) recent.delete(recent.keys().next().value)

    const message = {
      topic: packet.topic,
      payload,
      headers,
      retained: packet.retain,
      redelivered: packet.dup,
      verdict,
    }
    while (!first.handled) {
      try {
        await (verdict.class >= 2
          ? onMessage(message as Incoming<Accepted>)
          : onRefused(message as Incoming<Unverified>))
        first.handled = true
      } catch (error) {
        warn(error)
        await pause()
      }
    }
  }

  const connect = async (): Promise<MqttClient> => {
    const session = clientId
      ? { clientId, clean: false, properties: { sessionExpiryInterval: SESSION_SECONDS } }
      : {}
    const made = await broker.connect(session, (fresh) => {
      client = fresh
      // A session's backlog comes before the answer to the subscription, and is handled as it comes.
      fresh.handleMessage = (packet, acknowledge) => {
        // Nothing is read while a handler runs, so the answer to a ping would seem not to come.
        const keepAlive = (): void => {
          if (fresh.connected) fresh.sendPing()
          fresh.reschedulePing(true)
        }
        const timer = setInterval(keepAlive, 500 * (fresh.keepalive || 60)).unref()
        handling = handling
          .then(() => handle(packet))
          .finally(() => clearInterval(timer))
          .then(
            () => fresh.connected && acknowledge(),
            () => {},
          )
      }
      if (stopping.signal.aborted) fresh.end(true)
    })
    await whileOpen(made, (resolve, reject) =>
      made.subscribeAsync(topics, { qos }).then(resolve, reject),
    ).catch((error) => {
      made.end(true)
      throw saipError(
        'SAIP_NETWORK',
        `Cannot subscribe at ${broker.url.origin}: ${messageOf(error)}. Check the filter and the broker's access rules`,
      )
    })
    lastWarning = ''
    return made
  }

  const stayConnected = async (first: MqttClient): Promise<void> => {
    for (
      let current: MqttClient | undefined = first;
      ;
      current = await connect().catch((error) => void warn(error))
    ) {
      if (current?.connected)
        await whileOpen(current, () => {}).catch((error) =>
          warn(`Lost ${broker.url.origin}: ${messageOf(error)}`),
        )
      current?.end(true)
      await pause()
    }
  }

  const running = stayConnected(await connect()).catch(() => {})
  return {
    async close() {
      stopping.abort()
      broker.stop()
      await handling
      const last = client
      if (last?.connected) await Promise.race([last.endAsync(), sleep(1000, undefined, { ref: false })])
      last?.stream.destroy()
      await running
    },
  }
}
