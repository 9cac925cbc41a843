// A query for TXT records, and the reading of its reply. There is no I/O here.

import { randomInt } from 'node:crypto'
import packet, { type Answer, type DecodedPacket, type TxtAnswer } from 'dns-packet'
import { foldCase } from '../core/signing/match.js'
import { MAX_CNAMES, plainName } from './source.js'
import { HEADER_SIZE, rcodeName, rcodeOf } from './wire.js'

/** What a DNSSEC signature shows of a record: that it is the name's own, or that a wildcard made it. */
export type Signed = 'own' | 'wildcard'

export interface Alias {
  from: string
  to: string
  /** The name of the DNAME that made it, if it is no CNAME of its own. */
  dname?: string
  signed?: Signed
}

/** How an answer came about, for whoever must explain it. */
export interface Trace {
  aliases: Alias[]
  /** Of the records, or of the zone that says there are none. Known only if signatures were asked for. */
  signed?: Signed
  /** The zone that says there are no records. */
  zone?: string
  /** It came from the zone's own server, and not from a cache. */
  authoritative?: boolean
}

/** What one reply says. Without `records`, its aliases end at `name`, which must be asked for next. */
export interface Reply extends Trace {
  name: string
  records?: string[]
  ttl: number
  dnssec: boolean
}

/** Small enough that no path fragments it. */
const UDP_SIZE = 1232
const [FORMERR, NXDOMAIN, NOTIMP] = [1, 3, 4]

/** Setting AD asks the resolver to say whether it validated the answer (RFC 6840, 5.7). */
export const txtQuery = (name: string, { edns = true, signatures = false } = {}): Buffer => {
  const flags = signatures ? packet.DNSSEC_OK : 0
  return packet.encode({
    type: 'query',
    id: randomInt(65536),
    flags: packet.RECURSION_DESIRED | packet.AUTHENTIC_DATA,
    questions: [{ type: 'TXT', name }],
    additionals: edns ? [{ type: 'OPT', name: '.', udpPayloadSize: UDP_SIZE, flags } as Answer] : [],
  })
}

const isFailure = (reply: Buffer): boolean => ![0, NXDOMAIN].includes(rcodeOf(reply))

/** How a server from before EDNS answers a query that uses it (RFC 6891, 7). */
export const refusesEdns = (reply: Buffer): boolean => [FORMERR, NOTIMP].includes(rcodeOf(reply))

/** Works on raw bytes, since a truncated reply may not decode. */
export const isReplyTo = (query: Buffer, reply: Buffer): boolean => {
  const end = query.indexOf(0, HEADER_SIZE) + 5
  const question = (message: Buffer): string => foldCase(message.toString('latin1', HEADER_SIZE, end))
  const isResponse =
    reply.length >= HEADER_SIZE &&
    reply.readUInt16BE(0) === query.readUInt16BE(0) &&
    (reply.readUInt8(2) & 0xf8) === 0x80 // a response to a standard query
  if (!isResponse) return false
  // A server that could not read the question cannot repeat it.
  if (!reply.readUInt16BE(4) || reply.length === HEADER_SIZE) return isFailure(reply)
  return reply.readUInt16BE(4) === 1 && question(reply) === question(query)
}

export const isTruncated = (reply: Buffer): boolean => !!(reply.readUInt16BE(2) & packet.TRUNCATED_RESPONSE)

/** A TTL with its top bit set means zero (RFC 2181, 8). */
const ttlOf = ({ ttl = 0 }: { ttl?: number }): number => (ttl < 2 ** 31 ? ttl : 0)

/** Latin-1 keeps every byte as it is, for the record's reader to judge. */
const textOf = (answer: TxtAnswer): string => Buffer.concat(answer.data as Buffer[]).toString('latin1')

/** A signature counts the labels of the name that was signed, and a wildcard has fewer (RFC 4035, 5.3.4). */
const signedAs = (records: Answer[], type: string): Signed | undefined => {
  const signature = records.find((a) => a.type === 'RRSIG' && a.data.typeCovered === type)
  if (signature?.type !== 'RRSIG') return undefined
  return signature.data.labels < signature.name.split('.').filter(Boolean).length ? 'wildcard' : 'own'
}

const dnameAbove = (answers: Answer[], name: string): string | undefined =>
  answers
    .filter((a) => a.type === 'DNAME')
    .map((a) => plainName(a.name))
    .find((owner) => name.endsWith(`.${owner}`))

const follow = (reply: DecodedPacket, asked: string): Reply | string => {
  const { answers = [], authorities = [], additionals = [], flag_ad: dnssec } = reply
  const rcode = (reply.flags ?? 0) & 15
  // The upper bits of the code are in the OPT record, and the lower ones alone may look like success.
  if (additionals.some((a) => a.type === 'OPT' && a.extendedRcode)) return 'it answered with an EDNS error'
  const soa = authorities.find((a) => a.type === 'SOA')
  // An empty answer from a server that neither holds the zone nor recurses says nothing about the name.
  if (!rcode && !answers.length && !reply.flag_aa && !soa && (!reply.flag_ra || authorities.length))
    return 'it only referred to other servers'

  const result: Reply = { name: asked, aliases: [], ttl: Infinity, dnssec, authoritative: reply.flag_aa }
  // Only records on the chain from our own question count; a server may send anything beside them.
  const here = (): Answer[] =>
    answers.filter((a) => a.type !== 'OPT' && a.class === 'IN' && plainName(a.name) === result.name)
  for (
    let alias = here().find((a) => a.type === 'CNAME');
    alias?.type === 'CNAME';
    alias = here().find((a) => a.type === 'CNAME')
  ) {
    const [from, to] = [result.name, plainName(alias.data)]
    result.aliases.push({ from, to, dname: dnameAbove(answers, from), signed: signedAs(here(), 'CNAME') })
    result.name = to
    result.ttl = Math.min(result.ttl, ttlOf(alias))
    if (result.aliases.length > MAX_CNAMES) return result
    if (!/^[!-~]{1,253}$/.test(result.name)) return 'its CNAME does not lead to a usable name'
  }

  const found = rcode === NXDOMAIN ? [] : here().filter((a) => a.type === 'TXT')
  if (found.length) {
    const ttl = Math.min(result.ttl, ...found.map(ttlOf))
    return { ...result, records: found.map(textOf), ttl, signed: signedAs(here(), 'TXT') }
  }
  if (soa?.type === 'SOA') {
    const ttl = Math.min(result.ttl, ttlOf(soa), soa.data.minimum ?? 0)
    return { ...result, records: [], ttl, zone: plainName(soa.name), signed: signedAs(authorities, 'SOA') }
  }
  // An authoritative server leaves a chain unfinished at the edge of its zone.
  return result.aliases.length && rcode !== NXDOMAIN ? result : { ...result, records: [] }
}

/** What the bytes say, or why they say nothing. It never throws. */
export const readReply = (query: Buffer, bytes: Buffer, name: string): Reply | string => {
  if (!isReplyTo(query, bytes) || isTruncated(bytes)) return 'the reply was cut short, or to another question'
  if (isFailure(bytes)) return `it answered ${rcodeName(rcodeOf(bytes))}`
  try {
    return follow(packet.decode(bytes), name)
  } catch {
    return 'the reply is not valid DNS'
  }
}
