import type { IClientOptions, MqttClient } from 'mqtt'
import { hostAudience } from '../core/audience.js'
import { saipError } from '../core/signing/error.js'
import { badOption, codeOf, messageOf } from './errors.js'

/** Options of the `mqtt` package's `connect`, such as `ca`, `username`, `password` and `protocolVersion`. */
export type ClientOptions = Record<string, unknown>

export interface Broker {
  /** Scheme, host and port: safe to show. */
  origin: string
  audience: string
  /** From the URL's path. */
  topic: string
  /** A client that has begun to connect, and that never reconnects or resends by itself. */
  dial(options: IClientOptions): Promise<MqttClient>
}

const CONNECT_MS = 30_000

export const readBroker = (address: string | URL, client: ClientOptions = {}): Broker => {
  const [, scheme = '', authority, path = ''] = /^(mqtts?):\/\/([^/]+)\/?(.*)$/is.exec(`${address}`) ?? []
  // Only under http is a host name lower-cased and put in punycode.
  if (!authority || !URL.canParse(`http://${authority}`))
    badOption('The broker must be like mqtt://host:1883/topic, or mqtts://')
  const url = new URL(`http://${authority}`)
  const protocol = scheme.toLowerCase() as 'mqtt' | 'mqtts'
  const port = Number(/:(\d+)$/.exec(authority as string)?.[1] ?? (protocol === 'mqtts' ? 8883 : 1883))
  const decode = (text: string): string => {
    try {
      return decodeURIComponent(text)
    } catch {
      return badOption('The URL of the broker has a "%" that starts no escape; write it as %25')
    }
  }
  const login = { username: decode(url.username) || undefined, password: decode(url.password) || undefined }
  const host = hostAudience(url.hostname)
  return {
    origin: `${protocol}://${url.hostname}:${port}`,
    audience: host,
    topic: decode(path),
    async dial(options) {
      const mqtt = await import('mqtt').catch(() => {
        throw saipError(
          'SAIP_NETWORK',
          'This bundle has no MQTT. Use the gateway bundle, or run `npm install mqtt` beside it',
        )
      })
      // The package would resend a message with its old signature, which by then may be stale.
      const ours = { reconnectPeriod: 0, resubscribe: false, queueQoSZero: false }
      const made = mqtt.connect({
        connectTimeout: CONNECT_MS,
        ...login,
        ...client,
        ...options,
        protocol,
        host,
        port,
        ...ours,
      })
      ;(made.stream as { setNoDelay?(): void }).setNoDelay?.()
      return made.on('error', () => {})
    },
  }
}

/** Resolves with what `start` gives, or rejects if the connection ends or `signal` aborts first. */
export const whileOpen = <T>(
  client: MqttClient,
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void,
  signal?: AbortSignal,
): Promise<T> => {
  let fail: (error?: unknown) => void
  return new Promise<T>((resolve, reject) => {
    fail = (error) => reject(error instanceof Error ? error : new Error('the connection closed'))
    client.on('error', fail).on('close', fail)
    signal?.addEventListener('abort', fail)
    start(resolve, reject)
  }).finally(() => {
    client.off('error', fail).off('close', fail)
    signal?.removeEventListener('abort', fail)
  })
}

/**
 * Connects with the first version that the broker has. `prepare` sees the client before any message
 * can come. MQTT 5 is better, since 3.1.1 acknowledges even a message that the broker refuses.
 */
export const connectTo = async (
  broker: Broker,
  versions: (4 | 5)[],
  options: IClientOptions,
  prepare: (client: MqttClient) => void,
): Promise<MqttClient> => {
  const client = await broker.dial({ ...options, protocolVersion: versions[0] })
  prepare(client)
  try {
    return await whileOpen(client, (resolve) => client.once('connect', () => resolve(client)))
  } catch (error) {
    client.end(true)
    const unsupported = [1, 0x84].includes((error as { code: number }).code)
    if (unsupported && versions.length > 1) return connectTo(broker, versions.slice(1), options, prepare)
    throw saipError(
      'SAIP_NETWORK',
      `Cannot connect to ${broker.origin} (${codeOf(error) ?? messageOf(error)})`,
    )
  }
}

export const versionsFor = (client: ClientOptions | undefined): (4 | 5)[] =>
  client?.protocolVersion ? [client.protocolVersion as 4 | 5] : [5, 4]
