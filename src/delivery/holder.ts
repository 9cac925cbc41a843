import { once } from 'node:events'
import { saipError } from '../core/signing/error.js'
import { fileError } from '../system/errors.js'
import type { Courier } from './courier.js'
import { takeFolder } from './queue/folder.js'
import { takeInbox } from './queue/inbox.js'
import type { Notes } from './queue/state.js'
import { Sender } from './sender.js'
import type { Settings } from './settings.js'

/** All but `waiting` and `bytes` are totals since the folder was made. */
export interface OutboxStats {
  waiting: number
  bytes: number
  delivered: number
  setAside: number
  dropped: number
  lost: number
}

/** An outbox below its checks, which takes messages as they are stored. */
export interface Mailbox {
  /** Resolves with true once the message is on disk, or with false if it was dropped for lack of room. */
  add(data: Buffer): Promise<boolean>
  drain(): Promise<void>
  stats(): OutboxStats
  close(): Promise<void>
}

const INBOX_EVERY_MS = 500

export const closedEarly = (dir: string, waiting: number): Error =>
  saipError('SAIP_CLOSED', `The outbox was closed with ${waiting} messages waiting. They are kept in ${dir}`)

/** The mailbox of the one process that has the folder's lock, and delivers. */
export const holdFolder = async (
  settings: Settings,
  courierFor: (notes: Notes) => Courier,
): Promise<Mailbox> => {
  const { dir, onWarning } = settings
  const folder = await takeFolder(settings)
  const { queue, notes } = folder
  let taking: Promise<void> | undefined
  let lastFailure = ''
  let closed = false

  const take = (): Promise<void> => {
    taking ??= takeInbox(dir, queue, notes)
      .catch((error) => {
        const { message } = fileError(error, `take what other processes left in ${dir}`)
        if (message !== lastFailure && !closed) onWarning(message)
        lastFailure = message
      })
      .finally(() => {
        taking = undefined
      })
    return taking
  }

  await take()
  const timer = setInterval(take, INBOX_EVERY_MS).unref()
  const sender = new Sender(folder, courierFor(notes), settings)

  const awaitEmpty = async (): Promise<void> => {
    while (!queue.isEmpty) {
      if (closed) throw closedEarly(dir, queue.length)
      await once(queue, 'change')
    }
  }

  return {
    add: (data) => queue.add(data),
    async drain() {
      sender.drainers++
      try {
        do {
          await awaitEmpty()
          if (!closed) await take()
        } while (!queue.isEmpty)
      } finally {
        sender.drainers--
      }
    },
    stats() {
      const { delivered, setAside, dropped, lost } = notes.state
      return { waiting: queue.length, bytes: queue.bytes, delivered, setAside, dropped, lost }
    },
    async close() {
      closed = true
      clearInterval(timer)
      await sender.stop()
      // Closing the queue ends any wait for room, and so the taking.
      await queue
        .close()
        .finally(() => taking)
        .finally(folder.close)
    },
  }
}
