import { saipError } from '../core/signing/error.js'
import { type Endpoint, readEndpoint, showEndpoint } from '../system/endpoint.js'
import { badOption, codeOf, countOption, messageOf } from '../system/errors.js'
import { overTcp, overUdp } from './exchange.js'
import { firstAnswer, type Silences, type Turn } from './failover.js'
import {
  type Alias,
  isReplyTo,
  isTruncated,
  type Reply,
  readReply,
  refusesEdns,
  type Trace,
  txtQuery,
} from './reply.js'
import { MAX_CNAMES, plainName, type RecordAnswer } from './source.js'
import { systemServers } from './system-servers.js'

export interface TxtResult extends RecordAnswer, Partial<Trace> {
  /** For how many seconds the answer holds: the least TTL of all that led to it. */
  ttl: number
}

export interface QueryOptions {
  servers: Endpoint[]
  /** For one message to one server. */
  timeoutMs: number
  /** What earlier queries learnt of the servers. */
  silences?: Silences
  /** Ask for DNSSEC signatures too, which show a wildcard. */
  signatures?: boolean
}

export interface DnsOptions {
  /** Resolvers, as `IP` or `IP:PORT`, in order of preference. The default is the system's. */
  servers?: string[]
  /** How long to wait for one reply. The default is 2,000. */
  timeoutMs?: number
}

/** Checks the options now, and returns what gives them for each query, since the system's resolvers can change. */
export const queryOptions = (options: DnsOptions): (() => QueryOptions) => {
  if (options.servers && !(Array.isArray(options.servers) && options.servers.length)) {
    badOption('servers must be a list of at least one address. Leave it out to use those of the system')
  }
  const chosen = options.servers?.map((server) => readEndpoint(server, 53))
  const servers = chosen ? () => chosen : systemServers()
  const timeoutMs = countOption('timeoutMs', options.timeoutMs, 2000)
  const silences: Silences = new Map()
  return () => ({ servers: servers(), timeoutMs, silences })
}

/** Each server is tried this often, since a datagram can get lost. */
const ROUNDS = 2
/** No server is asked after this many time-outs' worth of time, however many servers and CNAMEs there are. */
const MAX_TIMEOUTS = 4
/** The share of a time-out after which the next server is asked as well. */
const HEAD_START = 0.1

const askServer = async (
  { server, heard, overtaken }: Turn,
  name: string,
  options: QueryOptions,
): Promise<Reply> => {
  const send = async (edns: boolean): Promise<{ query: Buffer; bytes: Buffer }> => {
    const query = txtQuery(name, { edns, signatures: options.signatures })
    const belongs = (reply: Buffer): boolean => isReplyTo(query, reply)
    let bytes = await overUdp(server, query, belongs, options.timeoutMs, overtaken)
    heard()
    if (isTruncated(bytes)) bytes = await overTcp(server, query, belongs, options.timeoutMs, overtaken)
    return { query, bytes }
  }
  const first = await send(true)
  const { query, bytes } = refusesEdns(first.bytes) ? await send(false) : first
  const reply = readReply(query, bytes, name)
  if (typeof reply === 'string') throw new Error(reply)
  return reply
}

/** The reply, or why there is none. */
const ask = async (name: string, options: QueryOptions, deadline: number): Promise<Reply | string> => {
  const { servers, timeoutMs, silences = new Map() } = options
  if (!servers.length) return 'no DNS server is configured'
  const failures = new Map<string, string>()
  const askInTime = async (turn: Turn): Promise<Reply> => {
    if (performance.now() > deadline) throw new Error('too late')
    return askServer(turn, name, options).catch((error) => {
      failures.set(showEndpoint(turn.server), codeOf(error) ?? messageOf(error))
      throw error
    })
  }
  for (let round = 0; round < ROUNDS; round++) {
    const reply = await firstAnswer(servers, silences, HEAD_START * timeoutMs, askInTime).catch(
      () => undefined,
    )
    if (reply) return reply
  }
  return (
    [...failures].map(([server, why]) => `${server} failed (${why})`).join(', ') ||
    'the look-up took too long'
  )
}

/** The aliases that a look-up had followed when it failed. */
export const aliasesBefore = (error: unknown): Alias[] => (error as { aliases?: Alias[] }).aliases ?? []

/** Asks for the TXT records at a name, following CNAMEs. Throws if no server gives a clear answer. */
export const queryTxt = async (start: string, options: QueryOptions): Promise<TxtResult> => {
  const deadline = performance.now() + MAX_TIMEOUTS * options.timeoutMs
  const aliases: Alias[] = []
  const unavailable = (name: string, why: string): Error =>
    Object.assign(saipError('SAIP_DNS_UNAVAILABLE', `DNS gave no answer for ${name}: ${why}`), { aliases })
  let name = plainName(start)
  let ttl = Number.POSITIVE_INFINITY
  let dnssec = true
  for (;;) {
    const reply = await ask(name, options, deadline)
    if (typeof reply === 'string') throw unavailable(name, reply)
    name = reply.name
    ttl = Math.min(ttl, reply.ttl)
    dnssec &&= reply.dnssec
    aliases.push(...reply.aliases)
    if (aliases.length > MAX_CNAMES)
      throw unavailable(start, `it leads through more than ${MAX_CNAMES} CNAMEs`)
    const { records, signed, zone, authoritative } = reply
    if (records) return { records, dnssec, ttl, aliases, signed, zone, authoritative }
  }
}
