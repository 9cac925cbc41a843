import { writeSync } from 'node:fs'
import { printableJson } from '../core/text.js'
import { codeOf, fileError } from '../system/errors.js'

/** Straight to the descriptor: setting up `process.stdout` is a tenth of a short command's time. */
const write = (fd: 1 | 2, text: string | Uint8Array): undefined => {
  for (let rest = Buffer.from(text); rest.length; ) {
    try {
      rest = rest.subarray(writeSync(fd, rest))
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1)
      // A reader that has had enough, such as `head`, is no reason to stop the work. Nor is a log that fails.
      else if (codeOf(error) === 'EPIPE' || fd === 2) return
      else throw fileError(error, 'write the output')
    }
  }
}

/** A result, on stdout. */
export const print = (text: string): undefined => write(1, `${text}\n`)

export const printJson = (value: unknown, indent?: number): undefined => print(printableJson(value, indent))

export const printBytes = (bytes: Uint8Array): undefined => write(1, bytes)

/** A message for a person, on stderr. */
export const note = (text: string): undefined => write(2, `${text}\n`)

export const warn = (text: string): undefined => note(`Warning: ${text}.`)

export const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`

export const printLines = (lines: Iterable<string>): void => {
  let text = ''
  for (const line of lines) {
    text += `${line}\n`
    if (text.length < 65536) continue
    write(1, text)
    text = ''
  }
  write(1, text)
}
