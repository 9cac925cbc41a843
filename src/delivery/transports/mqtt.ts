import { writeEnvelope } from '../../core/envelope.js'
import { RECEIPT_TOPICS } from '../../core/receipt.js'
import { badRequest } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { topicPath } from '../../core/topic.js'
import { withDeadline } from '../../system/deadline.js'
import { badOption, messageOf } from '../../system/errors.js'
import { explainFailure } from '../../system/network/failure.js'
import { Broker, type BrokerOptions, type ClientOptions, isHangUp } from '../../system/network/mqtt-broker.js'
import type { Route } from '../queue/message.js'
import { isRefusal, Link, TOO_LARGE } from './mqtt-link.js'
import type { EnqueueOptions, Outcome, Outgoing, Transport } from './transport.js'

export interface MqttOptions {
  /** The default is `envelope`, which reaches every subscriber. `properties` leaves the payload as it is, and needs MQTT 5 end to end. */
  carrier?: 'envelope' | 'properties'
  /** The default is 1. */
  qos?: 0 | 1
  retain?: boolean
  client?: ClientOptions
}

type Options = MqttOptions & BrokerOptions & { timeoutMs?: number; onWarning(message: string): void }

const BAD_TOPIC = 0x90
/** MQTT 5's reasons that may judge the message itself: its topic, its size and its format. */
const SUSPECT = [BAD_TOPIC, TOO_LARGE, 0x99]
const NOT_AUTHORISED = 0x87
/** Mosquitto hangs up on a deeper topic. */
const MAX_LEVELS = 200
/** Room in a packet for what is not the topic, the payload or our headers. */
const PACKET_OVERHEAD = 64
const FRAME_PACKET_OVERHEAD = 10
/** Silence about a smaller message is not put down to a limit on size. */
const LEAST_LIMIT = 512
/** A broker that fails so many unsubscriptions in a row is sent no more. */
const MAX_FAILED_SAVES = 3

const unable = (why: string): Outcome => ({ result: 'later', refused: true, why })

class MqttTransport implements Transport {
  readonly origin: string
  readonly audience: string
  readonly usual: string
  /** A subscriber takes a time up to an hour old, and one up to five minutes ahead. */
  readonly memory = 3900
  readonly window = 100
  readonly needsClock = true
  readonly terms: string[]
  readonly #broker: Broker
  readonly #options: Options
  #link: Link | undefined
  #receipts: { topic(): string; hear(bytes: Uint8Array): void } | undefined
  readonly #stopping = new AbortController()
  /** The topics published to since the last `confirm`. */
  #unconfirmed: string[] = []
  #failedSaves = 0
  #wasHeard = true

  constructor(broker: Broker, options: Options) {
    this.origin = broker.url.origin
    this.audience = broker.url.host
    this.usual = broker.url.topic
    const { qos, retain, carrier } = options
    this.terms = [qos !== 0 && 'qos', retain && 'retain', carrier === 'properties' && 'carrier'].flatMap(
      (term) => term || [],
    )
    this.#broker = broker
    this.#options = options
  }

  route({ to: given, force, method, headers }: EnqueueOptions): Route {
    const to = given ?? this.usual
    if (method || headers) badRequest('an MQTT message has no method or headers')
    if (!to || /[#+\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(to))
      badRequest('it needs a topic, with no wildcard or control character')
    if (to.split('/').length > MAX_LEVELS) badRequest(`a topic may have at most ${MAX_LEVELS} levels`)
    return { to, follows: given === undefined || undefined, force: force || undefined }
  }

  target({ to }: Route): { method: string; path: string } {
    return { method: 'PUBLISH', path: topicPath(to) }
  }

  listenForReceipts(idOf: () => string, hear: (bytes: Uint8Array) => void): void {
    this.#receipts = { topic: () => RECEIPT_TOPICS + idOf(), hear }
  }

  async connect(): Promise<Outcome | undefined> {
    this.#unconfirmed = []
    if (this.#link?.client.connected) return undefined
    this.#drop()
    const { timeoutMs } = this.#options
    await this.#broker.connect({ clean: true, ...(timeoutMs && { connectTimeout: timeoutMs }) }, (client) => {
      this.#link = new Link(client.on('message', (_, payload) => this.#receipts?.hear(payload)))
      if (this.#stopping.signal.aborted) this.#drop()
    })
    const obstacle = this.#checkLimits() ?? (await this.#subscribeToReceipts())
    // The next connection may find the broker set otherwise.
    if (obstacle) this.#drop()
    return obstacle
  }

  async send(outgoing: Outgoing, signal: AbortSignal): Promise<Outcome> {
    const {
      route,
      signed: { 'User-Agent': _, ...signed },
      body,
      framed,
      answered,
    } = outgoing
    const { carrier = 'envelope', retain } = this.#options
    const [link, to] = [this.#link, route.to]
    if (!link) return { result: 'later', why: `Lost ${this.origin}` }
    const envelope = framed ? body : Buffer.concat([Buffer.from(writeEnvelope(signed)), body])
    const { maximumPacketSize: most = Infinity } = link.limits
    if (envelope.length + Buffer.byteLength(to) + (framed ? FRAME_PACKET_OVERHEAD : PACKET_OVERHEAD) > most)
      return {
        ...unable(`The broker takes packets of at most ${most} bytes`),
        result: 'suspect',
        tooLarge: true,
      }
    const [payload, properties] =
      framed || carrier === 'envelope' ? [envelope] : [body, { userProperties: signed }]
    this.#unconfirmed.push(to)
    const isHeard = await link.publish(to, payload, { qos: this.#qos, retain, properties }, signal)
    const unheard = `Nobody subscribes to ${quote(to)} at ${this.origin}`
    if (answered && !isHeard)
      return { result: to === this.usual ? 'later' : 'suspect', why: unheard, noRoute: true }
    if (answered) return this.#awaitReceipt(link, outgoing, answered, signal)
    if (this.#wasHeard && !isHeard && !retain)
      this.#options.onWarning(
        `${unheard}, so the broker drops what is sent there. Start the subscriber, with a client id`,
      )
    this.#wasHeard = isHeard
    return { result: 'delivered' }
  }

  /**
   * A broker acknowledges a message before it saves it, if it saves at all. Mosquitto does not count a
   * message in flight as a change to save, but does count an unsubscription, and saves before it reads
   * the next packet. So an answered ping after one shows that it has, and that a QoS 0 message arrived.
   */
  async confirm(signal: AbortSignal): Promise<void> {
    const link = this.#link
    if (!link) throw new Error('the connection was lost')
    // At QoS 0 nothing has been answered yet, and a hang-up for a message must not count against the unsubscription.
    if (this.#options.qos === 0) await link.ping(signal)
    if (this.#failedSaves < MAX_FAILED_SAVES && link.client.connected) await this.#askToSave(link, signal)
    await link.ping(signal)
  }

  explain(error: unknown, outgoing?: Outgoing): Outcome {
    // When the connection ends, nothing says which message ended it, unless there was only one.
    const wasAlone = this.#unconfirmed.length === 1
    if (!isRefusal(error) || error.endsLink) this.#drop()
    if (!isRefusal(error)) {
      const why = `Cannot reach ${this.origin} ${explainFailure(error, this.#broker.url, this.#options)}`
      // At QoS 0 nothing is acknowledged, so the hang-up shows only afterwards.
      const isOnMessage = !!outgoing || this.#options.qos === 0
      return { result: 'later', why, hungUp: wasAlone && isOnMessage && isHangUp(error) }
    }
    // Access to our own topic can be mended, but another must not hold up the rest.
    const mayBeItsFault =
      SUSPECT.includes(error.code) || (error.code === NOT_AUTHORISED && outgoing?.route.to !== this.usual)
    return {
      ...unable(`The broker refused it: ${messageOf(error)}`),
      result: mayBeItsFault && (wasAlone || !error.endsLink) ? 'suspect' : 'later',
      tooLarge: error.code === TOO_LARGE,
      noRoute: error.code === NOT_AUTHORISED || error.code === BAD_TOPIC,
    }
  }

  close(): void {
    this.#stopping.abort()
    this.#broker.stop()
    const client = this.#link?.client
    // A goodbye keeps the broker from publishing a will, but must not wait on a dead connection.
    client?.end(!client.connected)
    setTimeout(() => client?.stream.destroy(), 200).unref()
  }

  /** With receipts, nothing rests on the broker's own acknowledgement. */
  get #qos(): 0 | 1 {
    return this.#receipts && this.#link?.limits.maximumQoS === 0 ? 0 : (this.#options.qos ?? 1)
  }

  #checkLimits(): Outcome | undefined {
    const { maximumQoS = 1, retainAvailable = true } = this.#link?.limits ?? {}
    if (this.#qos > maximumQoS)
      return unable(
        'The broker takes only QoS 0. Raise its maximum, use --receiver, or use --qos 0, which can lose messages',
      )
    if (this.#options.retain && !retainAvailable)
      return unable('The broker keeps no retained messages. Let it, or turn `retain` off')
    return undefined
  }

  async #subscribeToReceipts(): Promise<Outcome | undefined> {
    const [link, topic] = [this.#link, this.#receipts?.topic()]
    if (!link || !topic) return undefined
    try {
      await withDeadline(this.#options.timeoutMs ?? 30_000, this.#stopping.signal, (signal) =>
        link.subscribe(topic, signal),
      )
      return undefined
    } catch (error) {
      const why = `Cannot subscribe to ${topic} at ${this.origin} (${messageOf(error)}). Check the broker's access rules`
      return { result: 'later', refused: isRefusal(error), why }
    }
  }

  async #awaitReceipt(
    link: Link,
    { route, body }: Outgoing,
    answered: Promise<void>,
    signal: AbortSignal,
  ): Promise<Outcome> {
    try {
      await link.wait(answered, signal)
      return { result: 'delivered' }
    } catch (error) {
      if (!signal.aborted) throw error
      return {
        result: 'later',
        code: 'SAIP_NO_RECEIPT',
        why: `No valid receipt came on ${this.#receipts?.topic()}. Check that the collector runs with --receipt-dir and that key, and may publish there`,
        // Under 3.1.1 or at QoS 0, silence is also how a broker refuses a size or a topic.
        hungUp: body.length > LEAST_LIMIT || route.to !== this.usual,
      }
    }
  }

  async #askToSave(link: Link, signal: AbortSignal): Promise<void> {
    try {
      await link.unsubscribe(this.#unconfirmed[0] as string, signal)
      this.#failedSaves = 0
    } catch (error) {
      if (isRefusal(error) && error.endsLink) throw error
      const isDenied = isRefusal(error)
      this.#failedSaves = isDenied ? MAX_FAILED_SAVES : this.#failedSaves + 1
      if (this.#failedSaves === MAX_FAILED_SAVES)
        this.#options.onWarning(
          `${this.origin} does not allow the unsubscription that makes a broker save, so one that crashes may lose what it has just acknowledged`,
        )
      if (!isDenied) throw error
    }
  }

  #drop(): void {
    this.#link?.client.end(true)
    this.#link = undefined
  }
}

export const mqttTransport = async (options: Options): Promise<Transport> => {
  const { carrier = 'envelope', qos = 1 } = options
  if (qos !== 0 && qos !== 1) badOption('The QoS must be 0 or 1')
  if (carrier !== 'envelope' && carrier !== 'properties')
    badOption('The carrier must be envelope, or properties with MQTT 5')
  return new MqttTransport(await Broker.at(options, carrier === 'properties'), options)
}
