import type { MqttClient } from 'mqtt'
import { writeEnvelope } from '../../core/envelope.js'
import { badRequest } from '../../core/signing/error.js'
import { topicPath } from '../../core/topic.js'
import { badOption, messageOf } from '../../system/errors.js'
import {
  type ClientOptions,
  connectTo,
  readBroker,
  versionsFor,
  whileOpen,
} from '../../system/mqtt-broker.js'
import type { Outcome, Transport } from './transport.js'

export interface MqttOptions {
  /** The default is `envelope`, which reaches every subscriber. `properties` leaves the payload as it is, and needs MQTT 5 end to end. */
  carrier?: 'envelope' | 'properties'
  /** The default is 1. */
  qos?: 0 | 1
  retain?: boolean
  client?: ClientOptions
}

/** MQTT 5's reasons that judge the message itself: its topic, its size and its format. */
const FINAL = [0x90, 0x95, 0x99]
const NOT_AUTHORISED = 0x87
/** Mosquitto hangs up on a deeper topic, which would then be tried for ever. */
const MAX_LEVELS = 200
/** Room in a packet for what is not the topic, the payload or our headers. */
const PACKET_OVERHEAD = 64

/**
 * A broker acknowledges a message before it saves it, if it saves at all. Mosquitto does not count a
 * message in flight as a change to save, but does count an unsubscription, and saves before it reads
 * the next packet. So an answered ping after one shows that it has, and that a QoS 0 message arrived.
 */
const awaitSave = (client: MqttClient, topic: string, signal: AbortSignal): Promise<void> =>
  whileOpen(
    client,
    (resolve, reject) => {
      const listen = ({ cmd }: { cmd: string }): void => {
        if (cmd !== 'pingresp') return
        client.off('packetreceive', listen)
        resolve()
      }
      client.unsubscribeAsync(topic).then(() => client.on('packetreceive', listen).sendPing(), reject)
    },
    signal,
  )

export const mqttTransport = ({
  url,
  carrier = 'envelope',
  qos = 1,
  retain,
  client: given,
  timeoutMs,
}: MqttOptions & { url: string | URL; timeoutMs?: number }): Transport => {
  const broker = readBroker(url, given)
  const versions = carrier === 'properties' ? versionsFor(given).slice(0, 1) : versionsFor(given)
  if (qos !== 0 && qos !== 1) badOption('The QoS must be 0 or 1')
  if (carrier !== 'envelope' && (carrier !== 'properties' || versions[0] !== 5))
    badOption('The carrier must be envelope, or properties with MQTT 5')
  let client: MqttClient | undefined
  let maxPacket = Infinity
  let closed = false

  const drop = (): void => {
    client?.end(true)
    client = undefined
  }

  return {
    origin: broker.origin,
    audience: broker.audience,
    // A subscriber takes a time up to an hour old, and one up to five minutes ahead.
    memory: 3900,
    needsClock: true,
    route({ to = broker.topic, force, method, headers }) {
      if (method || headers) badRequest('an MQTT message has no method or headers')
      if (!to || /[#+\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(to))
        badRequest('it needs a topic, with no wildcard or control character')
      if (to.split('/').length > MAX_LEVELS) badRequest(`a topic may have at most ${MAX_LEVELS} levels`)
      return { to, force: force || undefined }
    },
    target: ({ to }) => ({ method: 'PUBLISH', path: topicPath(to) }),
    async connect() {
      if (client?.connected) return
      drop()
      await connectTo(
        broker,
        versions,
        { clean: true, ...(timeoutMs && { connectTimeout: timeoutMs }) },
        (made) => {
          client = made.once('connect', ({ properties }) => {
            maxPacket = properties?.maximumPacketSize ?? Infinity
          })
          if (closed) drop()
        },
      )
    },
    async send({ to }, { 'User-Agent': _, ...signed }, body, _batched, signal): Promise<Outcome> {
      const sending = client as MqttClient
      const envelope = Buffer.concat([Buffer.from(writeEnvelope(signed)), body])
      if (envelope.length + Buffer.byteLength(to) + PACKET_OVERHEAD > maxPacket) {
        return {
          result: 'never',
          tooLarge: true,
          why: `The broker takes packets of at most ${maxPacket} bytes`,
        }
      }
      const [payload, properties] = carrier === 'envelope' ? [envelope] : [body, { userProperties: signed }]
      try {
        if (!sending?.connected) throw new Error('the connection closed')
        await whileOpen(
          sending,
          (resolve, reject) =>
            sending.publishAsync(to, payload, { qos, retain, properties }).then(resolve, reject),
          signal,
        )
        await awaitSave(sending, to, signal)
        return { result: 'delivered' }
      } catch (error) {
        drop()
        const { code } = error as { code?: unknown }
        if (typeof code !== 'number') throw error
        // Access to our own topic can be mended, but another must not hold up the rest.
        const final = FINAL.includes(code) || (code === NOT_AUTHORISED && to !== broker.topic)
        return {
          result: final ? 'never' : 'later',
          refused: true,
          tooLarge: code === 0x95,
          why: `The broker refused it: ${messageOf(error)}`,
        }
      }
    },
    close() {
      closed = true
      // A goodbye keeps the broker from publishing a will, but must not wait on a dead connection.
      const last = client?.connected ? client.end() : client?.end(true)
      setTimeout(() => last?.stream.destroy(), 200).unref()
    },
  }
}
