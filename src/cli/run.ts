import { quote } from '../core/text.js'
import { codeOf, isSaipError, messageOf } from '../system/errors.js'
import { type Command, readArgs, usageError } from './args.js'
import { helpFor, row } from './help.js'
import { note, print } from './output.js'

/** Each is loaded on demand, so that a device which only signs never loads the verifier. */
export type Commands = Record<string, [summary: string, load: () => Promise<{ default: unknown }>]>

/** By who runs them. */
type Groups = Record<string, Commands>

/** A bundle has no package.json to read this from. A test keeps the two the same. */
const VERSION = '0.1.0'

/** Errors that mean the command was typed wrongly, and so exit with 2. */
const USAGE_CODES = [
  'SAIP_USAGE',
  'SAIP_BAD_OPTION',
  'SAIP_BAD_ID',
  'SAIP_BAD_REQUEST',
  'SAIP_BAD_RECORD',
  'SAIP_BAD_BACKEND',
]

/** A URL that was typed in the wrong place is quoted back, perhaps cut short before its `@`. */
const withoutPasswords = (text: string): string =>
  text.replace(/(:\/\/[^\s:/@]*:)(?:\S*@|[^\s"@/]*\.\.\.)/g, '$1…@').replace(/(password=)[^\s&"]*/gi, '$1…')

const overview = (groups: Groups): string =>
  [
    'Usage: saip COMMAND [options]\n',
    'Gives a device an identity that anyone can verify through DNS.\n',
    ...Object.entries(groups).map(
      ([title, commands]) =>
        `${title}:\n${Object.entries(commands)
          .map(([name, [summary]]) => row(name, summary, 14))
          .join('\n')}\n`,
    ),
    'Run `saip COMMAND --help` for its options and an example.',
  ].join('\n')

const find = (groups: Groups, name = '') =>
  Object.values(groups).find((commands) => Object.hasOwn(commands, name))?.[name]

const dispatch = async (groups: Groups, [name, ...args]: string[]): Promise<number | undefined> => {
  if (name === undefined) {
    note(overview(groups))
    return 2
  }
  if (name === '--version' || name === '-v') return print(VERSION)
  if (['help', '--help', '-h'].includes(name)) {
    return args[0] ? dispatch(groups, [args[0], '--help']) : print(overview(groups))
  }
  const entry = find(groups, name)
  if (!entry) return usageError(`There is no command ${quote(name)}`)
  const command = (await entry[1]()).default as Command
  const given = readArgs(command, args)
  if (given) return command.run(given.values, given.positionals)
  print(helpFor(name, command))
  return command.isGate && args.length > 1 ? 2 : 0
}

/** Runs this process's command line, and sets its exit status. */
export const runCommand = async (groups: Groups): Promise<void> => {
  const argv = process.argv.slice(2)
  try {
    process.exitCode = await dispatch(groups, argv)
  } catch (error) {
    const usage = USAGE_CODES.includes(codeOf(error) ?? '')
    const text = isSaipError(error)
      ? `${error.message} [${error.code}]`
      : ((error as Error)?.stack ?? messageOf(error))
    note(`saip: ${withoutPasswords(text)}`)
    if (usage) note(`See \`saip ${find(groups, argv[0]) ? `${argv[0]} ` : ''}--help\`.`)
    process.exitCode = usage ? 2 : 1
  }
}
