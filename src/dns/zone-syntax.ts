// The words of a zone file (RFC 1035, 5.1, and RFC 3597), read as BIND reads them.

import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'

/** One record or directive, which parentheses may spread over several lines. */
export interface Entry {
  line: number
  /** It starts with a blank, so it belongs to the name before. */
  inherits: boolean
  /** As written, with their quotes and escapes. */
  words: string[]
  /** All of it, with its comments. */
  source: string
  /** A comment follows a word with no space or quote between. */
  cutAtSemicolon: boolean
  /** Why its words cannot be trusted. */
  fault?: string
}

/** Whoever knows the file and the line adds them. */
export const badEntry = (why: string): never => {
  throw saipError('SAIP_BAD_ZONE', why)
}

/** Room for the largest record that DNS can hold, with every byte escaped. */
const MAX_ENTRY = 2 ** 20
const WORD_STOP = /[ \t\r\n;()"\\]/g
const STRING_STOP = /["\n\\]/g

/** Where `stop` next matches with no backslash before it. Only in quotes can a line's end be escaped. */
const findStop = (text: string, from: number, stop: RegExp): number => {
  for (stop.lastIndex = from; stop.test(text); stop.lastIndex++) {
    const at = stop.lastIndex - 1
    if (text[at] !== '\\') return at
    if (stop === WORD_STOP && /[\r\n]/.test(text[at + 1] ?? '')) return at + 1
  }
  return text.length
}

/** Reads the entry at `start`, and returns it with the offset after it. */
const scanEntry = (text: string, start: number, line: number): [Entry, number] => {
  const inherits = text[start] === ' ' || text[start] === '\t'
  const entry: Entry = { line, inherits, words: [], source: '', cutAtSemicolon: false }
  let [at, depth, size] = [start, 0, 0]
  while (at < text.length) {
    const from = at
    const char = text[at++]
    if (char === ' ' || char === '\t') continue
    if (char === '\n' || char === '\r') {
      if (!depth) break
    } else if (char === '(') depth++
    else if (char === ')') {
      if (depth) depth--
      else entry.fault ??= 'the parentheses do not match'
    } else if (char === ';') {
      entry.cutAtSemicolon ||= /[^\s"()]/.test(text[from - 1] ?? ' ')
      const end = text.indexOf('\n', at)
      at = end < 0 ? text.length : end
    } else {
      at = char === '"' ? findStop(text, at, STRING_STOP) : findStop(text, from, WORD_STOP)
      if (char === '"' && text[at] === '"') at++
      else if (char === '"') entry.fault ??= 'a quote is not closed'
      size += at - from
      if (size <= MAX_ENTRY) entry.words.push(text.slice(from, at))
      else entry.fault ??= `it is longer than ${MAX_ENTRY} characters`
    }
  }
  if (depth) entry.fault ??= 'a parenthesis is not closed'
  entry.source = text.slice(start, at)
  return [entry, at]
}

export function* entriesOf(given: string): Generator<Entry> {
  const text = given.includes('\n') ? given : given.replaceAll('\r', '\n')
  for (let at = 0, line = 1; at < text.length; ) {
    const [entry, next] = scanEntry(text, at, line)
    if (entry.words.length || entry.fault) yield entry
    const { source } = entry
    for (let end = source.indexOf('\n'); end >= 0; end = source.indexOf('\n', end + 1)) line++
    at = next
  }
}

export const unquoted = (word: string): string => (word[0] === '"' ? word.slice(1, -1) : word)

/** The bytes that text stands for, one character each, as an answer from DNS has them. */
const bytesOf = (text: string): string =>
  /^[ -[\]-~]*$/.test(text)
    ? text
    : Buffer.from(text)
        .toString('latin1')
        .replace(/\\(\d{3}|.?)/gs, (_, escaped: string) => {
          if (!escaped) badEntry('an escape is not closed')
          if (+escaped > 255) badEntry(`\\${escaped} is not a byte`)
          return escaped.length === 3 ? String.fromCharCode(+escaped) : escaped
        })

/** In lower case, and with one spelling for each unusual byte, so that a dot only ever parts two labels. */
const plainLabel = (bytes: string): string =>
  bytes.replace(/[^!-~]|[.\\]/g, (char) => `\\${`${char.charCodeAt(0)}`.padStart(3, '0')}`).toLowerCase()

/** The name that a word stands for under `origin`, with no final dot. The root is empty. */
export const readName = (word: string, origin: string): string => {
  const text = unquoted(word)
  if (text === '@') return origin
  if (text === '.') return ''
  if (text.length > 1024) badEntry(`${quote(text)} is too long for a DNS name`)
  const name = /^[\w*.-]*$/.test(text)
    ? text.toLowerCase()
    : text.replace(/(?:[^.\\]|\\.?)+/gs, (label) => plainLabel(bytesOf(label)))
  if (/^$|^\.|\.\./.test(name)) badEntry(`${quote(text)} is not a DNS name`)
  if (name.endsWith('.')) return name.slice(0, -1)
  return origin ? `${name}.${origin}` : name
}

/** The strings or labels of data in the form `\# LENGTH HEX`, or nothing if it has another form. */
const genericParts = ([mark, length = '', ...rest]: string[]): string[] | undefined => {
  if (mark !== '\\#' || !/^\d+$/.test(length)) return undefined
  const hex = rest.join('')
  if (/[^\da-f]/i.test(hex) || hex.length !== 2 * +length) badEntry(`expected ${+length} bytes in hex`)
  const data = Buffer.from(hex, 'hex')
  const parts = []
  for (let at = 0; at < data.length; ) {
    const end = at + 1 + data.readUInt8(at)
    if (end > data.length) badEntry('its data in hex is cut short')
    parts.push(data.toString('latin1', at + 1, end))
    at = end
  }
  return parts
}

/** The text of a TXT record, with its strings joined. */
export const readTxt = (data: string[]): string =>
  (genericParts(data) ?? data.map((word) => bytesOf(unquoted(word)))).join('')

/** Where a CNAME or a DNAME leads. */
export const readTarget = (data: string[], nameOf: (word: string) => string): string => {
  const labels = genericParts(data)
  if (labels) return labels.filter(Boolean).map(plainLabel).join('.')
  return data.length === 1 ? nameOf(data[0] as string) : badEntry('an alias leads to one name')
}

const TYPE_NAMES: Record<number, string> = { 2: 'NS', 5: 'CNAME', 6: 'SOA', 16: 'TXT', 39: 'DNAME' }

/** Splits what follows a record's name. Its TTL and class say nothing that a file's reader needs. */
export const typeAndData = (words: string[]): { type: string; data: string[] } => {
  const at = words.findIndex((word) => !/^(IN|CLASS\d+|RESERVED0|\d[\dsmhdw]*)$/i.test(word))
  const type = words[at]?.toUpperCase() ?? ''
  const data = words.slice(at + 1)
  if (!/^[A-Z][A-Z\d-]*$/.test(type) || !(data.length || type === 'APL'))
    badEntry('expected a line like: sensor-1._saip.acme.example. 300 IN TXT "v=saip1; pk=..."')
  return { type: (type.startsWith('TYPE') && TYPE_NAMES[+type.slice(4)]) || type, data }
}
