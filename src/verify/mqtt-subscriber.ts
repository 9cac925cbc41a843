import { setTimeout as sleep } from 'node:timers/promises'
import type { MqttClient } from 'mqtt'
import { saipError } from '../core/signing/error.js'
import { badOption, countOption, messageOf, shielded } from '../system/errors.js'
import { Broker, type ClientOptions, whileOpen } from '../system/network/mqtt-broker.js'
import type { NetworkOptions } from '../system/network/options.js'
import type { Handlers, Reply } from './mqtt-message.js'
import type { Verifier } from './verifier.js'

export interface SubscribeOptions extends NetworkOptions, Handlers {
  /** The broker: `mqtt://host`, or `mqtts://`. */
  url: string | URL
  /** One filter or several. */
  topic: string | string[]
  /** The default asks the system's resolvers, and has the broker's host name as its audience. */
  verifier?: Verifier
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
const SESSION_SECONDS = 7 * 86400

/**
 * The acknowledgement goes first, since some brokers hang up on a receipt that they deny. The receipt is at QoS 0:
 * a device that misses one sends its message again.
 */
const answer = (client: MqttClient, acknowledge: () => void, reply: Reply | undefined): void => {
  acknowledge()
  if (reply) client.publish(reply.topic, reply.payload, { qos: 0, retain: false }, () => {})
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
  const { messageHandler } = await import('./mqtt-message.js')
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

  let onStall = (): void => {}
  const waitToRetry = (): Promise<void> => {
    onStall()
    return pause()
  }
  const handle = messageHandler({ ...options, verifier, maxAge }, { pause: waitToRetry, warn })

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
          .then(() => {
            stopping.signal.throwIfAborted()
            return handle(packet)
          })
          .finally(() => clearInterval(timer))
          .then(
            (reply) => fresh.connected && answer(fresh, acknowledge, reply),
            () => {},
          )
      }
      if (stopping.signal.aborted) fresh.end(true)
    })
    const subscribed = whileOpen(made, (resolve, reject) =>
      made.subscribeAsync(topics, { qos }).then(resolve, reject),
    ).catch((error) => {
      made.end(true)
      throw saipError(
        'SAIP_NETWORK',
        `Cannot subscribe at ${broker.url.origin}: ${messageOf(error)}. Check the filter and the broker's access rules`,
      )
    })
    // While a message of the backlog cannot be handled, that answer does not come. The session is there all the same.
    const stalled = new Promise<true>((resolve) => {
      onStall = () => resolve(true)
    })
    if ((await Promise.race([subscribed, stalled])) === true) subscribed.catch(warn)
    else lastWarning = ''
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
