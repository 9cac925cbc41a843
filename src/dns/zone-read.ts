// Reads a zone file. Most of one is other people's business, so only a line that may be ours can be an error.

import { saipError } from '../core/signing/error.js'
import { printable, quote } from '../core/text.js'
import { codeOf, messageOf } from '../system/errors.js'
import { nameIn, type Zone } from './zone.js'
import { readGenerate } from './zone-generate.js'
import {
  badEntry,
  type Entry,
  entriesOf,
  readName,
  readTarget,
  readTxt,
  typeAndData,
  unquoted,
} from './zone-syntax.js'

export interface ZoneText {
  text: string
  /** Absent for text that came from no file. */
  path?: string
}

export interface ReadOptions {
  /** The zone's name, as `readName` gives it. */
  origin?: string
  /** Reads the file that an `$INCLUDE` in `from` names. */
  include?: (name: string, from: string) => ZoneText
}

const MAX_DEPTH = 16
/** Of lines made by `$GENERATE`: so many characters for ours, and as many again for the others. */
const MAX_GENERATED = 16 * 2 ** 20
/** Stands for the origin while none is known. No name that was read has a space. */
const UNKNOWN = ' '

/** Where the reader is in one file. An included file starts with a copy. */
interface Place {
  path?: string
  depth: number
  origin: string
  owner?: string
}

const isOurName = (name = ''): boolean => /(^|\.)_saip(\.|$)/.test(name)

/** An open parenthesis swallows the lines after it, so those count too. */
const mayBeOurs = ({ source, words, fault, cutAtSemicolon }: Entry, owner?: string): boolean =>
  isOurName(owner) || /_saip\b|saip1|\n\$/i.test(fault || cutAtSemicolon ? source : words.join(' '))

/** BIND takes these, and serves a record that no verifier can use. */
const checkQuoting = ({ source, cutAtSemicolon }: Entry, data: string[]): void => {
  if (!/v=saip1/i.test(source)) return
  if (data.some((word) => /^"?[“”]/.test(word))) badEntry('it has curly quotes; use straight ones')
  if (cutAtSemicolon) badEntry('a ";" outside quotes cuts the record short; put its text in quotes')
}

const needsOrigin = (name: string): never =>
  badEntry(
    `${quote(name.slice(0, -2) || '@')} is relative; add $ORIGIN, or give the zone's name with --zone-origin`,
  )

class ZoneReader {
  readonly zone: Zone = new Map()
  readonly #options: ReadOptions
  readonly #generated = { ours: 0, others: 0 }
  /** The name of the first SOA record, which is the zone's. */
  #apex: string | undefined
  #records = 0
  #firstFault: string | undefined

  constructor(file: ZoneText, options: ReadOptions) {
    this.#options = options
    this.#readFile(file, { depth: 0, origin: options.origin ?? UNKNOWN })
    // With no good line at all it is some other kind of file, and must not pass for an empty zone.
    if (!this.#records && this.#firstFault) badEntry(this.#firstFault)
  }

  #readFile({ text, path }: ZoneText, from: Place): void {
    const place = { ...from, path }
    for (const entry of entriesOf(text)) {
      const isDirective = /^"?\$/.test(entry.words[0] ?? '')
      if (!isDirective) this.#readRecord(entry, place)
      else {
        const included = this.#at(entry, place, () => this.#readDirective(entry, place))
        if (included) this.#readFile(included.file, included.place)
      }
    }
  }

  #where({ line }: Entry, { path }: Place): string {
    return `Line ${line} of ${path === undefined ? 'the zone' : printable(path)}`
  }

  /** Adds the file and the line to whatever `step` throws. */
  #at<T>(entry: Entry, place: Place, step: () => T): T {
    try {
      return step()
    } catch (error) {
      if (error instanceof Error) error.message = `${this.#where(entry, place)}: ${error.message}`
      throw error
    }
  }

  #name(word: string, origin: string): string {
    const name = readName(word, origin)
    if (!name.endsWith(UNKNOWN)) return name
    const [relative, apex] = [name.slice(0, -2), this.#apex]
    // Without an origin, a name that is plainly whole is taken as whole.
    const domain = origin === UNKNOWN ? /(?:^|\.)_saip\.(.+)/.exec(relative)?.[1] : undefined
    if (apex === undefined) return domain ? relative : name
    if (apex.endsWith(UNKNOWN)) return domain?.includes('.') ? relative : name
    return domain && `.${domain}`.endsWith(`.${apex}`) ? relative : name.slice(0, -1) + apex
  }

  /** Returns the file to read next, if it is an `$INCLUDE`. */
  #readDirective(entry: Entry, place: Place): { file: ZoneText; place: Place } | undefined {
    const [first = '', argument, origin] = entry.words
    const directive = unquoted(first).toUpperCase()
    if (directive === '$TTL' || directive === '$DATE') {
      if (entry.fault && mayBeOurs(entry)) badEntry(entry.fault)
    } else if (directive === '$GENERATE') this.#generate(entry, place)
    else if (entry.fault) badEntry(entry.fault)
    else if (directive !== '$ORIGIN' && directive !== '$INCLUDE')
      badEntry(`${quote(first)} is not $ORIGIN, $TTL, $INCLUDE or $GENERATE`)
    else if (argument === undefined) badEntry(`${directive} needs a name after it`)
    else if (directive === '$ORIGIN') place.origin = this.#name(argument, place.origin)
    else {
      const { include } = this.#options
      if (!include || place.path === undefined) return badEntry('$INCLUDE works only in a file')
      if (place.depth >= MAX_DEPTH)
        badEntry(`$INCLUDE goes more than ${MAX_DEPTH} files deep; check that no file includes itself`)
      const inner = origin === undefined ? place.origin : this.#name(origin, place.origin)
      const file = include(unquoted(argument), place.path)
      return { file, place: { ...place, origin: inner, depth: place.depth + 1 } }
    }
    return undefined
  }

  #generate(entry: Entry, place: Place): void {
    const ours = mayBeOurs(entry, entry.words[2]?.endsWith('.') ? undefined : place.origin)
    try {
      if (entry.fault) badEntry(entry.fault)
      const { size, lines } = readGenerate(entry.words.slice(1))
      const whose = ours ? 'ours' : 'others'
      if (this.#generated[whose] + size > MAX_GENERATED)
        badEntry(`$GENERATE makes more than ${MAX_GENERATED} characters; write the records out`)
      this.#generated[whose] += size
      for (const line of lines()) {
        for (const made of entriesOf(line))
          this.#addRecord(made, this.#name(made.words.shift() ?? '', place.origin), place.origin)
      }
    } catch (error) {
      if (ours || codeOf(error) !== 'SAIP_BAD_ZONE') throw error
    }
  }

  #readRecord(entry: Entry, place: Place): void {
    const [first = ''] = entry.words
    // A line that was indented by accident still names its owner, and no TTL, class or type has a dot.
    const hasName = !entry.inherits || first.includes('.')
    if (hasName) place.owner = undefined
    try {
      if (hasName) place.owner = this.#name(first, place.origin)
      const owner = place.owner ?? badEntry('it starts with a blank, and follows no name')
      this.#addRecord({ ...entry, words: entry.words.slice(hasName ? 1 : 0) }, owner, place.origin)
    } catch (error) {
      if (codeOf(error) !== 'SAIP_BAD_ZONE') throw error
      const fault = `${this.#where(entry, place)}: ${entry.fault ?? messageOf(error)}`
      if (mayBeOurs(entry, place.owner)) badEntry(fault)
      this.#firstFault ??= fault
      if (place.owner !== undefined) nameIn(this.zone, place.owner).fault ??= fault
    }
  }

  /** The entry's words start after its name. */
  #addRecord(entry: Entry, owner: string, origin: string): void {
    if (entry.fault) badEntry(entry.fault)
    const { type, data } = typeAndData(entry.words)
    const held = nameIn(this.zone, owner)
    this.#records++
    if (type === 'SOA') {
      held.soa = true
      this.#apex ??= owner
    } else if (type === 'NS') held.ns = true
    else if (type === 'TXT') {
      checkQuoting(entry, data)
      const text = readTxt(data)
      if (owner.endsWith(UNKNOWN)) needsOrigin(owner)
      held.txt ??= []
      held.txt.push(text)
    } else if (type === 'CNAME' || type === 'DNAME') {
      const target = readTarget(data, (word) => this.#name(word, origin))
      for (const name of [owner, target]) if (name.endsWith(UNKNOWN)) needsOrigin(name)
      const field = type === 'CNAME' ? 'cname' : 'dname'
      if ((held[field] ?? target) !== target) badEntry(`${quote(owner)} has two ${type}s; keep one`)
      held[field] = target
    }
    if (held.txt && held.cname !== undefined) badEntry(`${quote(owner)} has a CNAME and a TXT; keep one`)
  }
}

export const loadZone = (file: ZoneText, options: ReadOptions = {}): Zone =>
  new ZoneReader(file, options).zone

/** The TXT records of a zone's text, by the name at which each is written. */
export const readZone = (text: string): Record<string, string[]> => {
  const records: Record<string, string[]> = Object.create(null)
  for (const [name, { txt }] of loadZone({ text })) if (txt) records[name] = txt
  return records
}

/** The text of a record that was pasted with its quotes, or as a zone line. Other text is returned as it is. */
export const unquoteTxt = (text: string): string => {
  const quoted = /^(?:[^"=]*\sTXT)?\s*(".*)$/is.exec(text)?.[1]
  if (!quoted) return text
  const entries = [...entriesOf(quoted)]
  const fault = entries.find((entry) => entry.fault)?.fault
  if (fault) throw saipError('SAIP_BAD_ZONE', `In the record's text, ${fault}`)
  return readTxt(entries.flatMap((entry) => entry.words))
}
