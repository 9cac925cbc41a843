// The audit verifies what it makes of a line. These checks see to it that no other reader can make something else of it.

import { endOfString } from '../../system/json.js'
import { bodyFields, type Entry } from '../entry.js'

const TEXT_FIELDS = ['method', 'path', 'header', 'record'] as const

/** How many fields the text of a valid JSON object has, repeats included. */
const countFields = (json: string): number => {
  let [fields, depth] = [0, 0]
  for (let at = 0; at < json.length; at++) {
    const char = json[at]
    if (char === '"') at = endOfString(json, at)
    else if (char === '{') depth++
    else if (char === '}') depth--
    else if (char === ':' && depth === 1) fields++
  }
  return fields
}

/** Of two fields with one name, some readers take the first, and some take `Body` for `body`. */
const repeatsField = (text: string, entry: Entry): boolean =>
  new Set(Object.keys(entry).map((name) => name.toUpperCase())).size !== countFields(text)

/** A line's body, if it is written just as the collector writes those bytes. */
export const bodyIn = ({ body, encoding }: Entry): Buffer | undefined => {
  if (typeof body !== 'string' || (encoding !== 'utf8' && encoding !== 'base64')) return undefined
  const bytes = Buffer.from(body, encoding)
  const written = bodyFields(bytes)
  return written.body === body && written.encoding === encoding ? bytes : undefined
}

export const faultInForm = (text: string, entry: Entry): string | undefined => {
  const notText = TEXT_FIELDS.find((name) => typeof entry[name] !== 'string')
  if (notText) return `Its ${notText} is not text`
  // The verifier would take the path out of a whole URL, and leave the rest unchecked.
  if (!entry.path.startsWith('/')) return 'Its path does not start with "/"'
  return repeatsField(text, entry) ? 'It has a field twice' : undefined
}
