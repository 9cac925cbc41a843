/// <reference types="node" preserve="true" />

export { type OpenAgentOptions, openAgent } from '../agent/folder-agent.js'
export { createAgent, type NodeAgentOptions, signFrame } from '../agent/node.js'
export type * from '../agent/types.js'
export type { BackendChoice } from '../crypto/choose.js'
export type { OutboxStats } from '../delivery/holder.js'
export type { OutboxChoice } from '../delivery/locate.js'
export type { DropOptions, MoveOptions, RequeueOptions } from '../delivery/manage.js'
export {
  dropMessages,
  listOutboxes,
  moveOutbox,
  openOutbox,
  readSetAside,
  requeueSetAside,
} from '../delivery/on-demand.js'
export type { Outbox } from '../delivery/outbox.js'
export type { SetAsideMessage } from '../delivery/queue/set-aside.js'
export type { OutboxSummary } from '../delivery/queue/summary.js'
export type { OutboxOptions } from '../delivery/settings.js'
export type { EnqueueOptions } from '../delivery/transports/transport.js'
export { type CreateIdentityOptions, createIdentity } from '../identity/create.js'
export { delegate, type Grant, type TokenOptions } from '../identity/delegation.js'
export { type Identity, readIdentity } from '../identity/folder.js'
export { cancelRotation, type RotateOptions, rotateIdentity } from '../identity/rotate.js'
export type { AnswerOptions, AttestationOptions } from '../identity/tpm/attest.js'
export { answerChallenge, requestAttestation } from '../identity/tpm/provision.js'
