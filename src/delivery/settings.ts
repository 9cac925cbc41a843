import { join } from 'node:path'
import type { OpenAgentOptions } from '../agent/folder-agent.js'
import { isAudience } from '../core/signing/forms.js'
import { quote } from '../core/text.js'
import { identityFolder } from '../identity/folder.js'
import { badOption, countOption, shielded } from '../system/errors.js'
import { withoutQuery } from './queue/message.js'
import { WHEN_FULL } from './queue/queue.js'
import { setAsidePath } from './queue/set-aside.js'
import type { Retry } from './retry.js'
import { termsOf } from './terms.js'
import type { Transport } from './transports/transport.js'

export interface OutboxOptions extends OpenAgentOptions {
  /** Where messages go, unless `enqueue` names another path. */
  url: string | URL
  /** The receiver's name. The default is the URL's host name. */
  audience?: string
  /** The queue's own folder. The default is one for this receiver, inside the identity folder. */
  outbox?: string
  /** The most that messages may take on disk, waiting or set aside. The default is 256 MiB. */
  maxBytes?: number
  /** What `enqueue` does at that limit. The default is `refuse`. */
  whenFull?: (typeof WHEN_FULL)[number]
  /** If another process has the queue open, hand messages to it, and take over when it stops. Without this, that is `SAIP_LOCKED`. */
  shared?: boolean
  /** Send each message as a frame. It is then delivered only once a receipt says so. */
  frame?: boolean
  /** Join up to this many messages into one request, as lines. */
  batch?: number
  /** How long to wait for one reply. The default is 30,000. */
  timeoutMs?: number
  /** The longest pause between attempts, whatever the receiver asks for. The default is 60,000. */
  maxDelayMs?: number
  onRetry?(retry: Retry): void
  /** The receiver refuses a message while it takes others. The message is now in `file`, and can be queued again. */
  onSetAside?(event: { message: string; why: string; file: string }): void
  /** Messages are gone: dropped from a full outbox, or in a damaged file. */
  onLoss?(event: { count: number; why: 'full' | 'damaged' }): void
}

/** Where an identity keeps its outboxes. */
export const outboxesOf = (dir: string | undefined): string => join(identityFolder(dir), 'outbox')

/** The name of the folder for a receiver, and for the id that is spoken for under a grant. */
export const folderName = (origin: string, speaksFor?: string): string =>
  `${speaksFor ? `${speaksFor} ` : ''}${origin}`.replace(/[^\w.-]+/g, '_')

/** Safe to keep and to show, which a query may not be. */
export const showUrl = ({ origin, usual }: Pick<Transport, 'origin' | 'usual'>): string =>
  origin.startsWith('http') ? origin + withoutQuery(usual) : `${origin}/${usual}`

/** A loss must never pass in silence, so an application with no listener gets a process warning. */
export const warnerFor = ({ onWarning }: Pick<OutboxOptions, 'onWarning'>): ((message: string) => void) =>
  shielded(onWarning ?? ((message: string) => process.emitWarning(message)))

const listenersOf = (options: OutboxOptions, dir: string) => {
  const onWarning = warnerFor(options)
  const {
    onSetAside = ({ why, file }) => onWarning(`A message was set aside in ${file}: ${why}`),
    onLoss = ({ count, why }) =>
      onWarning(`The outbox ${dir} is ${why}, and ${count} of its messages are gone`),
  } = options
  return {
    onWarning,
    onRetry: shielded(options.onRetry),
    onSetAside: (message: string, why: string) =>
      shielded(onSetAside)({ message, why, file: setAsidePath(dir) }),
    onLoss: (count: number, why: 'full' | 'damaged') => shielded(onLoss)({ count, why }),
  }
}

export const readSettings = (options: OutboxOptions, transport: Transport) => {
  const { whenFull = 'refuse', audience = transport.audience, grant } = options
  if (!WHEN_FULL.includes(whenFull))
    badOption(`whenFull is ${quote(whenFull)}, but must be one of ${WHEN_FULL.join(', ')}`)
  if (!isAudience(audience)) badOption(`The audience ${quote(audience)} must be a host name in lower case`)
  if (options.frame && (grant || options.delegate))
    badOption('A frame has no room for a delegation. Choose one of the two')
  const dir = options.outbox ?? join(outboxesOf(options.dir), folderName(transport.origin, grant?.id))
  return {
    dir,
    url: showUrl(transport),
    usual: transport.usual,
    terms: termsOf(options, transport),
    maxBytes: countOption('maxBytes', options.maxBytes, 256 * 2 ** 20, 4096),
    whenFull,
    audience,
    frame: !!options.frame,
    batch: countOption('batch', options.batch, 0, 0),
    timeoutMs: Math.min(countOption('timeoutMs', options.timeoutMs, 30_000), 2 ** 31 - 1),
    maxDelayMs: Math.min(countOption('maxDelayMs', options.maxDelayMs, 60_000), 86_400_000),
    ...listenersOf(options, dir),
  }
}

export type Settings = ReturnType<typeof readSettings>
