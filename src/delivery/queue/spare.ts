// A little of the disk is held back. On a full one, a bad message can then still be set aside, and let the rest go.

import { rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { isDiskFull } from '../../system/errors.js'

const SPARE_BYTES = 16384

/** If there is room for it. */
export const keepSpare = async (dir: string): Promise<void> => {
  const path = join(dir, 'spare')
  if ((await stat(path).catch(() => undefined))?.size === SPARE_BYTES) return
  await writeFile(path, Buffer.alloc(SPARE_BYTES, 'spare\n'), { mode: 0o600 }).catch(() => {})
}

export const withSpare = <T>(dir: string, write: () => Promise<T>): Promise<T> =>
  write().catch(async (error) => {
    if (!isDiskFull(error)) throw error
    await rm(join(dir, 'spare'), { force: true })
    return write()
  })
