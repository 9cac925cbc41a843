// JSON that someone else wrote. Two readers must never take one text for two values, so this takes I-JSON (RFC 7493) alone.

import { isUtf8 } from 'node:buffer'
import canonicalize from 'canonicalize'
import { type SaipError, saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'
import { endOfString } from '../system/json.js'

export interface JsonLimits {
  /** Starts a sentence, such as "The policy". */
  what: string
  code: SaipError['code']
  /** The default is 16 MiB. */
  maxBytes?: number
  /** The default is 64. */
  maxDepth?: number
}

const MAX_BYTES = 16 * 2 ** 20
const MAX_DEPTH = 64
const LONE_SURROGATE = /\p{Surrogate}/u

const stringIn = (literal: string): string =>
  literal.includes('\\') ? JSON.parse(literal) : literal.slice(1, -1)

/** What `JSON.parse` lets through in valid JSON, and where. */
const faultIn = (text: string, maxDepth: number): { fault: string; at: number } | undefined => {
  /** For each open object its keys so far, and nothing for an array. */
  const open: (Set<string> | undefined)[] = []
  let keyIsNext = false
  for (let at = 0; at < text.length; at++) {
    const char = text[at]
    if (char === '{' || char === '[') {
      if (open.push(char === '{' ? new Set() : undefined) > maxDepth)
        return { fault: `is nested more than ${maxDepth} deep. Check that it is the right file`, at }
      keyIsNext = true
    } else if (char === '}' || char === ']') open.pop()
    else if (char === ',') keyIsNext = true
    else if (char === '"') {
      const end = endOfString(text, at)
      const [value, keys] = [stringIn(text.slice(at, end + 1)), keyIsNext ? open.at(-1) : undefined]
      if (LONE_SURROGATE.test(value)) return { fault: 'has half a surrogate pair. Remove it', at }
      if (keys?.has(value)) return { fault: `has the key ${quote(value)} twice. Keep one`, at }
      keys?.add(value)
      keyIsNext = false
      at = end
    }
  }
  return undefined
}

const lineAt = (text: string, at: number): number => {
  let line = 1
  for (let i = text.indexOf('\n'); i >= 0 && i < at; i = text.indexOf('\n', i + 1)) line++
  return line
}

export const readJson = (input: string | Uint8Array, limits: JsonLimits): unknown => {
  const { what, code, maxBytes = MAX_BYTES, maxDepth = MAX_DEPTH } = limits
  if (Buffer.byteLength(input) > maxBytes)
    throw saipError(
      'SAIP_TOO_LARGE',
      `${what} is over the limit of ${maxBytes} bytes. Check that it is the right file`,
    )
  if (typeof input !== 'string' && !isUtf8(input))
    throw saipError(code, `${what} is not UTF-8. Save it as that`)
  const text = typeof input === 'string' ? input.replace(/^\ufeff/, '') : new TextDecoder().decode(input)

  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (error) {
    // Node's own message quotes the text, which may be a key that was named by mistake.
    const at = /at position (\d+)(?: \(line \d+ column \d+\))?$/.exec((error as Error).message)?.[1]
    throw saipError(
      code,
      `${what} is not JSON${at ? `, at line ${lineAt(text, Number(at))}` : ''}. Check its commas and quotes, and remove any comment`,
    )
  }
  const found = faultIn(text, maxDepth)
  if (found) throw saipError(code, `${what}, at line ${lineAt(text, found.at)}, ${found.fault}`)
  return value
}

/** RFC 8785. It throws for what that cannot write, such as half a surrogate pair. */
export const canonicalJson = (value: unknown): string => {
  const text = (canonicalize as unknown as (value: unknown) => string | undefined)(value)
  // A whole pair is written as it is, so only half of one is escaped.
  if (text === undefined || /\\ud[89a-f]/.test(text.replaceAll('\\\\', '')))
    throw saipError('SAIP_BAD_INPUT', 'The value has no canonical JSON. Remove any half of a surrogate pair')
  return text
}
