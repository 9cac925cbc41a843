// A query for TXT records, and the reading of its reply. There is no I/O here.

import { randomInt } from 'node:crypto'
import packet, { type Answer, type DecodedPacket, type TxtAnswer } from 'dns-packet'
import { foldCase } from '../core/signing/match.js'
import { plainName } from './source.js'
import { HEADER_SIZE, rcodeName } from './wire.js'

/** What one reply says. Without `records`, its CNAMEs end at `name`, which must be asked for next. */
export interface Reply {
  name: string
  records?: string[]
  cnames: number
  ttl: number
  dnssec: boolean
}

export const MAX_CNAMES = 8
/** Small enough that no path fragments it. */
const UDP_SIZE = 1232
const NXDOMAIN = 3

/** Setting AD asks the resolver to say whether it validated the answer (RFC 6840, 5.7). */
export const txtQuery = (name: string): Buffer =>
  packet.encode({
    type: 'query',
    id: randomInt(65536),
    flags: packet.RECURSION_DESIRED | packet.AUTHENTIC_DATA,
    questions: [{ type: 'TXT', name }],
    additionals: [{ type: 'OPT', name: '.', udpPayloadSize: UDP_SIZE } as Answer],
  })

/** Works on raw bytes, since a truncated reply may not decode. */
export const isReplyTo = (query: Buffer, reply: Buffer): boolean => {
  const end = query.indexOf(0, HEADER_SIZE) + 5
  const question = (message: Buffer): string => foldCase(message.toString('latin1', HEADER_SIZE, end))
  return (
    reply.length >= end &&
    reply.readUInt16BE(0) === query.readUInt16BE(0) &&
    (reply.readUInt8(2) & 0xf8) === 0x80 && // a response to a standard query
    reply.readUInt16BE(4) === 1 &&
    question(reply) === question(query)
  )
}

export const isTruncated = (reply: Buffer): boolean => !!(reply.readUInt16BE(2) & packet.TRUNCATED_RESPONSE)

/** A TTL with its top bit set means zero (RFC 2181, 8). */
const ttlOf = ({ ttl = 0 }: { ttl?: number }): number => (ttl < 2 ** 31 ? ttl : 0)

/** Latin-1 keeps every byte as it is, for the record's reader to judge. */
const textOf = (answer: TxtAnswer): string => Buffer.concat(answer.data as Buffer[]).toString('latin1')

const follow = (reply: DecodedPacket, asked: string): Reply | string => {
  const { answers = [], authorities = [], flag_ad: dnssec } = reply
  const rcode = (reply.flags ?? 0) & 15
  if (rcode && rcode !== NXDOMAIN) return `it answered ${rcodeName(rcode)}`
  const soa = authorities.find((a) => a.type === 'SOA')
  // An empty answer from a server that neither holds the zone nor recurses says nothing about the name.
  if (!rcode && !answers.length && !reply.flag_aa && !soa && (!reply.flag_ra || authorities.length))
    return 'it only referred to other servers'

  const result: Reply = { name: asked, cnames: 0, ttl: Infinity, dnssec }
  // Only records on the chain from our own question count; a server may send anything beside them.
  const here = (): Answer[] =>
    answers.filter((a) => a.type !== 'OPT' && a.class === 'IN' && plainName(a.name) === result.name)
  for (
    let alias = here().find((a) => a.type === 'CNAME');
    alias?.type === 'CNAME';
    alias = here().find((a) => a.type === 'CNAME')
  ) {
    result.name = plainName(alias.data)
    result.ttl = Math.min(result.ttl, ttlOf(alias))
    if (++result.cnames > MAX_CNAMES) return result
    if (!/^[!-~]{1,253}$/.test(result.name)) return 'its CNAME does not lead to a usable name'
  }

  const found = rcode === NXDOMAIN ? [] : here().filter((a) => a.type === 'TXT')
  if (found.length)
    return { ...result, records: found.map(textOf), ttl: Math.min(result.ttl, ...found.map(ttlOf)) }
  if (soa?.type === 'SOA')
    return { ...result, records: [], ttl: Math.min(result.ttl, ttlOf(soa), soa.data.minimum ?? 0) }
  // An authoritative server leaves a chain unfinished at the edge of its zone.
  return result.cnames && rcode !== NXDOMAIN ? result : { ...result, records: [] }
}

/** What the bytes say, or why they say nothing. It never throws. */
export const readReply = (query: Buffer, bytes: Buffer, name: string): Reply | string => {
  if (!isReplyTo(query, bytes) || isTruncated(bytes)) return 'the reply was cut short, or to another question'
  try {
    return follow(packet.decode(bytes), name)
  } catch {
    return 'the reply is not valid DNS'
  }
}
