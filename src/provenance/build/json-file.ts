import { type SaipError, saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { decodeText, readLimited } from '../../system/read-file.js'
import { readJson } from '../json.js'
import { printableFileError } from './file-error.js'

const MAX_FILE_BYTES = 16 * 2 ** 20

/** With its file and line, safe to print. */
interface Placed {
  value: unknown
  place: string
}

export interface JsonFile {
  bytes: number
  values: Placed[]
}

const itemsOf = ({ value, place }: Placed, most: number): Placed[] =>
  Array.isArray(value) && value.length
    ? value.slice(0, most).map((item, i) => ({ value: item, place: `${place} item ${i + 1}` }))
    : [{ value, place }]

/** A file with one JSON value, a list of them, or one object on each line. */
export const readJsonFile = (path: string, code: SaipError['code'], maxValues: number): JsonFile => {
  const name = printable(path)
  let bytes: Buffer
  try {
    bytes = readLimited(path, MAX_FILE_BYTES)
  } catch (cause) {
    throw printableFileError(cause, `read ${path}`)
  }
  const text = decodeText(bytes)
  const read = (json: string, place: string) => ({ value: readJson(json, { what: place, code }), place })

  const lines: { json: string; number: number }[] = []
  for (let [at, number] = [0, 1]; at < text.length && lines.length <= maxValues; number++) {
    const end = text.indexOf('\n', at) + 1 || text.length
    const json = text.slice(at, end).trim()
    if (json) lines.push({ json, number })
    at = end
  }
  const isOnePerLine = lines.length > 1 && lines[0]?.json.endsWith('}') && lines[1]?.json.startsWith('{')
  const values = isOnePerLine
    ? lines.map(({ json, number }) => read(json, `${name} line ${number}`))
    : itemsOf(read(text, name), maxValues + 1)
  if (values.length > maxValues)
    throw saipError('SAIP_TOO_LARGE', `${name} has over ${maxValues} entries. Keep those that you need`)
  return { bytes: bytes.length, values }
}
