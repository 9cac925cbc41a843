// What an authoritative server's answers say: which zone a name is in, where its records live, and what they are.

import type { DecodedPacket } from 'dns-packet'
import { saipError } from '../core/signing/error.js'
import { printable } from '../core/text.js'
import type { Held } from './held.js'
import type { Primary } from './primary.js'
import { parentOf, plainName } from './source.js'
import { rcodeName, shortStrings } from './wire.js'

/** The most CNAMEs or DNAMEs that are followed from one name. */
const MAX_ALIASES = 8

export const isWithin = (name: string, zone: string): boolean => `.${name}`.endsWith(`.${zone}`)

const rcodeOf = (reply: DecodedPacket): string => rcodeName((reply.flags ?? 0) & 15)

const heldIn = ({ answers = [] }: DecodedPacket, name: string): Held => {
  const held: Held = { records: [], ttl: 0 }
  for (const record of answers) {
    if (plainName(record.name) !== name || (record.type !== 'TXT' && record.type !== 'CNAME')) continue
    held.ttl = Math.max(held.ttl, record.ttl ?? 0)
    if (record.type === 'CNAME') held.cname = printable(plainName(record.data))
    else {
      const strings = record.data as Buffer[]
      held.records.push({ text: Buffer.concat(strings).toString('latin1'), data: shortStrings(strings) })
    }
  }
  return held
}

/** The rcode is about the end of a chain of aliases, and the AA flag about its start. */
const isAuthoritative = (reply: DecodedPacket, name: string): boolean =>
  reply.flag_aa && (['NOERROR', 'NXDOMAIN'].includes(rcodeOf(reply)) || !!heldIn(reply, name).cname)

const delegationsIn = ({ authorities = [] }: DecodedPacket, name: string) =>
  authorities.flatMap((record) =>
    record.type === 'NS' && isWithin(name, plainName(record.name)) ? [record] : [],
  )

/** Why a reply says nothing about the name, and what to do. */
const whyNotHeld = (reply: DecodedPacket, name: string): string => {
  const servers = delegationsIn(reply, name)
  if (servers[0]) {
    const names = servers.map(({ data }) => data).join(', ')
    return printable(
      `does not hold the zone of ${name}: ${plainName(servers[0].name)} is delegated to ${names}. Name that zone's primary`,
    )
  }
  return `does not hold the zone of ${name}, or does not let this key read it (${rcodeOf(reply)}). Check the domain, and name the zone's primary`
}

const refused = (message: string): Error => saipError('SAIP_UPDATE_REFUSED', message)

const tooManyAliases = (name: string): Error =>
  refused(`${name} leads through more than ${MAX_ALIASES} aliases. Look for a loop in the zone`)

/** The zone that a name lies in. The SOA behind an alias is its target's, so as nsupdate does, it then asks one label up. */
export const zoneOf = async (primary: Primary, name: string): Promise<string> => {
  for (let asked = name; asked; asked = parentOf(asked)) {
    const reply = await primary.ask(asked, 'SOA')
    if (!isAuthoritative(reply, asked)) throw refused(`${primary.shown} ${whyNotHeld(reply, name)}`)
    if (heldIn(reply, asked).cname) continue
    const soa = [...(reply.answers ?? []), ...(reply.authorities ?? [])].find(({ type }) => type === 'SOA')
    if (soa && isWithin(asked, plainName(soa.name))) return plainName(soa.name)
  }
  throw refused(`${primary.shown} has no SOA record for ${name}. Name the zone's primary`)
}

/**
 * Where a name's records live, and what is served there. Nothing can be stored below a DNAME, so that is followed.
 * A CNAME is the name's own record. `isApex` says that the name is a zone by itself.
 */
export const locate = async (
  primary: Primary,
  start: string,
): Promise<{ name: string; held: Held; isApex: boolean }> => {
  let name = start
  for (let aliases = 0; aliases <= MAX_ALIASES; aliases++) {
    const reply = await primary.ask(name, 'TXT')
    if (!isAuthoritative(reply, name)) {
      const moved =
        name === start ? '' : `A DNAME puts the record of ${start} at ${name}, so change it there. `
      throw refused(`${moved}${primary.shown} ${whyNotHeld(reply, name)}`)
    }
    const held = heldIn(reply, name)
    const belowDname = reply.answers?.some(
      (record) => record.type === 'DNAME' && isWithin(parentOf(name), plainName(record.name)),
    )
    if (!belowDname || !held.cname) {
      const isApex = !held.cname && !!reply.authorities?.some((record) => plainName(record.name) === name)
      return { name, held, isApex }
    }
    // The primary confirms what a name holds, but not that it is the right name.
    if (primary.readUnsigned)
      throw refused(
        `${primary.shown} says that a DNAME puts the record of ${start} at ${held.cname}, but its answer is not signed. Name the zone's primary`,
      )
    name = held.cname
  }
  throw tooManyAliases(start)
}

export interface Served {
  /** Where the aliases end, or leave this server. */
  name: string
  /** Left out if this server does not hold that name. */
  texts?: string[]
  /** Whether an alias or a delegation sends the client on to another server. */
  isElsewhere?: boolean
  /** The longest on the way there. */
  ttl: number
}

/** What a verifier would find for a name, as far as this server knows. */
export const follow = async (
  ask: (name: string, type: 'TXT') => Promise<DecodedPacket>,
  start: string,
): Promise<Served> => {
  let [name, ttl] = [start, 0]
  for (let aliases = 0; aliases <= MAX_ALIASES; aliases++) {
    const reply = await ask(name, 'TXT')
    if (!isAuthoritative(reply, name))
      return { name, ttl, isElsewhere: name !== start || delegationsIn(reply, name).length > 0 }
    const held = heldIn(reply, name)
    ttl = Math.max(ttl, held.ttl)
    if (!held.cname) return { name, texts: held.records.map(({ text }) => text), ttl }
    name = held.cname
  }
  throw tooManyAliases(start)
}
