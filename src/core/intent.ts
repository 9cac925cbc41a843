import { toHex, utf8 } from './bytes.js'
import { splitParams, type Txt } from './params.js'
import { foldCase, type Glob, normalise, type PathRules } from './signing/match.js'
import type { Sha256 } from './signing/platform.js'
import { quote } from './text.js'

/** A letter of intent (ALOI): what an agent declares that it will do. */
export interface Intent {
  /** `aloi`: `crawl`, `backup`, `monitor`, `api`, `smtp`, `iot` or `sync`. */
  purpose?: string
  /** Patterns of the paths that it will request. Absent means all. */
  scope?: string[]
  /** Patterns of the paths that it will never request. */
  exclude?: string[]
  /** Such as `10/min`. */
  rate?: string
  userAgent?: string
  /** Unix seconds. */
  expires?: number
}

/** Every `aloi` parameter of a record, known or not, sorted by name. Nothing if there is none. */
export const canonicalAloi = (txt: Txt): string | undefined =>
  splitParams(txt)
    .filter(([name]) => /^aloi(-|$)/.test(name))
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map((param) => param.join('='))
    .join(';') || undefined

export const aloiHash = (txt: Txt, sha256: Sha256): string | undefined => {
  const canonical = canonicalAloi(txt)
  return canonical && toHex(sha256(utf8(canonical)))
}

/** In one list. Each costs a pass over the path, and a stranger can publish a record. */
export const MAX_PATTERNS = 64

/** Splitting comes before decoding, so `%2A` is a plain star. */
const scopeGlob = (pattern: string): Glob => pattern.split(/\*+/).map(normalise)

/** An exclusion of `/a` becomes `/a/*`, and `checkPath` adds a slash to the path to meet it. */
const exclusionGlob = (pattern: string): Glob => {
  const pieces = scopeGlob(pattern).map(foldCase)
  const last = pieces.pop() as string
  return [...pieces, last.endsWith('/') ? last : `${last}/`, '']
}

/** Compiles an intent's patterns for `checkPath`. */
export const pathRules = (intent: Pick<Intent, 'scope' | 'exclude'>): PathRules => ({
  scope: intent.scope?.map(scopeGlob),
  exclude: intent.exclude?.map(exclusionGlob),
})

const UNIT_SECONDS: Record<string, number> = { sec: 1, min: 60, hour: 3600, day: 86400 }

export interface Rate {
  count: number
  unit: string
  seconds: number
}

export const readRate = (text: string): Rate | undefined => {
  const [, count = '', unit = ''] = /^(\d{1,12})\/(sec|min|hour|day)$/.exec(text) ?? []
  return +count >= 1 ? { count: +count, unit, seconds: UNIT_SECONDS[unit] as number } : undefined
}

export const neverMatches = (pattern: string): boolean => !/^[/*][^?]*$/.test(pattern)

/** What to tell someone who typed a scope with a pattern that no path can match. */
export const scopeFault = (scope: readonly string[] = []): string | undefined => {
  const useless = scope.find(neverMatches)
  return (
    useless &&
    `The scope ${quote(useless)} can match no path: start it with "/" or "*", and leave out any query`
  )
}
