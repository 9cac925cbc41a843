#!/usr/bin/env node
import { quote } from '../core/text.js'
import { codeOf, isSaipError, messageOf } from '../system/errors.js'
import { packageFile } from '../system/package-file.js'
import { type Command, readArgs, usageError } from './args.js'
import { helpFor, row } from './help.js'
import { note, print } from './output.js'

/** Loaded on demand, so that a device which only signs never loads the verifier. */
const COMMANDS: Record<string, [summary: string, load: () => Promise<{ default: unknown }>]> = {
  init: ["make this device's identity", () => import('./commands/init.js')],
  record: ['print its DNS record', () => import('./commands/record.js')],
  sign: ['print the headers for one request', () => import('./commands/sign.js')],
  send: ['sign and post messages', () => import('./commands/send.js')],
  verify: ['check a request, and explain a refusal', () => import('./commands/verify.js')],
  serve: ['collect verified messages in a file', () => import('./commands/serve.js')],
  espruino: ['write the files for an Espruino board', () => import('./commands/espruino.js')],
  demo: ['see it all work, on this machine alone', () => import('./commands/demo.js')],
}

/** Errors that mean the command was typed wrongly, and so exit with 2. */
const USAGE_CODES = [
  'SAIP_USAGE',
  'SAIP_BAD_OPTION',
  'SAIP_BAD_ID',
  'SAIP_BAD_REQUEST',
  'SAIP_BAD_RECORD',
  'SAIP_BAD_BACKEND',
]

const overview = (): string =>
  [
    'Usage: saip COMMAND [options]\n',
    'Gives a device an identity that anyone can verify through DNS.\n',
    'Commands:',
    ...Object.entries(COMMANDS).map(([name, [summary]]) => row(name, summary, 14)),
    '\nRun `saip COMMAND --help` for its options and an example.',
  ].join('\n')

const version = (): string => JSON.parse(packageFile('package.json').toString()).version

const run = async ([name, ...args]: string[]): Promise<number | undefined> => {
  if (name === undefined) {
    note(overview())
    return 2
  }
  if (name === '--version' || name === '-v') return print(version())
  if (['help', '--help', '-h'].includes(name)) return args[0] ? run([args[0], '--help']) : print(overview())
  const entry = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined
  if (!entry) return usageError(`There is no command ${quote(name)}`)
  const command = (await entry[1]()).default as Command
  const given = readArgs(command, args)
  return given ? command.run(given.values, given.positionals) : print(helpFor(name, command))
}

// A reader that has had enough, such as `head`, is no reason to stop the work or to print a stack.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') process.exitCode = 1
  })
}

const argv = process.argv.slice(2)
run(argv).then(
  (status) => {
    process.exitCode ||= status
  },
  (error) => {
    const usage = USAGE_CODES.includes(codeOf(error) ?? '')
    note(
      `saip: ${isSaipError(error) ? `${error.message} [${error.code}]` : (error?.stack ?? messageOf(error))}`,
    )
    if (usage) note(`See \`saip ${Object.hasOwn(COMMANDS, argv[0] ?? '') ? `${argv[0]} ` : ''}--help\`.`)
    process.exitCode = usage ? 2 : 1
  },
)
