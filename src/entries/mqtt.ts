/// <reference types="node" preserve="true" />

export { type MqttOutboxOptions, openMqttOutbox } from '../delivery/mqtt-outbox.js'
export type { ClientOptions } from '../system/network/mqtt-broker.js'
export type { Incoming } from '../verify/mqtt-message.js'
export {
  type SubscribeOptions,
  type Subscription,
  subscribe,
} from '../verify/mqtt-subscriber.js'
