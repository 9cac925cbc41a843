/// <reference types="node" preserve="true" />

export { type MqttOutboxOptions, openMqttOutbox } from '../delivery/mqtt-outbox.js'
export type { ClientOptions } from '../system/network/mqtt-broker.js'
export {
  type Incoming,
  type SubscribeOptions,
  type Subscription,
  subscribe,
} from '../verify/mqtt-subscriber.js'
