// Changes to an identity that exists: one process at a time, and each in one atomic write.

import { replaceFile } from '../system/durable.js'
import { fileError } from '../system/errors.js'
import { lockFolder } from '../system/lock.js'
import { thisBoard } from './board.js'
import { type IdentityFile, identityFolder, identityPath, identityText, readIdentityFile } from './folder.js'

export const save = (dir: string, file: IdentityFile): Promise<IdentityFile> =>
  replaceFile(identityPath(dir), identityText(file)).then(
    () => file,
    (error) => Promise.reject(fileError(error, `write ${identityPath(dir)}`)),
  )

export const withIdentity = async <T>(
  given: string | undefined,
  action: (dir: string, file: IdentityFile) => Promise<T>,
): Promise<T> => {
  const dir = identityFolder(given)
  readIdentityFile(dir)
  const unlock = await lockFolder(dir)
  try {
    return await action(dir, readIdentityFile(dir))
  } finally {
    await unlock()
  }
}

/** Takes this machine as the identity's own board. */
export const acceptBoard = (given: string | undefined): Promise<IdentityFile> =>
  withIdentity(given, (dir, file) => save(dir, { ...file, board: thisBoard() }))
