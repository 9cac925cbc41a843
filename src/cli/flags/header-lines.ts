import { quote, trimBlanks } from '../../core/text.js'
import { decodeText } from '../../system/read-file.js'
import { usageError } from '../args.js'
import { readInput } from './common.js'

const MAX_FILE = 65536

/** Header lines as curl takes them: `Name: value`, or `@FILE` (`@-` for stdin) with one on each line. */
export const readHeaderLines = (args: string[]): [name: string, value: string][] =>
  args
    .flatMap((arg) =>
      (arg[0] === '@' ? decodeText(readInput(arg.slice(1), MAX_FILE)) : arg).split(/\r\n?|\n/),
    )
    .map(trimBlanks)
    .filter(Boolean)
    .map((line) => {
      const [, name, value] = /^([\w!#$%&'*+.^`|~-]+):(.*)$/s.exec(line) ?? []
      // Only the start of the line is shown, since the rest may be a credential.
      if (!name)
        usageError(`The header that starts ${quote(line.slice(0, 12))} must be written "Name: value"`)
      return [name as string, trimBlanks(value as string)]
    })
