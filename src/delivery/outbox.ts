import { setTimeout as sleep } from 'node:timers/promises'
import { Conduct } from '../agent/conduct.js'
import { type FollowingSigner, followFolder } from '../agent/folder-signer.js'
import { checkFor } from '../agent/node-receipts.js'
import { type Body, bodyBytes } from '../core/body.js'
import { badRequest, saipError } from '../core/signing/error.js'
import { isPath } from '../core/signing/forms.js'
import { checkPath } from '../core/signing/match.js'
import { quote } from '../core/text.js'
import { nodePlatform } from '../crypto/node-platform.js'
import { codeOf, fileError } from '../system/errors.js'
import { Courier } from './courier.js'
import { visitFolder } from './guest.js'
import { holdFolder, type Mailbox, type OutboxStats } from './holder.js'
import { encodeMessage, timeIfSet } from './queue/message.js'
import { foldersIn, readWaiting } from './queue/summary.js'
import { type OutboxOptions, outboxesOf, readSettings, type Settings } from './settings.js'
import type { EnqueueOptions, Transport } from './transports/transport.js'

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
/** A TPM that hangs must not keep a reading from the disk. */
const KEY_WAIT_MS = 1000
/** The caller's own mistakes, which no waiting would mend. */
const MISTAKES = [
  'SAIP_BAD_OPTION',
  'SAIP_BAD_BACKEND',
  'SAIP_BAD_DELEGATION',
  'SAIP_BAD_RECORD',
  'SAIP_BAD_ID',
]

const RATE_USED_UP = {
  why: "The intent's rate is used up for now",
  code: 'SAIP_RATE',
  refused: false,
  refusedAll: false,
} as const

/** Queueing needs no key. Trouble with it is met again, and reported, when there is something to send. */
const checkSigningOptions = (signer: FollowingSigner): Promise<void> =>
  Promise.race([
    signer
      .openKey()
      .catch((error) => (MISTAKES.includes(codeOf(error) ?? '') ? Promise.reject(error) : undefined)),
    sleep(KEY_WAIT_MS, undefined, { ref: false }),
  ])

/** Each receiver has its own queue, so a changed host or port leaves the old one behind. */
const warnOfStranded = async (parent: string, { dir, onWarning }: Settings): Promise<void> => {
  for (const folder of await foldersIn(parent)) {
    const other = folder === dir ? undefined : await readWaiting(folder).catch(() => undefined)
    if (!other?.waiting || other.inUse) continue
    onWarning(
      `Another queue has ${other.waiting} waiting for ${quote(other.url ?? folder)}, and nothing is sending them. See \`saip outbox\`, which can move them here`,
    )
  }
}

const openMailbox = (settings: Settings, hold: () => Promise<Mailbox>, shared?: boolean): Promise<Mailbox> =>
  hold().catch((error) =>
    shared && codeOf(error) === 'SAIP_LOCKED' ? visitFolder(settings, hold) : Promise.reject(error),
  )

const checkedRoute = (transport: Transport, conduct: Conduct, given: EnqueueOptions): string => {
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

export const startOutbox = async (options: OutboxOptions, transport: Transport): Promise<Outbox> => {
  const settings = readSettings(options, transport)
  const { dir, maxBytes, onWarning } = settings
  if (options.tls && !options.proxy && !/^\w+s:/.test(transport.origin))
    onWarning(`${transport.origin} is not encrypted, so the certificates are not used. Use https or mqtts`)
  const checkReceipt = options.receivers === undefined ? undefined : await checkFor(options)
  const signer = followFolder({ ...options, onWarning })
  const conduct = new Conduct(signer, { ...options, onWarning }, !!checkReceipt || settings.frame)
  const hold = (): Promise<Mailbox> =>
    holdFolder(settings, (notes, onRetry) => {
      const onLongWait = (delayMs: number): void => onRetry({ ...RATE_USED_UP, delayMs })
      return new Courier(notes, conduct, transport, { ...settings, signer, checkReceipt, onLongWait })
    })

  let mailbox: Mailbox
  try {
    await checkSigningOptions(signer)
    if (options.outbox === undefined) await warnOfStranded(outboxesOf(options.dir), settings).catch(() => {})
    mailbox = await openMailbox(settings, hold, options.shared)
  } catch (error) {
    await signer.close()
    throw fileError(error, `open the outbox ${dir}`)
  }

  let closing: Promise<void> | undefined
  return {
    async enqueue(given, options = {}) {
      const [route, body] = [checkedRoute(transport, conduct, options), bodyBytes(nodePlatform, given)]
      const most = Math.min(MAX_MESSAGE, maxBytes / 2 - route.length)
      if (body.length > most)
        throw saipError(
          'SAIP_TOO_LARGE',
          `The message has ${body.length} bytes, and this outbox takes ${most}. Split it`,
        )
      const id = nodePlatform.base64url(nodePlatform.random(12))
      return (await mailbox.add(encodeMessage({ id, route, body, at: timeIfSet() }))) ? id : undefined
    },
    drain: () => mailbox.drain(),
    stats: () => mailbox.stats(),
    close() {
      closing ??= mailbox.close().finally(signer.close)
      return closing
    },
  }
}
