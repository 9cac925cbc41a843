/// <reference types="node" preserve="true" />

export { type OpenAgentOptions, openAgent } from '../agent/folder-agent.js'
export { createAgent, type NodeAgentOptions } from '../agent/node.js'
export type * from '../agent/types.js'
export type { BackendChoice } from '../crypto/choose.js'
export { type Outbox, type OutboxOptions, type OutboxStats, openOutbox } from '../delivery/outbox.js'
export type { EnqueueOptions } from '../delivery/transports/transport.js'
export { type CreateIdentityOptions, createIdentity } from '../identity/create.js'
export { delegate, type Grant, type TokenOptions } from '../identity/delegation.js'
export { type Identity, readIdentity } from '../identity/folder.js'
export { cancelRotation, type RotateOptions, rotateIdentity } from '../identity/rotate.js'
