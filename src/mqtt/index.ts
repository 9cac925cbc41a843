/// <reference types="node" preserve="true" />
export type { ClientOptions } from './broker.js'
export { type MqttOutboxOptions, openMqttOutbox } from './publisher.js'
export { type Incoming, type SubscribeOptions, type Subscription, subscribe } from './subscriber.js'
