import { type Outbox, startOutbox } from './outbox.js'
import { type OutboxOptions, warnerFor } from './settings.js'
import { type MqttOptions, mqttTransport } from './transports/mqtt.js'

export interface MqttOutboxOptions extends OutboxOptions, MqttOptions {}

/** An outbox that publishes to `mqtt://host/topic`, or over TLS to `mqtts://`. */
export const openMqttOutbox = async (options: MqttOutboxOptions): Promise<Outbox> =>
  startOutbox(options, await mqttTransport({ ...options, onWarning: warnerFor(options) }))
