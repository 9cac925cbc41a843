export const MAX_PATH = 8192

/** It looks for one character that does not belong, since Espruino's regular expressions have no counted repeats. */
const isText = (text: string, most: number, foreign: RegExp): boolean =>
  typeof text === 'string' && text !== '' && text.length <= most && !foreign.test(text)

export const isMethod = (method: string): boolean => isText(method, MAX_PATH, /[^A-Z-]/)

/** A request target: it starts with `/`, and is visible ASCII without `#`. */
export const isPath = (path: string): boolean => isText(path, MAX_PATH, /[^!"$-~]/) && path[0] === '/'

export const isAudience = (name: string): boolean => isText(name, 253, /[^a-z0-9._:-]/)

export const isMessageId = (message: string): boolean => isText(message, 16, /[^\w-]/) && message.length > 15
