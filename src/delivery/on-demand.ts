// Each of these loads its code when it is first called, so that a program which only signs starts without it.

import type * as manage from './manage.js'
import type { Outbox } from './outbox.js'
import type { OutboxOptions } from './settings.js'

/** A durable queue of messages to one HTTP receiver, which it delivers in order for as long as it is open. */
export const openOutbox = async (options: OutboxOptions): Promise<Outbox> => {
  const [{ startOutbox }, { httpTransport }] = await Promise.all([
    import('./outbox.js'),
    import('./transports/http.js'),
  ])
  return startOutbox(options, await httpTransport(options))
}

/** Each outbox of an identity, with what it holds. It needs no lock. */
export const listOutboxes: typeof manage.listOutboxes = async (options) =>
  (await import('./manage.js')).listOutboxes(options)

/** What an outbox has set aside, and why, oldest first. It needs no lock. */
export const readSetAside: typeof manage.readSetAside = async function* (options) {
  yield* (await import('./manage.js')).readSetAside(options)
}

/** Queues again what was set aside, under the same message ids. Resolves with how many. */
export const requeueSetAside: typeof manage.requeueSetAside = async (options) =>
  (await import('./manage.js')).requeueSetAside(options)

/** Moves what waits in an outbox to the one for another URL. Resolves with how many. */
export const moveOutbox: typeof manage.moveOutbox = async (options) =>
  (await import('./manage.js')).moveOutbox(options)

/** Deletes what waits, or what was set aside, for good. Resolves with how many. */
export const dropMessages: typeof manage.dropMessages = async (options) =>
  (await import('./manage.js')).dropMessages(options)
