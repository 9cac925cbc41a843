import { isUtf8 } from 'node:buffer'

/** For a body that came with no type of its own. */
export const contentTypeOf = (body: Buffer): string => {
  if (!isUtf8(body)) return 'application/octet-stream'
  try {
    JSON.parse(body.toString())
    return 'application/json'
  } catch {
    return 'text/plain; charset=utf-8'
  }
}
