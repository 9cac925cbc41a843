import { once } from 'node:events'
import { join } from 'node:path'
import { Conduct } from '../agent/conduct.js'
import type { OpenAgentOptions } from '../agent/folder-agent.js'
import { followFolder } from '../agent/folder-signer.js'
import type { Body } from '../agent/types.js'
import { bodyBytes } from '../core/body.js'
import { badRequest, saipError } from '../core/signing/error.js'
import { isAudience, isPath } from '../core/signing/forms.js'
import { checkPath } from '../core/signing/match.js'
import { quote } from '../core/text.js'
import { nodePlatform } from '../crypto/node-platform.js'
import { identityFolder } from '../identity/folder.js'
import { badOption, countOption, fileError, shielded } from '../system/errors.js'
import { takeFolder } from './queue/folder.js'
import { Journal } from './queue/journal.js'
import { encodeMessage } from './queue/message.js'
import { Queue, WHEN_FULL } from './queue/queue.js'
import { setAside, setAsidePath } from './queue/set-aside.js'
import { type Retry, Sender, type SenderState } from './sender.js'
import { httpTransport } from './transports/http.js'
import type { EnqueueOptions, Transport } from './transports/transport.js'

export interface OutboxOptions extends OpenAgentOptions {
  /** Where messages go, unless `enqueue` names another path. */
  url: string | URL
  /** The receiver's name. The default is the URL's host name. */
  audience?: string
  /** The queue's own folder. The default is one for this receiver, inside the identity folder. */
  outbox?: string
  /** The most that waiting messages may take on disk. The default is 256 MiB. */
  maxBytes?: number
  /** What `enqueue` does at that limit. The default is `refuse`. */
  whenFull?: (typeof WHEN_FULL)[number]
  /** Join up to this many messages into one request, as lines. */
  batch?: number
  /** How long to wait for one reply. The default is 30,000. */
  timeoutMs?: number
  /** The longest pause between attempts, unless the receiver asks for more. The default is 60,000. */
  maxDelayMs?: number
  onRetry?(retry: Retry): void
  /** A message can never be delivered, and is now in `file`. */
  onSetAside?(event: { message: string; why: string; file: string }): void
  /** Messages are gone: dropped from a full outbox, or in a damaged file. */
  onLoss?(event: { count: number; why: 'full' | 'damaged' }): void
}

/** All but `waiting` and `bytes` are totals since the folder was made. */
export interface OutboxStats {
  waiting: number
  bytes: number
  delivered: number
  setAside: number
  dropped: number
  lost: number
}

export interface Outbox {
  /** Resolves with the message's id once it is safe on disk; with nothing if `drop-newest` dropped it. */
  enqueue(body: Body, options?: EnqueueOptions): Promise<string | undefined>
  /** Resolves once nothing is waiting. */
  drain(): Promise<void>
  stats(): OutboxStats
  /** Stops at once. What is waiting stays for the next time. */
  close(): Promise<void>
}

export const MAX_MESSAGE = 2 ** 20
const MAX_ROUTE = 16384

const NEW_STATE: SenderState = {
  head: 0,
  next: 0,
  dropped: 0,
  lost: 0,
  aloneUntil: 0,
  spans: [],
  reports: [],
  delivered: 0,
  setAside: 0,
}

const readSettings = (options: OutboxOptions, transport: Transport) => {
  const { whenFull = 'refuse', audience = transport.audience, grant } = options
  if (!WHEN_FULL.includes(whenFull))
    badOption(`whenFull is ${quote(whenFull)}, but must be one of ${WHEN_FULL.join(', ')}`)
  if (!isAudience(audience)) badOption(`The audience ${quote(audience)} must be a host name in lower case`)
  const name = `${grant ? `${grant.id} ` : ''}${transport.origin}`.replace(/[^\w.-]+/g, '_')
  return {
    dir: options.outbox ?? join(identityFolder(options.dir), 'outbox', name),
    maxBytes: countOption('maxBytes', options.maxBytes, 256 * 2 ** 20, 4096),
    whenFull,
    audience,
    batch: countOption('batch', options.batch, 0, 0),
    timeoutMs: Math.min(countOption('timeoutMs', options.timeoutMs, 30_000), 2 ** 31 - 1),
    maxDelayMs: Math.min(countOption('maxDelayMs', options.maxDelayMs, 60_000), 86_400_000),
  }
}

/** A loss must never pass in silence, so an application with no listener gets a process warning. */
const reporters = (options: OutboxOptions, dir: string) => {
  const onWarning = shielded(options.onWarning ?? ((message: string) => process.emitWarning(message)))
  const { onSetAside = ({ why, file }) => onWarning(`A message was set aside in ${file}: ${why}`) } = options
  const {
    onLoss = ({ count, why }) =>
      onWarning(`The outbox ${dir} is ${why}, and ${count} of its messages are gone`),
  } = options
  return {
    onWarning,
    onSetAside: shielded(onSetAside),
    onLoss: (count: number, why: 'full' | 'damaged') => shielded(onLoss)({ count, why }),
  }
}

export const startOutbox = async (options: OutboxOptions, transport: Transport): Promise<Outbox> => {
  const settings = readSettings(options, transport)
  const { dir, maxBytes } = settings
  const { onWarning, onSetAside, onLoss } = reporters(options, dir)
  const signer = await followFolder({ ...options, onWarning })
  const closers: (() => Promise<void>)[] = [signer.close]
  const closeAll = async (): Promise<void> => {
    // Each runs even if one before it failed, so that the lock is always let go.
    const close = closers.pop()
    if (close) await close().finally(closeAll)
  }

  try {
    closers.push(await takeFolder(dir))
    let lastFailure = ''
    const journal = await Journal.open(join(dir, 'state.log'), structuredClone(NEW_STATE), (error) => {
      const { message } = fileError(error, `note the progress in ${dir}`)
      if (message !== lastFailure) onWarning(message)
      lastFailure = message
    })
    closers.push(() => journal.close())
    if (journal.damaged) onWarning(`The notes in ${dir} are damaged, so some messages may be sent again`)
    const queue = await Queue.open({ ...settings, onLoss, onWarning }, journal)
    closers.push(() => queue.close())
    // With no note of how they travelled, messages that went alone must not come again as a batch.
    if (journal.damaged && !journal.state.next) journal.state.aloneUntil = journal.state.head + queue.length

    const conduct = new Conduct(signer, { ...options, onWarning })
    const sender = new Sender(queue, journal, conduct, transport, {
      ...settings,
      onRetry: shielded(options.onRetry),
      async setAside(parcel, why) {
        const dropped = await setAside(dir, maxBytes / 8, parcel, why).catch((error) =>
          Promise.reject(fileError(error, `set a message aside in ${dir}`)),
        )
        journal.state.dropped += dropped
        if (dropped) onLoss(dropped, 'full')
        onSetAside({ message: parcel.id, why, file: setAsidePath(dir) })
      },
    })
    closers.push(() => sender.stop())

    const checkedRoute = (given: EnqueueOptions): string => {
      const route = transport.route(given)
      const [{ path }, text] = [transport.target(route), JSON.stringify(route)]
      if (!isPath(path) || text.length > MAX_ROUTE) badRequest('the path or the headers are too long')
      const broken = !route.force && checkPath(conduct.declared.rules, path)
      if (!broken) return text
      throw saipError(
        'SAIP_OUTSIDE_INTENT',
        `The path ${quote(path.split('?')[0])} is outside this device's intent (${broken}). Change the path or the intent, or force it`,
      )
    }

    let closing: Promise<void> | undefined
    return {
      async enqueue(body, given = {}) {
        const [route, bytes] = [checkedRoute(given), bodyBytes(nodePlatform, body)]
        const most = Math.min(MAX_MESSAGE, maxBytes / 2 - route.length)
        if (bytes.length > most)
          throw saipError(
            'SAIP_TOO_LARGE',
            `The message has ${bytes.length} bytes, and this outbox takes ${most}. Split it`,
          )
        const id = nodePlatform.random(12)
        return (await queue.add(encodeMessage(id, route, bytes))) ? nodePlatform.base64url(id) : undefined
      },
      async drain() {
        while (!queue.isEmpty) {
          if (closing)
            throw saipError(
              'SAIP_CLOSED',
              `The outbox was closed with ${queue.length} messages waiting. They are kept in ${dir}`,
            )
          await once(queue, 'change')
        }
      },
      stats() {
        const { delivered, setAside, dropped, lost } = journal.state
        return { waiting: queue.length, bytes: queue.bytes, delivered, setAside, dropped, lost }
      },
      close() {
        closing ??= closeAll()
        return closing
      },
    }
  } catch (error) {
    await closeAll()
    throw fileError(error, `open the outbox ${dir}`)
  }
}

/** A durable queue of messages to one HTTP receiver, which it delivers in order for as long as it is open. */
export const openOutbox = async (options: OutboxOptions): Promise<Outbox> =>
  startOutbox(options, httpTransport(options.url))
