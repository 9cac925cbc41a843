/** A result, on stdout. */
export const print = (text: string): undefined => void process.stdout.write(`${text}\n`)

/** A message for a person, on stderr. */
export const note = (text: string): undefined => void process.stderr.write(`${text}\n`)

export const warn = (text: string): undefined => note(`Warning: ${text}.`)
