import { type SaipError, saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { fileError, messageOf } from '../../system/errors.js'
import { decodeText, readLimited } from '../../system/read-file.js'
import { readJson } from '../json.js'

export const MAX_FILE_BYTES = 16 * 2 ** 20

export interface JsonFile {
  bytes: number
  /** Each with its file and line, safe to print. */
  values: { value: unknown; place: string }[]
}

/** A file with one JSON value, or with one object on each line. */
export const readJsonFile = (path: string, code: SaipError['code'], maxValues: number): JsonFile => {
  const name = printable(path)
  let bytes: Buffer
  try {
    bytes = readLimited(path, MAX_FILE_BYTES)
  } catch (cause) {
    const error = fileError(cause, `read ${name}`)
    throw saipError(error.code, printable(messageOf(error)))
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
  if (!isOnePerLine) return { bytes: bytes.length, values: [read(text, name)] }
  if (lines.length > maxValues)
    throw saipError('SAIP_TOO_LARGE', `${name} has over ${maxValues} lines. Keep those for this artifact`)
  return {
    bytes: bytes.length,
    values: lines.map(({ json, number }) => read(json, `${name} line ${number}`)),
  }
}
