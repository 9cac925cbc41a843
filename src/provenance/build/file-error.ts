import { type SaipError, saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { fileError } from '../../system/errors.js'

/** For a path that may be someone else's text, which the system's own message repeats. */
export const printableFileError = (cause: unknown, doing: string): SaipError => {
  const { code, message } = fileError(cause, doing)
  return Object.assign(saipError(code, printable(message)), { cause })
}
