import { closeSync, openSync, readSync, statSync } from 'node:fs'
import { isatty } from 'node:tty'
import { saipError } from '../../../../core/signing/error.js'
import { printable } from '../../../../core/text.js'
import { startsAsEnvelope } from '../../../../provenance/transcript/envelope.js'
import { replaceFile } from '../../../../system/durable.js'
import { fileError } from '../../../../system/errors.js'
import { usageError } from '../../../args.js'
import { printBytes } from '../../../output.js'

const holdsEnvelope = (path: string): boolean => {
  const [fd, start] = [openSync(path, 'r'), new Uint8Array(2)]
  try {
    readSync(fd, start)
    return startsAsEnvelope(start)
  } finally {
    closeSync(fd)
  }
}

/**
 * Checks `--out` before the work, and gives what writes it, whole or not at all. Since a slip of the shell could
 * name a transcript or a log, only an empty file is replaced, or an envelope by another.
 */
export const openOut = (
  path: string | undefined,
  content: 'envelope' | 'payload',
): ((bytes: Uint8Array) => Promise<void>) => {
  if (!path) return usageError('--out is missing: name the file to write, or - for stdout')
  if (path === '-') {
    if (isatty(1)) usageError('--out - would send raw bytes to the terminal. Name a file, or use a pipe')
    return async (bytes) => printBytes(bytes)
  }
  const failure = (error: unknown): Error => fileError(error, `write ${printable(path)}`)
  try {
    const stats = statSync(path, { throwIfNoEntry: false })
    const isFree =
      !stats || (stats.isFile() && (!stats.size || (content === 'envelope' && holdsEnvelope(path))))
    if (!isFree)
      throw saipError(
        'SAIP_FILE',
        `${printable(path)} exists, and was left as it is. Give --out another name`,
      )
  } catch (error) {
    throw failure(error)
  }
  return (bytes) => replaceFile(path, bytes).catch((error) => Promise.reject(failure(error)))
}
