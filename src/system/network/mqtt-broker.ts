import type { IClientOptions, MqttClient } from 'mqtt'
import { saipError } from '../../core/signing/error.js'
import { withDeadline } from '../deadline.js'
import { badOption, codeOf, isSaipError } from '../errors.js'
import { type BrokerUrl, readBrokerUrl } from './broker-url.js'
import { explainFailure } from './failure.js'
import { type HttpProxy, type NetworkOptions, proxyFor, usesTls } from './options.js'

/** Options of the `mqtt` package's `connect`, such as `ca`, `username`, `password` and `protocolVersion`. */
export type ClientOptions = Record<string, unknown>

export interface BrokerOptions extends NetworkOptions {
  url: string | URL
  client?: ClientOptions
}

const CONNECT_MS = 30_000
const CLOSED = 'the connection closed'
/** The codes of 3.1.1 and of 5 for a version that the broker does not have. */
const UNSUPPORTED = [1, 0x84]

export const closed = (): Error => new Error(CLOSED)

/** Resolves with what `start` gives, or rejects if the connection ends or `signal` aborts first. */
export const whileOpen = <T>(
  client: MqttClient,
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void,
  signal?: AbortSignal,
): Promise<T> => {
  let fail: (error?: unknown) => void
  return new Promise<T>((resolve, reject) => {
    fail = (error) => reject(error instanceof Error ? error : closed())
    client.on('error', fail).on('close', fail)
    signal?.addEventListener('abort', fail)
    if (signal?.aborted) fail()
    else start(resolve, reject)
  }).finally(() => {
    client.off('error', fail).off('close', fail)
    signal?.removeEventListener('abort', fail)
  })
}

export const isHangUp = (error: unknown): boolean =>
  (error as Error)?.message === CLOSED || ['ECONNRESET', 'EPIPE'].includes(codeOf(error) ?? '')

const loadMqtt = () =>
  import('mqtt').catch(() => {
    throw saipError(
      'SAIP_NETWORK',
      'This bundle has no MQTT. Use the gateway bundle, or run `npm install mqtt` beside it',
    )
  })

/** Makes clients that never reconnect or resend by themselves. */
export class Broker {
  readonly url: BrokerUrl
  readonly #options: BrokerOptions
  readonly #proxy: HttpProxy | undefined
  readonly #stopping = new AbortController()
  /** MQTT 5 is better, since 3.1.1 acknowledges even a message that the broker refuses. */
  #mayFallBack: boolean

  private constructor(options: BrokerOptions, needs5: boolean) {
    this.url = readBrokerUrl(options.url)
    this.#options = options
    this.#proxy = proxyFor(options, this.url)
    this.#mayFallBack = !needs5 && !options.client?.protocolVersion
    if (needs5 && (options.client?.protocolVersion ?? 5) !== 5)
      badOption('The carrier must be envelope, or properties with MQTT 5')
  }

  /** Checks the options, and connects nowhere yet. */
  static async at(options: BrokerOptions, needs5 = false): Promise<Broker> {
    if (options.tls) (await import('./connect.js')).checkTls(options.tls)
    return new Broker(options, needs5)
  }

  /** Connects with the best version that the broker has. `prepare` sees the client before any message can come. */
  async connect(options: IClientOptions, prepare: (client: MqttClient) => void): Promise<MqttClient> {
    const attempt = (protocolVersion: 4 | 5) => this.#attempt({ ...options, protocolVersion }, prepare)
    const best = (this.#options.client?.protocolVersion as 4 | 5) || 5
    const fallBack = async (error: unknown, hungUpBefore = false): Promise<MqttClient> => {
      if (UNSUPPORTED.includes((error as { code: number }).code)) return attempt(4)
      if (!isHangUp(error)) throw error
      // Some brokers only hang up on MQTT 5. So does one that is restarting, which is why it is asked twice.
      return hungUpBefore ? attempt(4) : attempt(5).catch((again) => fallBack(again, true))
    }
    try {
      const client = await attempt(best).catch((error) =>
        this.#mayFallBack ? fallBack(error) : Promise.reject(error),
      )
      if (client.options.protocolVersion === 5) this.#mayFallBack = false
      return client
    } catch (error) {
      if (isSaipError(error)) throw error
      throw saipError(
        'SAIP_NETWORK',
        `Cannot connect to ${this.url.origin} ${explainFailure(error, this.url, this.#options)}`,
      )
    }
  }

  /** Ends any wait for a connection. */
  stop(): void {
    this.#stopping.abort()
  }

  async #attempt(options: IClientOptions, prepare: (client: MqttClient) => void): Promise<MqttClient> {
    this.#stopping.signal.throwIfAborted()
    const client = (await this.#dial(options)).on('error', () => {})
    prepare(client)
    try {
      return await whileOpen(client, (resolve) => client.once('connect', () => resolve(client)))
    } catch (error) {
      client.end(true)
      throw error
    }
  }

  async #dial(options: IClientOptions): Promise<MqttClient> {
    const mqtt = await loadMqtt()
    const { scheme, host, port, username, password } = this.url
    const { client, tls } = this.#options
    const settings = {
      connectTimeout: CONNECT_MS,
      username,
      // A password in the URL would show in the list of processes.
      password:
        password ??
        ((username ?? client?.username) ? process.env.SAIP_MQTT_PASSWORD || undefined : undefined),
      ...client,
      ...Object.fromEntries(
        Object.entries((usesTls(this.url) && tls) || {}).filter(([, pem]) => pem !== undefined),
      ),
      ...options,
      protocol: scheme as 'mqtt' | 'mqtts',
      host,
      port,
      // The package would resend a message with its old signature, which by then may be stale.
      reconnectPeriod: 0,
      resubscribe: false,
      queueQoSZero: false,
    }
    if (!this.#proxy) {
      const direct = mqtt.connect(settings)
      ;(direct.stream as { setNoDelay?(): void }).setNoDelay?.()
      return direct
    }
    const { openSocket, openTunnel } = await import('./connect.js')
    const socket = await withDeadline(settings.connectTimeout, this.#stopping.signal, (signal) =>
      openTunnel(this.#proxy as HttpProxy, this.url, tls, signal),
    )
    return new mqtt.MqttClient(() => openSocket(this.url, settings as object, socket), settings)
  }
}
