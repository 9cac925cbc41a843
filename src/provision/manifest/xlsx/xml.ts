import { StringDecoder } from 'node:string_decoder'
import { Parser } from 'saxen'
import { damaged, tooLarge, type Zip } from './zip.js'

/** The most between one tag and the next. The parser holds all of that. */
const MAX_TOKEN = 2 ** 20
const MAX_DEPTH = 64

/** An attribute of the open element, by its name without a prefix. */
export type Attribute = (name: string) => string | undefined

export interface XmlListener {
  open?(name: string, attribute: Attribute): void
  close?(name: string): void
  text?(text: string): void
  /** Asked after each piece. */
  hasEnough?(): boolean
}

const withoutPrefix = (name: string): string => name.slice(name.indexOf(':') + 1)

/** Reads one part of a workbook, a piece at a time. No entity that a document declares is expanded. */
export const readXml = async (zip: Zip, part: string, listener: XmlListener): Promise<void> => {
  const parser = new Parser()
  let depth = 0
  let sinceTag = 0
  parser.on('error', damaged)
  parser.on('openTag', (name, attributes, decode) => {
    sinceTag = 0
    if (++depth > MAX_DEPTH) damaged()
    listener.open?.(withoutPrefix(name), (wanted) => {
      const all = attributes()
      if (all[wanted] !== undefined) return decode(all[wanted])
      for (const key in all) if (withoutPrefix(key) === wanted) return decode(all[key] as string)
      return undefined
    })
  })
  parser.on('closeTag', (name) => {
    depth--
    listener.close?.(withoutPrefix(name))
  })
  parser.on('text', (text, decode) => listener.text?.(decode(text)))
  parser.on('cdata', (text) => listener.text?.(text))

  const decoder = new StringDecoder()
  for await (const piece of zip.unpack(part)) {
    sinceTag += piece.length
    if (sinceTag > MAX_TOKEN) tooLarge('has a cell or a tag of over 1 MiB')
    parser.write(decoder.write(piece))
    if (listener.hasEnough?.()) return
  }
  parser.end()
  if (depth) damaged()
}

/** Gathers the text of a cell or a shared string, which may come in runs. A phonetic guide is no part of it. */
export const textGatherer = () => {
  let gathered: string | undefined
  let inText = false
  let inGuide = false
  return {
    open(name: string): void {
      if (name === 'rPh') inGuide = true
      inText = !inGuide && (name === 't' || name === 'v')
      if (inText) gathered ??= ''
    },
    close(name: string): void {
      if (name === 'rPh') inGuide = false
      inText = false
    },
    text(text: string): void {
      if (inText) gathered += text
      if (gathered && gathered.length > MAX_TOKEN) tooLarge('has a cell or a tag of over 1 MiB')
    },
    /** All since it was last called. A control character is stored as `_x000D_`. */
    take(): string | undefined {
      const text = gathered
      gathered = undefined
      if (!text?.includes('_x')) return text
      return text.replace(/_x([\da-fA-F]{4})_/g, (_, code) => String.fromCharCode(parseInt(code, 16)))
    },
  }
}
