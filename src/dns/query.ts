import { randomInt } from 'node:crypto'
import dns from 'node:dns'
import packet, { type Answer, type DecodedPacket, type TxtAnswer } from 'dns-packet'
import { saipError } from '../core/signing/error.js'
import { foldCase } from '../core/signing/match.js'
import { type Endpoint, readEndpoint, showEndpoint } from '../system/endpoint.js'
import { badOption, codeOf, countOption, messageOf } from '../system/errors.js'
import { overTcp, overUdp } from './exchange.js'
import { plainName, type RecordAnswer } from './source.js'
import { HEADER_SIZE, rcodeName } from './wire.js'

export interface TxtResult extends RecordAnswer {
  /** For how many seconds the answer holds: the least TTL of all that led to it. */
  ttl: number
}

export interface QueryOptions {
  servers: Endpoint[]
  /** For one message to one server. */
  timeoutMs: number
}

export interface DnsOptions {
  /** Resolvers, as `IP` or `IP:PORT`, tried in order. The default is the system's. */
  servers?: string[]
  /** How long to wait for one reply. The default is 2,000. */
  timeoutMs?: number
}

/** Checks the options now, and returns what gives them for each query, since the system's resolvers can change. */
export const queryOptions = (options: DnsOptions): (() => QueryOptions) => {
  if (options.servers && !(Array.isArray(options.servers) && options.servers.length)) {
    badOption('servers must be a list of at least one address. Leave it out to use those of the system')
  }
  const toEndpoints = (servers: string[]) => servers.map((server) => readEndpoint(server, 53))
  const chosen = options.servers && toEndpoints(options.servers)
  const timeoutMs = countOption('timeoutMs', options.timeoutMs, 2000)
  return () => ({ servers: chosen ?? toEndpoints(dns.getServers()), timeoutMs })
}

const MAX_CNAMES = 8
/** Each server is tried this often, since a datagram can get lost. */
const ROUNDS = 2
/** No message starts after this many time-outs' worth of time, however many servers and CNAMEs there are. */
const MAX_TIMEOUTS = 4
/** Small enough that no path fragments it. */
const UDP_SIZE = 1232
const NXDOMAIN = 3

/** Setting AD asks the resolver to say whether it validated the answer (RFC 6840, 5.7). */
const txtQuery = (name: string): Buffer =>
  packet.encode({
    type: 'query',
    id: randomInt(65536),
    flags: packet.RECURSION_DESIRED | packet.AUTHENTIC_DATA,
    questions: [{ type: 'TXT', name }],
    additionals: [{ type: 'OPT', name: '.', udpPayloadSize: UDP_SIZE } as Answer],
  })

/** Works on raw bytes, since a truncated reply may not decode. */
const isReplyTo = (query: Buffer, reply: Buffer): boolean => {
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

const isTruncated = (reply: Buffer): boolean => !!(reply.readUInt16BE(2) & packet.TRUNCATED_RESPONSE)

const rcodeOf = (reply: DecodedPacket): number => (reply.flags ?? 0) & 15

const askServer = async (server: Endpoint, name: string, timeoutMs: number): Promise<DecodedPacket> => {
  const query = txtQuery(name)
  const belongs = (reply: Buffer): boolean => isReplyTo(query, reply)
  let bytes = await overUdp(server, query, belongs, timeoutMs)
  if (isTruncated(bytes)) bytes = await overTcp(server, query, belongs, timeoutMs)
  if (isTruncated(bytes)) throw new Error('the reply was truncated even over TCP')

  const reply = packet.decode(bytes)
  const rcode = rcodeOf(reply)
  if (rcode && rcode !== NXDOMAIN) throw new Error(`it answered ${rcodeName(rcode)}`)
  // An empty answer from a server that neither holds the zone nor recurses says nothing about the name.
  if (
    !rcode &&
    !reply.answers?.length &&
    !reply.flag_aa &&
    !reply.authorities?.some((a) => a.type === 'SOA')
  ) {
    if (!reply.flag_ra || reply.authorities?.length) throw new Error('it only referred to other servers')
  }
  return reply
}

const unavailable = (name: string, why: string): Error =>
  saipError('SAIP_DNS_UNAVAILABLE', `DNS gave no answer for ${name}: ${why}`)

const ask = async (name: string, options: QueryOptions, deadline: number): Promise<DecodedPacket> => {
  let why = 'no DNS server is configured'
  for (let round = 0; round < ROUNDS; round++) {
    for (const server of options.servers) {
      if (performance.now() > deadline) throw unavailable(name, 'the look-up took too long')
      try {
        return await askServer(server, name, options.timeoutMs)
      } catch (error) {
        why = `${showEndpoint(server)} failed (${codeOf(error) ?? messageOf(error)})`
      }
    }
  }
  throw unavailable(name, why)
}

/** A TTL with its top bit set means zero (RFC 2181, 8). */
const ttlOf = ({ ttl = 0 }: { ttl?: number }): number => (ttl < 2 ** 31 ? ttl : 0)

/** Latin-1 keeps every byte as it is, for the record's reader to judge. */
const textOf = (answer: TxtAnswer): string => Buffer.concat(answer.data as Buffer[]).toString('latin1')

/** Asks for the TXT records at a name, following CNAMEs. Throws if no server gives a clear answer. */
export const queryTxt = async (start: string, options: QueryOptions): Promise<TxtResult> => {
  const deadline = performance.now() + MAX_TIMEOUTS * options.timeoutMs
  let name = plainName(start)
  let ttl = Number.POSITIVE_INFINITY
  let dnssec = true
  let cnames = 0
  for (;;) {
    const asked = name
    const reply = await ask(name, options, deadline)
    dnssec &&= reply.flag_ad
    // Only records on the chain from our own question count; a server may send anything beside them.
    const here = (): Answer[] =>
      (reply.answers ?? []).filter((a) => a.type !== 'OPT' && a.class === 'IN' && plainName(a.name) === name)
    for (let alias = here().find((a) => a.type === 'CNAME'); alias?.type === 'CNAME'; ) {
      if (++cnames > MAX_CNAMES) throw unavailable(start, `it leads through more than ${MAX_CNAMES} CNAMEs`)
      name = plainName(alias.data)
      if (!/^[!-~]{1,253}$/.test(name)) throw unavailable(start, 'its CNAME does not lead to a usable name')
      ttl = Math.min(ttl, ttlOf(alias))
      alias = here().find((a) => a.type === 'CNAME')
    }

    const found = rcodeOf(reply) === NXDOMAIN ? [] : here().filter((a) => a.type === 'TXT')
    if (found.length) return { records: found.map(textOf), dnssec, ttl: Math.min(ttl, ...found.map(ttlOf)) }
    const soa = reply.authorities?.find((a) => a.type === 'SOA')
    if (soa?.type === 'SOA')
      return { records: [], dnssec, ttl: Math.min(ttl, ttlOf(soa), soa.data.minimum ?? 0) }
    if (name === asked || rcodeOf(reply) === NXDOMAIN) return { records: [], dnssec, ttl }
    // The server left the chain unfinished, as an authoritative one does at the edge of its zone.
  }
}
