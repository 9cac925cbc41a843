import { parseArgs } from 'node:util'
import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'

export interface Flag {
  help: string
  /** What its value is called in the help. A flag without one is a switch. */
  value?: string
  short?: string
  /** It may be repeated, or followed by several values. */
  many?: true
  required?: true
  choices?: readonly string[]
}

export type Flags = Record<string, Flag>

type ValueOf<F extends Flag> = F extends { many: true }
  ? string[]
  : F extends { choices: readonly (infer Choice)[] }
    ? Choice | undefined
    : F extends { required: true }
      ? string
      : F extends { value: string }
        ? string | undefined
        : boolean

export type Values<F extends Flags> = { [Name in keyof F]: ValueOf<F[Name]> }

export interface Command<F extends Flags = Flags> {
  about: string
  /** The names of its positional arguments. One in [brackets] is optional, and one with ... may repeat. */
  takes?: string[]
  /** A flag that takes the place of those arguments. */
  unless?: string
  /** Its exit status lets other commands go on, so a file whose name reads as `-h` must not give 0. */
  isGate?: true
  flags: F
  example: string
  /** Resolves with the exit status, or with nothing for 0. */
  run(values: Values<F>, positionals: string[]): Promise<number | undefined>
}

export const command = <const F extends Flags>(definition: Command<F>): Command<F> => definition

export const usageError = (message: string): never => {
  throw saipError('SAIP_USAGE', message)
}

export const takesValue = (flag: Flag): string | undefined => flag.value ?? flag.choices?.join('|')

/** A whole word, since a key in base64url may begin as an option does. */
const OPTION = /^--[a-z][a-z\d-]*(=|$)/

const readValue = (name: string, flag: Flag, value: string | undefined, inline: boolean): string | true => {
  const form = takesValue(flag)
  if (!form) return value === undefined || usageError(`--${name} takes no value`)
  if (value === undefined || (!inline && OPTION.test(value)))
    return usageError(`--${name} needs a value: ${form}`)
  if (flag.choices && !flag.choices.includes(value))
    usageError(`--${name} is ${quote(value)}, but must be ${form}`)
  return value
}

/** Returns nothing if help was asked for. */
export const readArgs = (
  { flags, takes: usual = [], unless = '' }: Command,
  args: string[],
): { values: Values<Flags>; positionals: string[] } | undefined => {
  const options = Object.fromEntries(
    Object.entries(flags).map(([name, flag]) => [
      name,
      {
        type: takesValue(flag) ? ('string' as const) : ('boolean' as const),
        ...(flag.short && { short: flag.short }),
      },
    ]),
  )
  const { tokens } = parseArgs({ args, options, strict: false, tokens: true })
  // Not an h among other letters, as in a file named -patch.bin.
  if (tokens.some(({ kind, index }) => kind === 'option' && /^(-h$|--help(=|$))/.test(args[index] as string)))
    return undefined

  const values: Record<string, string | boolean | string[]> = {}
  for (const [name, flag] of Object.entries(flags)) if (flag.many) values[name] = []
  // Each bare word, with the list of the flag that it follows, if that takes several values.
  const words: { text: string; list?: string[] }[] = []
  let list: string[] | undefined
  for (const token of tokens) {
    if (token.kind === 'positional') words.push({ text: token.value, list })
    if (token.kind !== 'option') continue
    const { name } = token
    const flag = Object.hasOwn(flags, name)
      ? (flags[name] as Flag)
      : usageError(`There is no option ${quote(token.rawName)}`)
    const value = readValue(name, flag, token.value, !!token.inlineValue)
    list = flag.many && (values[name] as string[])
    if (list) list.push(value as string)
    else if (name in values) usageError(`--${name} is given twice`)
    else values[name] = value
  }

  // The command's own arguments come first: the last words after a list are theirs if they need them.
  const takes = [values[unless] ?? []].flat().length ? [] : usual
  const needed = takes.filter((name) => name[0] !== '[').length
  const optional = words.filter((word) => word.list)
  for (const word of optional.slice(0, Math.max(0, words.length - needed))) {
    word.list?.push(word.text)
    words.splice(words.indexOf(word), 1)
  }
  if (words.length < needed) usageError(`${takes[words.length]} is missing`)
  if (words.length > takes.length && !takes.at(-1)?.includes('...')) {
    usageError(`${quote(words[takes.length]?.text)} is one argument too many. Does a value need quotes?`)
  }
  for (const [name, flag] of Object.entries(flags)) {
    if (flag.required && !values[name]) usageError(`--${name} is missing`)
    if (!takesValue(flag)) values[name] ??= false
  }
  return { values: values as Values<Flags>, positionals: words.map((word) => word.text) }
}
