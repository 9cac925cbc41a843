import type { IClientPublishOptions, IConnackPacket, MqttClient } from 'mqtt'
import { closed, whileOpen } from '../../system/network/mqtt-broker.js'

export const TOO_LARGE = 0x95
const NO_SUBSCRIBERS = 0x10

/** What Mosquitto takes at once by default, for a broker that does not say. */
const DEFAULT_IN_FLIGHT = 20

/** An error that carries one of MQTT 5's reasons. `endsLink` is for one that came with no packet id. */
export type Refusal = Error & { code: number; endsLink?: true }

export const isRefusal = (error: unknown): error is Refusal => typeof (error as Refusal)?.code === 'number'

const tooLarge = (): Refusal =>
  Object.assign(new Error('Packet too large'), { code: TOO_LARGE, endsLink: true as const })

/** One connection to a broker, as a publisher uses it. */
export class Link {
  readonly client: MqttClient
  limits: NonNullable<IConnackPacket['properties']> = {}
  /** The broker has said that it is hanging up for a packet's size. */
  #endedForSize = false
  #inFlight: Promise<unknown>[] = []

  constructor(client: MqttClient) {
    this.client = client.setMaxListeners(0)
    client.once('connect', ({ properties = {} }) => {
      this.limits = properties
    })
    client.on('error', (error) => Object.assign(error, { endsLink: true }))
    client.once('disconnect', ({ reasonCode }) => {
      this.#endedForSize = reasonCode === TOO_LARGE
    })
  }

  /** Calls go out in their order, and no more at once than the broker takes. Resolves with whether anyone subscribes. */
  publish(
    topic: string,
    payload: Buffer,
    options: IClientPublishOptions,
    signal: AbortSignal,
  ): Promise<boolean> {
    const isFull = this.#inFlight.length >= (this.limits.receiveMaximum ?? DEFAULT_IN_FLIGHT)
    const turn = isFull ? this.#inFlight.shift() : undefined
    const published = Promise.resolve(turn).then(() => this.#publishNow(topic, payload, options, signal))
    this.#inFlight.push(published.catch(() => {}))
    return published
  }

  subscribe(topic: string, signal: AbortSignal): Promise<unknown> {
    return this.#whileOpen(
      (resolve, reject) => this.client.subscribeAsync(topic, { qos: 0 }).then(resolve, reject),
      signal,
    )
  }

  /** Throws if the connection ends first. */
  wait(event: Promise<void>, signal: AbortSignal): Promise<unknown> {
    return this.#whileOpen((resolve) => event.then(resolve), signal)
  }

  unsubscribe(topic: string, signal: AbortSignal): Promise<unknown> {
    return this.#whileOpen(
      (resolve, reject) => this.client.unsubscribeAsync(topic).then(resolve, reject),
      signal,
    )
  }

  ping(signal: AbortSignal): Promise<unknown> {
    return this.#whileOpen((resolve) => {
      const listen = ({ cmd }: { cmd: string }): void => {
        if (cmd === 'pingresp') resolve(this.client.off('packetreceive', listen))
      }
      this.client.on('packetreceive', listen).sendPing()
    }, signal)
  }

  async #publishNow(
    topic: string,
    payload: Buffer,
    options: IClientPublishOptions,
    signal: AbortSignal,
  ): Promise<boolean> {
    let heard = true
    const listen = (packet: { cmd: string; reasonCode?: number }): void => {
      if (packet.cmd === 'puback' && packet.reasonCode === NO_SUBSCRIBERS) heard = false
    }
    this.client.on('packetreceive', listen)
    try {
      await this.#whileOpen(
        (resolve, reject) => this.client.publishAsync(topic, payload, options).then(resolve, reject),
        signal,
      )
      return heard
    } finally {
      this.client.off('packetreceive', listen)
    }
  }

  async #whileOpen(start: Parameters<typeof whileOpen>[1], signal: AbortSignal): Promise<unknown> {
    try {
      return await whileOpen(
        this.client,
        this.client.connected ? start : (_, reject) => reject(closed()),
        signal,
      )
    } catch (error) {
      // Mosquitto answers a message over its message_size_limit with a reason that no PUBACK may have, and the package cannot read it.
      const forSize = this.#endedForSize || /Invalid puback reason code/.test((error as Error).message)
      throw forSize ? tooLarge() : error
    }
  }
}
