// Signed messages to a zone's primary server, or to a secondary that forwards updates: queries, and updates (RFC 2136).

import packet, { type DecodedPacket } from 'dns-packet'
import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'
import { type Endpoint, readEndpoint, showEndpoint } from '../system/endpoint.js'
import { badOption } from '../system/errors.js'
import { join, u16 } from '../system/marshal.js'
import { Pipeline } from './pipeline.js'
import { plainName } from './source.js'
import { checkReply, isUnknownKey, readTsigKey, signMessage, type TsigKey } from './tsig.js'
import { CLASS, nameBytes, rcodeName, rcodeOf, TYPE } from './wire.js'

type QueryType = 'TXT' | 'SOA'

const DNS_PORT = 53
const OPCODE_UPDATE = 5 << 11
/** The last label starts with a letter, so that a mistyped address is not looked up as a name. */
const HOST_AND_PORT = /^((?:[\w-]{1,63}\.)*[a-z][\w-]{0,62}\.?)(?::(\d{1,5}))?$/i

/** How a server turns down a query without looking at the zone. */
const REFUSALS = ['REFUSED', 'NOTAUTH', 'FORMERR', 'NOTIMP']
const UNMET_CONDITIONS = ['YXRRSET', 'NXRRSET']

const REMEDIES: Record<string, string> = {
  REFUSED:
    "Allow this key to change TXT records, and any alias, at these names (BIND's update-policy, Knot's acl). A secondary must also forward updates",
  NOTAUTH: 'Check that it is the primary for the zone, and that this key may update it',
}

const now = (): number => Math.floor(Date.now() / 1000)

const rcodeNameOf = (reply: Buffer): string => rcodeName(rcodeOf(reply))

const query = (name: string, type: QueryType) => (id: number) =>
  packet.encode({ type: 'query', id, questions: [{ type, name }] })

/** Reads a host name or an IP address, with or without a port. */
export const readServer = (text: string): Endpoint => {
  const [, host, port = DNS_PORT] = HOST_AND_PORT.exec(text) ?? []
  if (host && +port < 65536) return { address: host, port: +port }
  try {
    return readEndpoint(text, DNS_PORT)
  } catch {
    const shown = /hmac-/i.test(text) ? 'A TSIG key' : quote(text)
    return badOption(`${shown} is not a DNS server. Write it like ns1.acme.example, 192.0.2.53 or [::1]:5353`)
  }
}

export class Primary {
  /** The server, as the subject of a sentence. */
  readonly shown: string
  readonly #pipeline: Pipeline
  readonly #key: TsigKey
  #readUnsigned = false

  constructor(options: { server: string; tsig: string }) {
    const server = readServer(options.server)
    this.shown = `The DNS server at ${showEndpoint(server)}`
    this.#pipeline = new Pipeline(server)
    this.#key = readTsigKey(options.tsig)
  }

  /** Whether `ask` has had to do without the key. Such an answer may be forged, or from another view. */
  get readUnsigned(): boolean {
    return this.#readUnsigned
  }

  /**
   * A query is signed, since the key may choose the view or be needed to read at all. It never asks for
   * recursion: a cache that is asked too early remembers that the name was absent.
   */
  async ask(name: string, type: QueryType): Promise<DecodedPacket> {
    const { reply, checkTsig } = await this.#sendSigned(query(name, type))
    // A secondary passes on updates under a key that it does not have, but answers no query under it.
    const refused = REFUSALS.includes(rcodeNameOf(reply))
    const signed = !(refused && isUnknownKey(reply)) && checkTsig()
    if (!refused) {
      if (!signed) throw this.#unsignedReply()
      return this.#decode(reply, name)
    }
    const unsigned = await this.#pipeline.send(query(name, type))
    // If that is refused too, an unknown key is the likelier cause.
    if (REFUSALS.includes(rcodeNameOf(unsigned))) checkTsig()
    else this.#readUnsigned = true
    return this.#decode(unsigned, name)
  }

  /** What a client without the key is told. */
  async askUnsigned(name: string, type: QueryType): Promise<DecodedPacket> {
    return this.#decode(await this.#pipeline.send(query(name, type)), name)
  }

  /**
   * The primary makes all the changes or none, and only if all the conditions hold. Resolves with whether they
   * did. So with no changes it is a question that only the primary answers, even through a secondary.
   */
  async update(zone: string, conditions: Buffer[], changes: Buffer[]): Promise<boolean> {
    const { reply, checkTsig } = await this.#sendSigned((id) => {
      const header = [id, OPCODE_UPDATE, 1, conditions.length, changes.length, 0].map(u16)
      return join(...header, nameBytes(zone), u16(TYPE.SOA), u16(CLASS.IN), ...conditions, ...changes)
    })
    const [signed, rcode] = [checkTsig(), rcodeNameOf(reply)]
    if (rcode !== 'NOERROR' && !UNMET_CONDITIONS.includes(rcode)) {
      throw saipError(
        'SAIP_UPDATE_REFUSED',
        `${this.shown} answered ${rcode} to an update of ${zone} by the key ${this.#key.name}. ${REMEDIES[rcode] ?? 'See its log'}`,
      )
    }
    if (!signed) throw this.#unsignedReply()
    return rcode === 'NOERROR'
  }

  close(): void {
    this.#pipeline.close()
  }

  /** `checkTsig` returns whether the reply has a TSIG, and throws if that is wrong or reports an error. */
  async #sendSigned(make: (id: number) => Buffer): Promise<{ reply: Buffer; checkTsig(): boolean }> {
    let requestMac: Buffer = Buffer.alloc(0)
    const reply = await this.#pipeline.send((id) => {
      const { signed, mac } = signMessage(this.#key, make(id), now())
      requestMac = mac
      return signed
    })
    return { reply, checkTsig: () => checkReply(this.#key, requestMac, reply, now()) }
  }

  #unsignedReply(): Error {
    return saipError(
      'SAIP_TSIG_FORGED',
      `${this.shown} did not sign its reply, so it may be forged. Check the path to it`,
    )
  }

  #decode(bytes: Buffer, name: string): DecodedPacket {
    try {
      const reply = packet.decode(bytes)
      const isAnswer = plainName(reply.questions?.[0]?.name ?? '') === name
      if (isAnswer || REFUSALS.includes(rcodeNameOf(bytes))) return reply
    } catch {
      // What is not DNS is no answer either.
    }
    throw saipError(
      'SAIP_UPDATE_REFUSED',
      `${this.shown} sent something that is no answer about ${name}. Check its address and port`,
    )
  }
}
