// A little of the disk is held back. On a full one, a bad message can then still be set aside, and let the rest go.

import { appendFile, rm, stat, truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { isDiskFull } from '../../system/errors.js'

const SPARE_BYTES = 16384
/** For a set-aside message's reason, and the blocks that its line only begins or ends in. */
const MARGIN = 8192

const pathOf = (dir: string): string => join(dir, 'spare')
const sizeOf = async (dir: string): Promise<number> =>
  (await stat(pathOf(dir)).catch(() => undefined))?.size ?? 0

/** Enough for a message of `largest` bytes in base64, if there is room for that. */
export const keepSpare = async (dir: string, largest = 0): Promise<void> => {
  for (const wanted of [SPARE_BYTES, Math.ceil((4 * largest) / 3) + MARGIN]) {
    const size = await sizeOf(dir)
    if (size >= wanted) continue
    await appendFile(pathOf(dir), Buffer.alloc(wanted - size, 'spare\n'), { mode: 0o600 }).catch(() =>
      // A part of the least is still of use, but a part of the rest would only fill the disk.
      size < SPARE_BYTES ? undefined : truncate(pathOf(dir), size).catch(() => {}),
    )
  }
}

/** Gives back what was held for large messages. */
export const shrinkSpare = async (dir: string): Promise<void> => {
  if ((await sizeOf(dir)) > SPARE_BYTES) await truncate(pathOf(dir), SPARE_BYTES)
}

export const withSpare = <T>(dir: string, write: (isTight: boolean) => Promise<T>): Promise<T> =>
  write(false).catch(async (error) => {
    if (!isDiskFull(error)) throw error
    await rm(pathOf(dir), { force: true })
    return write(true)
  })
