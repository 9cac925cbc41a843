// What an operator can do with an outbox. A message is always in its new place before it leaves the old.

import { stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'
import { hash } from '../crypto/hash.js'
import { badOption, fileError } from '../system/errors.js'
import { folderFor, isUrl, locate, type OutboxChoice, receiverOf } from './locate.js'
import { packAsNoted } from './packer.js'
import { BATCH_TYPE, type Parcel, packParcel } from './parcel.js'
import { type OpenFolder, prepareFolder, readLabel, takeFolder } from './queue/folder.js'
import type { Frame } from './queue/frames.js'
import {
  countForFile,
  type InboxFile,
  listInbox,
  putInInbox,
  removeInboxFile,
  takeInbox,
  waitingIn,
} from './queue/inbox.js'
import { encodeMessage, type Message, type Route, withoutQuery } from './queue/message.js'
import { SetAside, type SetAsideMessage } from './queue/set-aside.js'
import { foldersIn, type OutboxSummary, summarise } from './queue/summary.js'
import { outboxesOf, showUrl, warnerFor } from './settings.js'

interface Change extends OutboxChoice {
  onWarning?(message: string): void
}

export interface RequeueOptions extends Change {
  /** Only the messages with these ids. */
  messages?: readonly string[]
  /** Send them to the outbox's URL, whatever path or topic they had. */
  follow?: boolean
  /** Queue each line of a message as a message of its own, as for a batch that was set aside whole. These get new ids. */
  split?: boolean
}

export interface MoveOptions extends Change {
  /** Where its messages go from now on. Those for the path in `queue`, if that is a URL, follow too. */
  url: string | URL
}

export interface DropOptions extends Change {
  which: 'waiting' | 'set-aside'
  /** Of those set aside, only the ones with these ids. */
  messages?: readonly string[]
}

/** Small enough for the inbox file to fit in any but the smallest outbox. */
const FILE_BYTES = 16384

export const listOutboxes = async (options: OutboxChoice = {}): Promise<OutboxSummary[]> => {
  const folders =
    options.queue === undefined ? await foldersIn(outboxesOf(options.dir)) : [await locate(options)]
  return Promise.all(folders.map(summarise))
}

export async function* readSetAside(options: OutboxChoice = {}): AsyncGenerator<SetAsideMessage> {
  const dir = await locate(options)
  await readLabel(dir)
  try {
    yield* (await SetAside.open(dir)).read()
  } catch (error) {
    throw fileError(error, `read what is set aside in ${dir}`)
  }
}

/** Files that another user makes, even root, are closed to the service that owns the outbox. */
const checkOwner = async (dir: string): Promise<void> => {
  const [{ uid }, ours] = [await stat(dir), process.geteuid?.()]
  if (ours !== undefined && ours !== uid)
    throw saipError(
      'SAIP_FILE',
      `${dir} belongs to the user with id ${uid}, who could not read what this would write. Run it as that user: runuser -u "$(id -nu ${uid})" -- saip outbox ...`,
    )
}

/** The action gets the inbox files that could not be queued, as on a full disk. */
const withFolder = async <T>(
  options: Change,
  action: (folder: OpenFolder, dir: string, untaken: InboxFile[]) => Promise<T>,
): Promise<T> => {
  const [dir, onWarning] = [await locate(options), warnerFor(options)]
  const onLoss = (count: number): void => onWarning(`${count} messages in ${dir} are lost in a damaged file`)
  try {
    await checkOwner(dir)
    const folder = await takeFolder({ dir, maxBytes: Infinity, whenFull: 'refuse', onLoss, onWarning })
    try {
      const untaken = await takeInbox(dir, await listInbox(dir), folder.queue, folder.notes).then(
        () => [],
        () => listInbox(dir),
      )
      return await action(folder, dir, untaken)
    } finally {
      await folder.close()
    }
  } catch (error) {
    throw fileError(error, `change the outbox ${dir}`)
  }
}

/** Says whether a set-aside message is meant. An id that is not there is an error before anything changes. */
const picker = async (kept: SetAside, ids: readonly string[] | undefined) => {
  const missing = new Set(ids)
  if (missing.size) for await (const { message } of kept.read()) missing.delete(message)
  if (missing.size) badOption(`No message with the id ${quote([...missing][0])} is set aside there`)
  return (found: SetAsideMessage | undefined): boolean => !!found && (!ids || ids.includes(found.message))
}

/** `usual` is the path or topic that the outbox last sent to, where that is known. */
const messagesAgain = (
  kept: SetAsideMessage,
  { follow, split }: RequeueOptions,
  usual?: string,
): Message[] => {
  const { message: id, body, queued: at, to, follows, method, headers, force } = kept
  const route: Route = { to, follows, method, headers, force }
  if (follow) Object.assign(route, usual ? { to: usual, follows: true } : { follows: 'at-once' })
  const lines = split ? body.toString('latin1').split('\n').filter(Boolean) : []
  if (lines.length < 2) return [{ id, body, at, route: JSON.stringify({ ...route, alone: true }) }]
  return lines.map((line, i) => ({
    id: hash('sha256', `${id} ${i}`, 'base64url').slice(0, 16),
    body: Buffer.from(line, 'latin1'),
    at,
    route: JSON.stringify(route),
  }))
}

export const requeueSetAside = (options: RequeueOptions = {}): Promise<number> =>
  withFolder(options, async ({ queue, notes }) => {
    const isMeant = await picker(queue.setAside, options.messages)
    let count = 0
    for await (const kept of queue.setAside.read()) {
      const messages = isMeant(kept) ? messagesAgain(kept, options, notes.state.holder?.to) : []
      await Promise.all(messages.map((message) => queue.add(encodeMessage(message))))
      count += messages.length
    }
    await queue.setAside.remove(isMeant)
    return count
  })

export const dropMessages = (options: DropOptions): Promise<number> => {
  const { which, messages } = options
  if (which !== 'set-aside' && (which !== 'waiting' || messages))
    badOption('Drop either all that is waiting, or what is set aside')
  return withFolder(options, async ({ queue, notes: { state } }, dir, untaken) => {
    if (which === 'set-aside') return queue.setAside.remove(await picker(queue.setAside, messages))
    const count = queue.length + waitingIn(untaken, state)
    for (const file of untaken) await removeInboxFile(dir, file)
    state.takingFrom = state.taken = undefined
    state.dropped += count
    state.batch = undefined
    await queue.advance(queue.next, true)
    return count
  })
}

/** What may have been stored keeps its id and its bytes, in case the new URL is the same receiver. */
const parcelsIn = ({ notes: { state } }: OpenFolder, frames: Frame[]): (Parcel & { wasSent: boolean })[] => {
  const parcels: (Parcel & { wasSent: boolean })[] = []
  for (let i = 0; i < frames.length; ) {
    const { number } = frames[i] as Frame
    const noted = packAsNoted(frames.slice(i), state)
    const parcel = noted ?? packParcel([frames[i] as Frame], { most: 0 })
    if (!state.ahead.some((note) => note.delivered && note.number === number))
      parcels.push({ ...parcel, wasSent: !!noted || number < state.aloneUntil })
    i += parcel.count
  }
  return parcels
}

const isHttp = (url: string): boolean => url.startsWith('http')

export const moveOutbox = (options: MoveOptions): Promise<number> =>
  withFolder(options, async (folder, dir, untaken) => {
    const { queue, notes } = folder
    const target = receiverOf(options.url)
    const targetDir = folderFor(target.origin, dir)
    const oldPath = options.queue !== undefined && isUrl(options.queue) && receiverOf(options.queue).usual
    const changesKind = isHttp((await summarise(dir)).url ?? target.origin) !== isHttp(target.origin)
    if (!target.usual) badOption('The URL needs a topic, like mqtt://host/topic')

    const rerouted = (parcel: Parcel & { wasSent?: boolean }): Message => {
      const route = JSON.parse(parcel.route) as Route
      if (route.follows || route.to === oldPath) Object.assign(route, { to: target.usual, follows: true })
      if (changesKind && (!route.follows || route.method || route.headers))
        badOption(
          `A message for ${quote(withoutQuery(route.to))} has a path, a method or headers of its own, and cannot change between HTTP and MQTT. Nothing was moved`,
        )
      if (parcel.batched && isHttp(target.origin))
        route.headers = { ...route.headers, 'content-type': BATCH_TYPE }
      return {
        ...parcel,
        route: JSON.stringify({ ...route, alone: route.alone || parcel.wasSent || undefined }),
      }
    }

    if (changesKind)
      for await (const frame of queue.framesFrom(notes.state.head)) rerouted(packParcel([frame], { most: 0 }))
    await prepareFolder(targetDir, showUrl(target))
    if (notes.state.holder && resolve(targetDir) === resolve(dir)) notes.state.holder.to = target.usual
    let moved = 0
    while (queue.length || untaken.length) {
      // What has moved may have made room for these.
      if (!queue.length) await takeInbox(dir, untaken.splice(0, 1), queue, notes)
      const parcels = parcelsIn(folder, await queue.peek())
      while (parcels.length) {
        const some = parcels.splice(
          0,
          countForFile(
            parcels.map(({ body }) => body),
            FILE_BYTES,
          ),
        )
        await putInInbox(
          targetDir,
          some.map((parcel) => encodeMessage(rerouted(parcel))),
        )
        notes.state.batch = undefined
        await queue.advance((some.at(-1) as Parcel).end, true)
        moved += some.reduce((sum, { count }) => sum + count, 0)
      }
    }
    return moved
  })
