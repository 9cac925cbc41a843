// Each test looks for one character that does not belong, since Espruino's regular expressions
// have no counted repeats.

export const MAX_PATH = 8192

export const isMethod = (method: string): boolean =>
  typeof method === 'string' && method !== '' && !/[^A-Z-]/.test(method)

/** A request target: it starts with `/`, and is visible ASCII without `#`. */
export const isPath = (path: string): boolean =>
  typeof path === 'string' && path[0] === '/' && path.length <= MAX_PATH && !/[^!"$-~]/.test(path)

export const isAudience = (name: string): boolean =>
  typeof name === 'string' && name !== '' && name.length < 254 && !/[^a-z0-9._:-]/.test(name)

export const isMessageId = (message: string): boolean =>
  typeof message === 'string' && message.length === 16 && !/[^A-Za-z0-9_-]/.test(message)
