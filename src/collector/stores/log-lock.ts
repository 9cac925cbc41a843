import { appendFile, lstat, mkdir, realpath, stat } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { badOption, codeOf, fileError } from '../../system/errors.js'
import { lockFolder, type Unlock } from '../../system/lock.js'

/** Beside the file that the path leads to. Hidden, so that a pattern for the log and its rotations does not take it in. */
const lockPathOf = async (log: string): Promise<string> => {
  const file = (await lstat(log)).isSymbolicLink() ? await realpath(log) : log
  return join(dirname(file), `.${basename(file)}.lock`)
}

/** Takes a log for the one writer that a chain of receipts may have. */
export const lockLog = async (log: string): Promise<Unlock> => {
  if ((await stat(log).catch(() => undefined))?.isFile() === false)
    badOption(
      `A receipt says that a message is on disk, and ${log} is not a regular file. Give --out a file, or leave out --receipt-dir`,
    )
  await appendFile(log, '', { mode: 0o640 }).catch((error) => {
    throw fileError(error, `open ${log} for appending`)
  })
  try {
    const folder = await lockPathOf(log)
    await mkdir(folder, { recursive: true, mode: 0o750 })
    return await lockFolder(folder)
  } catch (error) {
    if (codeOf(error) !== 'SAIP_LOCKED') throw fileError(error, `make a lock beside ${log}`)
    throw saipError(
      'SAIP_LOCKED',
      `Another collector is writing receipts to ${log}. Stop it and wait until it has ended, or give this one another --out`,
    )
  }
}
