// Adds to the end of a user's file. No byte that is there is written again, so its owner, mode and links stay.

import { closeSync, constants, fsyncSync, ftruncateSync, type Stats, writeFileSync } from 'node:fs'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { codeOf, fileError } from '../../system/errors.js'
import { openPlainFile } from './reviewed-file.js'

/** `textFor` sees the open file, and may throw or give nothing. A write that fails is taken back. */
export const appendTo = (
  path: string,
  flags: number,
  textFor: (fd: number, stats: Stats) => string,
): void => {
  try {
    const { fd, stats } = openPlainFile(path, constants.O_RDWR | constants.O_APPEND | flags)
    try {
      const text = textFor(fd, stats)
      try {
        writeFileSync(fd, text)
        fsyncSync(fd)
      } catch (error) {
        ftruncateSync(fd, stats.size)
        throw error
      }
    } finally {
      closeSync(fd)
    }
  } catch (error) {
    if (codeOf(error) === 'ELOOP')
      throw saipError('SAIP_FILE', `${quote(path)} is a link; name a plain file with --reviews`)
    throw fileError(error, `add the review to ${quote(path)}`)
  }
}
