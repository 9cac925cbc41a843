import { readdir, stat } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { fileError } from '../../system/errors.js'
import { isLocked } from '../../system/lock.js'
import { readLabel } from './folder.js'
import { listInbox, readInboxFile, waitingIn } from './inbox.js'
import { decodeMessage, timeIfSet } from './message.js'
import { Segments } from './segments.js'
import { SetAside } from './set-aside.js'
import { openNotes, waitingBefore } from './state.js'

export interface OutboxSummary {
  folder: string
  /** Where it last sent to, without any query. */
  url?: string
  waiting: number
  /** When the oldest waiting message was queued, in Unix seconds, where that is known. */
  oldest?: number
  /** How many are set aside now. */
  setAside: number
  /** On disk, for both. */
  bytes: number
  /** The hash of the latest receipt for storing one of its messages, which the receiver's log must hold. */
  head?: string
  /** A process has it open. */
  inUse: boolean
}

/** A folder that does not say where it sends to is still named after its receiver. */
const urlFromName = (name: string): string | undefined => {
  const [, scheme, host, port] = /(?:^|_)(https?|mqtts?)_([^_]+)(?:_(\d+))?$/.exec(name) ?? []
  return scheme && `${scheme}://${host}${port ? `:${port}` : ''}`
}

/** What waits in a folder. It takes no lock, and changes nothing. */
export const readWaiting = async (dir: string): Promise<Omit<OutboxSummary, 'setAside'>> => {
  const [{ url }, { state }, inbox] = [await readLabel(dir), await openNotes(dir), await listInbox(dir)]
  const segments = await Segments.open(dir, Infinity, Math.max(state.next, state.head))
  state.head = Math.max(state.head, segments.first)
  const data =
    (await segments.read(state.head))[0]?.data ?? (inbox[0] && (await readInboxFile(dir, inbox[0]))[0])
  // A message with no time of its own is at least as old as the last write to its file.
  const written = async () => (await stat(segments.pathOfOldest).catch(() => undefined))?.mtimeMs ?? 0
  return {
    folder: dir,
    url: url ?? urlFromName(basename(dir)),
    waiting: waitingBefore(state, segments.next) + waitingIn(inbox, state),
    oldest: data && (decodeMessage(data).at ?? timeIfSet(await written())),
    bytes: inbox.reduce((sum, { bytes }) => sum + bytes, segments.bytes),
    head: state.receipt && `sha256:${state.receipt.hash}`,
    inUse: await isLocked(dir),
  }
}

export const summarise = async (dir: string): Promise<OutboxSummary> => {
  try {
    const [waiting, kept] = [await readWaiting(dir), await SetAside.open(dir)]
    let setAside = 0
    for await (const _ of kept.read()) setAside++
    return { ...waiting, setAside, bytes: waiting.bytes + kept.bytes }
  } catch (error) {
    throw fileError(error, `read the outbox ${dir}`)
  }
}

/** The outboxes that an identity folder holds. */
export const foldersIn = async (parent: string): Promise<string[]> =>
  (
    await readdir(parent, { withFileTypes: true }).catch((error) =>
      error.code === 'ENOENT' ? [] : Promise.reject(fileError(error, `read ${parent}`)),
    )
  )
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => join(parent, name))
    .sort()
