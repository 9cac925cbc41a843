import { txtStrings } from '../core/record-write.js'
import { badOption } from '../system/errors.js'

export const DEFAULT_TTL = 300

export const ttlOption = (ttl: number | undefined): number | undefined =>
  ttl === undefined || (Number.isInteger(ttl) && ttl >= 0 && ttl < 2 ** 31)
    ? ttl
    : badOption('The TTL must be whole seconds, below 2147483648')

/** A record's text as quoted strings. It is cut before it is escaped, since the limit is on bytes in DNS. */
export const quotedTxt = (text: string): string =>
  txtStrings(text)
    .map((part) => `"${part.replace(/["\\]/g, '\\$&')}"`)
    .join(' ')

export const zoneLine = (name: string, text: string, ttl = DEFAULT_TTL): string =>
  `${name}. ${ttlOption(ttl)} IN TXT ${quotedTxt(text)}`
