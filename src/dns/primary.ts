// A zone's primary server: reading from it, and dynamic updates (RFC 2136).

import packet, { type DecodedPacket } from 'dns-packet'
import { saipError } from '../core/signing/error.js'
import { type Endpoint, showEndpoint } from '../system/endpoint.js'
import { join, u16 } from '../system/marshal.js'
import { Pipeline } from './pipeline.js'
import { plainName } from './source.js'
import { checkReply, signMessage, type TsigKey } from './tsig.js'
import { CLASS, nameBytes, rcodeName, shortStrings, TYPE } from './wire.js'

/** What a name holds. `data` is a record exactly as DNS has it, which a deletion must repeat. */
export interface Held {
  records: { text: string; data: Buffer }[]
  ttl: number
  cname?: string
  /** The text of every TXT record in the answer, those behind an alias too. */
  answers: string[]
}

const OPCODE_UPDATE = 5 << 11

const REMEDIES: Record<string, string> = {
  YXRRSET: 'Someone else changed a record meanwhile: run this again',
  NXRRSET: 'Someone else changed a record meanwhile: run this again',
  REFUSED: 'Allow this key to update the zone',
  NOTAUTH: 'Check that it is the primary for the zone, and that this key may update it',
}

export class Primary {
  readonly #pipeline: Pipeline
  readonly #key: TsigKey
  readonly #shown: string

  constructor(server: Endpoint, key: TsigKey) {
    this.#pipeline = new Pipeline(server)
    this.#key = key
    this.#shown = `The DNS server at ${showEndpoint(server)}`
  }

  /** The zone that a name lies in. */
  async zoneOf(name: string): Promise<string> {
    const { answers = [], authorities = [] } = await this.#ask(name, 'SOA')
    const zone = plainName([...answers, ...authorities].find((record) => record.type === 'SOA')?.name ?? '')
    if (zone && `.${name}`.endsWith(`.${zone}`)) return zone
    throw this.#notAuthoritative(name)
  }

  async read(name: string): Promise<Held> {
    const held: Held = { records: [], ttl: 0, answers: [] }
    for (const record of (await this.#ask(name, 'TXT')).answers ?? []) {
      if (record.type === 'TXT') held.answers.push(Buffer.concat(record.data as Buffer[]).toString('latin1'))
      if (plainName(record.name) !== name || (record.type !== 'TXT' && record.type !== 'CNAME')) continue
      held.ttl = Math.max(held.ttl, record.ttl ?? 0)
      if (record.type === 'CNAME') held.cname = record.data
      else
        held.records.push({
          text: held.answers.at(-1) as string,
          data: shortStrings(record.data as Buffer[]),
        })
    }
    return held
  }

  /** The server makes all the changes or none, and only if all the conditions hold. */
  async update(zone: string, conditions: Buffer[], changes: Buffer[]): Promise<void> {
    const now = (): number => Math.floor(Date.now() / 1000)
    let requestMac: Buffer = Buffer.alloc(0)
    const reply = await this.#pipeline.send((id) => {
      const header = [id, OPCODE_UPDATE, 1, conditions.length, changes.length, 0].map(u16)
      const message = join(
        ...header,
        nameBytes(zone),
        u16(TYPE.SOA),
        u16(CLASS.IN),
        ...conditions,
        ...changes,
      )
      const { signed, mac } = signMessage(this.#key, message, now())
      requestMac = mac
      return signed
    })
    const authentic = checkReply(this.#key, requestMac, reply, now())
    const rcode = rcodeName(reply.readUInt8(3) & 15)
    if (rcode !== 'NOERROR') {
      throw saipError(
        'SAIP_UPDATE_REFUSED',
        `${this.#shown} answered ${rcode} to an update of ${zone}. ${REMEDIES[rcode] ?? 'See its log'}`,
      )
    }
    if (!authentic)
      throw saipError(
        'SAIP_TSIG_FORGED',
        `${this.#shown} did not sign its reply, so it may be forged. Check the path to it`,
      )
  }

  close(): void {
    this.#pipeline.close()
  }

  #notAuthoritative(name: string): Error {
    return saipError(
      'SAIP_UPDATE_REFUSED',
      `${this.#shown} does not hold the zone of ${name}. Check the domain, and name the zone's primary`,
    )
  }

  /** It never asks for recursion: a cache that is asked too early remembers that the name was absent. */
  async #ask(name: string, type: 'TXT' | 'SOA'): Promise<DecodedPacket> {
    const bytes = await this.#pipeline.send((id) =>
      packet.encode({ type: 'query', id, questions: [{ type, name }] }),
    )
    try {
      const reply = packet.decode(bytes)
      const answered =
        [0, 3].includes((reply.flags ?? 0) & 15) && plainName(reply.questions?.[0]?.name ?? '') === name
      if (answered && reply.flag_aa) return reply
    } catch {
      // What is not DNS holds no zone either.
    }
    throw this.#notAuthoritative(name)
  }
}
