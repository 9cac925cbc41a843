import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'
import { plainName } from './source.js'

/** One entry of a zone file (RFC 1035, 5.1), which parentheses may spread over several lines. */
interface Entry {
  line: number
  /** It starts with a blank, so it belongs to the name before. */
  inherits: boolean
  words: string[]
  /** A comment follows a word with no space or quote between. */
  cutAtSemicolon: boolean
}

const bad = (line: number, why: string): never => {
  throw saipError('SAIP_BAD_ZONE', `Line ${line} of the zone: ${why}`)
}

const MAX_LINE = 65536

/** A comment, a quoted string, a parenthesis, a word, or a stray quote or backslash. */
const TOKEN = /;.*|"(?:[^"\\]|\\.)*"|[()]|(?:[^ \t;()"\\]|\\.)+|["\\]/gs

function* entriesOf(text: string): Generator<Entry> {
  let entry: Entry | undefined
  let open = false
  for (const [index, line] of text.split(/\r\n?|\n/).entries()) {
    if (line.length > MAX_LINE) bad(index + 1, `it is longer than ${MAX_LINE} characters`)
    entry ??= { line: index + 1, inherits: /^[ \t]/.test(line), words: [], cutAtSemicolon: false }
    for (const { 0: token, index: at } of line.matchAll(TOKEN)) {
      if (token === '"' || token === '\\') bad(index + 1, 'a quote or an escape is not closed')
      if (token === '(' || token === ')') {
        if (open === (token === '(')) bad(index + 1, 'the parentheses do not match')
        open = !open
      } else if (token[0] !== ';') entry.words.push(token)
      else entry.cutAtSemicolon ||= /[^ \t")]/.test(line[at - 1] ?? ' ')
    }
    if (open) continue
    if (entry.words.length) yield entry
    entry = undefined
  }
  if (entry) bad(entry.line, 'a parenthesis is not closed')
}

const unescapeString = (word: string): string =>
  (word[0] === '"' ? word.slice(1, -1) : word).replace(/\\(?:(\d{3})|(.))/gs, (_, decimal, char) =>
    decimal ? String.fromCharCode(+decimal) : char,
  )

/** Joins the strings of a TXT record as a zone file, or `dig`, writes them. */
const txtOf = (words: string[]): string => words.map(unescapeString).join('')

/** The text of a record that was pasted with its quotes, or as a zone line. Other text is returned as it is. */
export const unquoteTxt = (text: string): string => {
  const quoted = /^(?:[^"=]*\sTXT)?\s*(".*)$/is.exec(text)?.[1]
  return quoted ? txtOf([...entriesOf(quoted)].flatMap((entry) => entry.words)) : text
}

/** The TXT records of a zone file, by name. Other types are passed over; nothing is guessed. */
export const readZone = (text: string): Record<string, string[]> => {
  const records: Record<string, string[]> = Object.create(null)
  let origin: string | undefined
  let owner: string | undefined
  const absolute = (name: string, line: number): string => {
    if (!/^[!-~]+$/.test(name) || name[0] === '"') bad(line, `${quote(name)} is not a DNS name`)
    // Without an origin, a name that is plainly whole is taken as whole.
    if (name.endsWith('.') || (origin === undefined && /_saip\./i.test(name))) return plainName(name)
    if (origin === undefined) return bad(line, `${quote(name)} is relative; add $ORIGIN, or write it in full`)
    return name === '@' ? origin : plainName(`${name}.${origin}`)
  }

  for (const { line, inherits, words, cutAtSemicolon } of entriesOf(text)) {
    const [first = '', argument = ''] = words
    if (first[0] === '$') {
      if (/^\$ORIGIN$/i.test(first)) origin = absolute(argument, line)
      else if (!/^\$TTL$/i.test(first))
        bad(line, `${quote(first)} is not supported; put the records in one file`)
      continue
    }
    // A line that was indented by accident still names its owner, and no TTL, class or type has a dot.
    if (!inherits || first.includes('.')) {
      words.shift()
      owner = origin === undefined ? first : `${absolute(first, line)}.`
    }
    while (/^(IN|\d[\dsmhdw]*)$/i.test(words[0] ?? '')) words.shift()
    const type = words.shift() ?? ''
    if (!/^[a-z][a-z\d-]*$/i.test(type) || !words.length || owner === undefined) {
      return bad(line, 'expected a line like: sensor-1._saip.acme.example. 300 IN TXT "v=saip1; pk=..."')
    }
    if (type.toUpperCase() !== 'TXT') continue
    if (words.some((word) => /^["“”]?[“”]/.test(word))) bad(line, 'it has curly quotes; use straight ones')
    if (cutAtSemicolon) bad(line, 'a ";" outside quotes cuts the record short; put its text in quotes')
    const name = absolute(owner, line)
    records[name] ??= []
    records[name].push(txtOf(words))
  }
  return records
}
