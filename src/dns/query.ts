import dns from 'node:dns'
import { saipError } from '../core/signing/error.js'
import { type Endpoint, readEndpoint, showEndpoint } from '../system/endpoint.js'
import { badOption, codeOf, countOption, messageOf } from '../system/errors.js'
import { overTcp, overUdp } from './exchange.js'
import { isReplyTo, isTruncated, MAX_CNAMES, type Reply, readReply, txtQuery } from './reply.js'
import { plainName, type RecordAnswer } from './source.js'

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

/** Each server is tried this often, since a datagram can get lost. */
const ROUNDS = 2
/** No message starts after this many time-outs' worth of time, however many servers and CNAMEs there are. */
const MAX_TIMEOUTS = 4
const askServer = async (server: Endpoint, name: string, timeoutMs: number): Promise<Reply> => {
  const query = txtQuery(name)
  const belongs = (reply: Buffer): boolean => isReplyTo(query, reply)
  let bytes = await overUdp(server, query, belongs, timeoutMs)
  if (isTruncated(bytes)) bytes = await overTcp(server, query, belongs, timeoutMs)
  const reply = readReply(query, bytes, name)
  if (typeof reply === 'string') throw new Error(reply)
  return reply
}

const unavailable = (name: string, why: string): Error =>
  saipError('SAIP_DNS_UNAVAILABLE', `DNS gave no answer for ${name}: ${why}`)

const ask = async (name: string, options: QueryOptions, deadline: number): Promise<Reply> => {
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

/** Asks for the TXT records at a name, following CNAMEs. Throws if no server gives a clear answer. */
export const queryTxt = async (start: string, options: QueryOptions): Promise<TxtResult> => {
  const deadline = performance.now() + MAX_TIMEOUTS * options.timeoutMs
  let name = plainName(start)
  let ttl = Number.POSITIVE_INFINITY
  let dnssec = true
  let cnames = 0
  for (;;) {
    const reply = await ask(name, options, deadline)
    name = reply.name
    ttl = Math.min(ttl, reply.ttl)
    dnssec &&= reply.dnssec
    cnames += reply.cnames
    if (cnames > MAX_CNAMES) throw unavailable(start, `it leads through more than ${MAX_CNAMES} CNAMEs`)
    if (reply.records) return { records: reply.records, dnssec, ttl }
  }
}
