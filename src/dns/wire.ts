// The parts of a DNS message that dns-packet cannot write: class NONE, and what TSIG signs.

import { join, sized, u16, u32 } from '../system/marshal.js'

export const TYPE = { CNAME: 5, SOA: 6, TXT: 16, TSIG: 250 }
export const CLASS = { IN: 1, NONE: 254, ANY: 255 }
export const HEADER_SIZE = 12

const RCODES =
  'NOERROR FORMERR SERVFAIL NXDOMAIN NOTIMP REFUSED YXDOMAIN YXRRSET NXRRSET NOTAUTH NOTZONE'.split(' ')

export const rcodeOf = (reply: Buffer): number => reply.readUInt8(3) & 15

export const rcodeName = (rcode: number): string => RCODES[rcode] ?? `code ${rcode}`

/** Byte strings that each come after a one-byte length, as in a name and in a TXT record. */
export const shortStrings = (parts: readonly (string | Uint8Array)[]): Buffer =>
  Buffer.concat(parts.flatMap((part) => [Buffer.of(part.length), Buffer.from(part)]))

export const nameBytes = (name: string): Buffer => shortStrings([...name.split('.').filter(Boolean), ''])

export const resourceRecord = (
  name: string,
  type: number,
  klass: number,
  ttl = 0,
  data: Uint8Array = Buffer.alloc(0),
): Buffer => join(nameBytes(name), u16(type), u16(klass), u32(ttl), sized(data))

/** The offset after the name that starts at `at`. Throws if the message ends first. */
export const skipName = (message: Buffer, at: number): number => {
  for (let next = at; ; next += 1 + message.readUInt8(next)) {
    const length = message.readUInt8(next)
    if (!length || length >= 0xc0) return next + (length ? 2 : 1)
  }
}
