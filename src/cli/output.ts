import { codeOf, fileError } from '../system/errors.js'

/** A result, on stdout. */
export const print = (text: string): undefined => void process.stdout.write(`${text}\n`)

/** A message for a person, on stderr. */
export const note = (text: string): undefined => void process.stderr.write(`${text}\n`)

export const warn = (text: string): undefined => note(`Warning: ${text}.`)

export const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`

/** A long result, no faster than its reader takes it. */
export const printLines = async (lines: Iterable<string>): Promise<void> => {
  const write = (text: string) => new Promise((resolve) => process.stdout.write(text, resolve))
  let text = ''
  for (const line of lines) {
    text += `${line}\n`
    if (text.length < 65536) continue
    await write(text)
    text = ''
  }
  const error = await write(text)
  if (error && codeOf(error) !== 'EPIPE') throw fileError(error, 'write the output')
}
