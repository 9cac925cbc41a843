// Messages from a process that does not have the outbox's lock. It leaves them in files here, and the one that has takes them.

import { randomBytes } from 'node:crypto'
import { readdir, readFile, rm, stat, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import { makeFolder, replaceFile, syncFolder } from '../../system/durable.js'
import { codeOf } from '../../system/errors.js'
import { frameSize, readFrames, writeFrame } from './frames.js'
import { messageIdOf } from './message.js'
import type { Queue } from './queue.js'
import type { Notes, OutboxState } from './state.js'

export interface InboxFile {
  name: string
  count: number
  bytes: number
  /** What its writer asks of the process that sends it. */
  terms: string[]
}

const MAX_FILE = 2 ** 20
/** Its place in the order, how many messages it has, a random part, and its terms. */
const NAME = /^\d{15}-(\d+)-[\da-f]{12}(?:\.\w+)*\.log$/

const inboxOf = (dir: string): string => join(dir, 'inbox')

const unlessGone =
  <T>(fallback: T) =>
  (error: unknown): T | Promise<never> =>
    codeOf(error) === 'ENOENT' ? fallback : Promise.reject(error)

/** Oldest first. */
export const listInbox = async (dir: string): Promise<InboxFile[]> => {
  const files: InboxFile[] = []
  for (const name of (await readdir(inboxOf(dir)).catch(unlessGone([]))).sort()) {
    const count = Number(NAME.exec(name)?.[1])
    const stats = count && (await stat(join(inboxOf(dir), name)).catch(unlessGone(undefined)))
    if (stats) files.push({ name, count, bytes: stats.size, terms: name.split('.').slice(1, -1) })
  }
  return files
}

export const readInboxFile = async (dir: string, { name }: InboxFile): Promise<Buffer[]> => {
  const bytes = await readFile(join(inboxOf(dir), name)).catch(unlessGone(Buffer.alloc(0)))
  return [...readFrames(bytes)].map(({ data }) => data)
}

export const removeInboxFile = async (dir: string, { name }: InboxFile): Promise<void> => {
  await rm(join(inboxOf(dir), name), { force: true })
  await syncFolder(inboxOf(dir))
}

/** How many of these belong in one file: the first, and as many more as fit in `room`. */
export const countForFile = (messages: { length: number }[], room = MAX_FILE): number => {
  let size = 0
  const over = messages.findIndex(({ length }) => {
    size += frameSize(length)
    return size > Math.min(room, MAX_FILE)
  })
  return over < 0 ? messages.length : Math.max(1, over)
}

/** The largest file that the disk has room for twice, since its messages are copied to the queue before it goes. */
export const roomOnDisk = async (dir: string): Promise<number> => {
  const disk = await statfs(dir).catch(() => undefined)
  if (!disk?.blocks) return Infinity
  const free = process.getuid?.() === 0 ? disk.bfree : disk.bavail
  return Math.floor(free / 2) * disk.bsize
}

/** Resolves with the file's name once the messages are safe on disk. */
export const putInInbox = async (dir: string, messages: Buffer[], terms: string[] = []): Promise<string> => {
  await makeFolder(inboxOf(dir))
  const last = (await readdir(inboxOf(dir))).sort().at(-1)
  const place = `${(parseInt(last ?? '', 10) || 0) + 1}`.padStart(15, '0')
  const name = [`${place}-${messages.length}-${randomBytes(6).toString('hex')}`, ...terms, 'log'].join('.')
  await replaceFile(join(inboxOf(dir), name), Buffer.concat(messages.map((data, i) => writeFrame(i, data))))
  return name
}

const idsFrom = async (queue: Queue, from: number): Promise<Set<string>> => {
  const ids = new Set<string>()
  for await (const { data } of queue.framesFrom(from)) ids.add(messageIdOf(data))
  return ids
}

/** How many messages of these files are not yet in the queue. */
export const waitingIn = (files: InboxFile[], { taken }: OutboxState): number =>
  files.reduce((sum, { name, count }) => sum + count - (name === taken?.name ? taken.count : 0), 0)

/** Resolves with whether the queue had room for all of it. */
const takeFile = async (dir: string, file: InboxFile, queue: Queue, notes: Notes): Promise<boolean> => {
  const { state } = notes
  const messages = await readInboxFile(dir, file)
  const queued = state.takingFrom === undefined ? undefined : await idsFrom(queue, state.takingFrom)
  const isQueued = (data: Buffer | undefined): boolean => !!data && !!queued?.has(messageIdOf(data))
  const taken = state.taken?.name === file.name ? state.taken : { name: file.name, count: 0 }
  for (;;) {
    while (isQueued(messages[taken.count])) taken.count++
    if (taken.count >= messages.length) break
    const some = messages.slice(taken.count, taken.count + queue.wouldTake(messages.slice(taken.count)))
    if (!some.length) return false
    state.taken = taken
    state.takingFrom ??= queue.next
    await notes.save(true)
    for (const result of await Promise.allSettled(some.map((data) => isQueued(data) || queue.admit(data)))) {
      if (result.status === 'rejected') throw result.reason
      taken.count++
    }
    state.takingFrom = undefined
    await notes.save()
  }
  await removeInboxFile(dir, file)
  state.takingFrom = state.taken = undefined
  if (messages.length < file.count) queue.noteLost(file.count - messages.length)
  await notes.save()
  return true
}

/** Moves these files' messages to the queue, for as long as it has room. After a crash half-way, none is queued twice. */
export const takeInbox = async (
  dir: string,
  files: InboxFile[],
  queue: Queue,
  notes: Notes,
): Promise<void> => {
  const isBegun = ({ name }: InboxFile): number => +(name === notes.state.taken?.name)
  for (const file of files.toSorted((a, b) => isBegun(b) - isBegun(a)))
    if (!(await takeFile(dir, file, queue, notes))) return
}
