import { readdir, readFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { makeFolder, replaceFile } from '../../system/durable.js'
import { fileError } from '../../system/errors.js'
import { lockFolder } from '../../system/lock.js'
import { Queue, type QueueOptions } from './queue.js'
import { keepSpare } from './spare.js'
import { type Notes, openNotes } from './state.js'

const labelPath = (dir: string): string => join(dir, 'outbox.json')

/** What `outbox.json` says, of whatever is left of it. Throws for a format that is newer than ours. */
export const readLabel = async (dir: string): Promise<{ version?: number; url?: string }> => {
  const text = await readFile(labelPath(dir), 'utf8').catch(() => '')
  const version = Number(/"version":\s*(\d+)/.exec(text)?.[1]) || undefined
  if (version && version > 1)
    throw saipError(
      'SAIP_NEWER_FORMAT',
      `${dir} has format ${version}, and this release reads 1. Upgrade saip-agent`,
    )
  try {
    return { version, url: JSON.parse(text).url }
  } catch {
    return { version }
  }
}

/** Makes an outbox's folder if need be, checks its format, and notes where it sends to. */
export const prepareFolder = async (dir: string, url?: string): Promise<void> => {
  await makeFolder(dir)
  const label = await readLabel(dir)
  if (label.version && (url === undefined || url === label.url)) return
  // The URL is only for `saip outbox` to show, and a full disk must not keep the outbox shut for it.
  await replaceFile(labelPath(dir), `${JSON.stringify({ version: 1, url })}\n`).catch((error) =>
    label.version ? undefined : Promise.reject(error),
  )
}

export interface OpenFolder {
  notes: Notes
  queue: Queue
  close(): Promise<void>
}

/** Locks an outbox's folder for this process, and opens what is in it. */
export const takeFolder = async (options: QueueOptions & { url?: string }): Promise<OpenFolder> => {
  const { dir, onWarning } = options
  await makeFolder(dir)
  const unlock = await lockFolder(dir)
  try {
    await prepareFolder(dir, options.url)
    for (const name of await readdir(dir))
      if (/^(state\.log|set-aside.*)\.\w+\.tmp$/.test(name)) await rm(join(dir, name))
    let lastFailure = ''
    const notes = await openNotes(dir, (error) => {
      const { message } = fileError(error, `note the progress in ${dir}`)
      if (message !== lastFailure) onWarning(message)
      lastFailure = message
    })
    if (notes.damaged) onWarning(`The notes in ${dir} are damaged, so some messages may be sent again`)
    const queue = await Queue.open(options, notes)
    // With no note of how they travelled, messages that went alone must not come again as a batch.
    if (notes.damaged && !notes.state.next) notes.state.aloneUntil = queue.next
    // The notes get their block of the disk before any message can fill it.
    await notes.save()
    await keepSpare(dir)
    return {
      notes,
      queue,
      close: () =>
        queue
          .close()
          .finally(() => notes.close())
          .finally(unlock),
    }
  } catch (error) {
    await unlock()
    throw error
  }
}
