import { badTranscript } from '../limits.js'
import { openCbor } from './cbor.js'
import type { Item } from './item.js'
import { openJson } from './json.js'

const SELF_DESCRIBED = 55799

/** An array, a map or a tag. No JSON starts with such a byte. */
export const startsAsCbor = ([first = 0]: Uint8Array): boolean => first >= 0x80 && first < 0xe0

/** The one value in a file of JSON or CBOR. Throws unless all of it is well formed. */
export const openDocument = (bytes: Uint8Array, what: string): Item => {
  if (!bytes.length) badTranscript(`${what} is empty`)
  if (!startsAsCbor(bytes)) return openJson(bytes, what)
  const root = openCbor(bytes, what)
  return root.kind === 'tag' && root.scalar() === SELF_DESCRIBED ? ([...root.items()][0] as Item) : root
}
