import { txtStrings } from '../core/record-write.js'

export const DEFAULT_TTL = 300

/** One line of a zone file. The text is cut before it is escaped, since the limit is on bytes in DNS. */
export const zoneLine = (name: string, text: string, ttl = DEFAULT_TTL): string =>
  `${name}. ${ttl} IN TXT ${txtStrings(text)
    .map((part) => `"${part.replace(/["\\]/g, '\\$&')}"`)
    .join(' ')}`
