import { once } from 'node:events'
import { saipError } from '../core/signing/error.js'
import type { Courier } from './courier.js'
import { Intake } from './intake.js'
import { takeFolder } from './queue/folder.js'
import type { Notes } from './queue/state.js'
import type { Retry } from './retry.js'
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
  courierFor: (notes: Notes, onRetry: (retry: Retry) => void) => Courier,
): Promise<Mailbox> => {
  const { dir, maxBytes, usual, terms } = settings
  const folder = await takeFolder(settings)
  const { queue, notes } = folder
  const intake = new Intake(folder, settings)
  let closed = false

  /** Guests read it in the notes. An outage costs one write, and one more for each new message. */
  const onRetry = (retry: Retry): void => {
    const [last, noted] = [notes.state.retry, { ...retry, next: queue.next }]
    notes.state.retry = noted
    if (last?.why !== noted.why || last.refusedAll !== noted.refusedAll || last.next !== noted.next)
      void notes.save()
    settings.onRetry(retry)
  }

  Object.assign(notes.state, { holder: { to: usual, terms: terms.offered }, retry: undefined })
  await notes.save()
  await intake.take()
  const timer = setInterval(() => intake.take(), INBOX_EVERY_MS).unref()
  const sender = new Sender(folder, courierFor(notes, onRetry), { ...settings, onRetry })

  /** With an empty queue, no delivery can make room for what is still in the inbox. */
  const takeTheRest = async (): Promise<void> => {
    await intake.idle
    const { next, isEmpty } = queue
    if (!closed) await intake.take()
    if (!intake.waiting || !isEmpty || queue.next !== next) return
    if (closed) throw closedEarly(dir, intake.waiting)
    if (queue.isEmpty)
      throw (
        intake.failure ??
        saipError(
          'SAIP_OUTBOX_FULL',
          `The outbox ${dir} has no room in its ${maxBytes} bytes for ${intake.waiting} messages that other processes left. Raise its limit, or clear what is set aside: see \`saip outbox\``,
        )
      )
  }

  const awaitEmpty = async (): Promise<void> => {
    while (!queue.isEmpty) {
      if (closed) throw closedEarly(dir, queue.length + intake.waiting)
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
          await takeTheRest()
        } while (!queue.isEmpty || intake.waiting)
      } finally {
        sender.drainers--
      }
    },
    stats() {
      const { delivered, setAside, dropped, lost } = notes.state
      return {
        waiting: queue.length + intake.waiting,
        bytes: queue.bytes,
        delivered,
        setAside,
        dropped,
        lost,
      }
    },
    async close() {
      closed = true
      clearInterval(timer)
      await sender.stop()
      notes.state.retry = undefined
      // Closing the queue ends any wait for room, and so the taking.
      await queue
        .close()
        .finally(() => intake.idle)
        .finally(folder.close)
    },
  }
}
