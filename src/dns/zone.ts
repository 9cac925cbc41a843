// The names of a zone file, and the answer that a DNS server would give from them (RFC 1034, 4.3.2).

import { saipError } from '../core/signing/error.js'
import { MAX_CNAMES, parentOf } from './source.js'

/** What one name holds. It may be nothing, and the name still keeps a wildcard from answering. */
export interface ZoneName {
  txt?: string[]
  cname?: string
  dname?: string
  soa?: boolean
  ns?: boolean
  /** Why one of its lines was passed over. */
  fault?: string
}

export type Zone = Map<string, ZoneName>

const MAX_NAMES = 4_000_000

/** Adds the name, and every name above it, unless they are there. */
export const nameIn = (zone: Zone, name: string): ZoneName => {
  for (let next = name; !zone.has(next); next = parentOf(next)) zone.set(next, {})
  if (zone.size > MAX_NAMES)
    throw saipError('SAIP_TOO_LARGE', `The zone has over ${MAX_NAMES} names; serve it from a DNS server`)
  return zone.get(name) as ZoneName
}

interface Match {
  held?: ZoneName
  /** The name to go on with, by a CNAME or a DNAME. */
  alias?: string
  wildcard?: boolean
  /** It is under one of the file's SOA records, so what the file lacks does not exist. */
  inZone: boolean
  /** The name at which it was handed to other servers. */
  delegation?: string
}

/** Walks down from the root, as far as the file has names. */
const match = (zone: Zone, name: string): Match => {
  const path = []
  for (let next = name; next; next = parentOf(next)) path.unshift(next)
  let inZone = !!zone.get('')?.soa
  let delegation: string | undefined
  for (const step of path) {
    const held = zone.get(step)
    if (!held) {
      const wild = zone.get(step.replace(/^[^.]*/, '*'))
      return { held: wild, alias: wild?.cname, wildcard: !!wild, inZone, delegation }
    }
    if (held.soa) [inZone, delegation] = [true, undefined]
    else if (held.ns && inZone) delegation ??= step
    if (step === name) return { held, alias: held.cname, inZone, delegation }
    if (held.dname !== undefined)
      return { alias: `${name.slice(0, -step.length)}${held.dname}`, inZone, delegation }
  }
  return { inZone }
}

/** The TXT records at a name. It throws where the file cannot tell, since no records means revoked. */
export const txtInZone = (zone: Zone, asked: string): string[] => {
  const cannotTell = (why: string): never => {
    throw saipError('SAIP_DNS_UNAVAILABLE', `The zone file has no answer for ${asked}: ${why}`)
  }
  let name = asked
  let byWildcard = false
  for (let aliases = 0; aliases <= MAX_CNAMES; aliases++) {
    const { held, alias, wildcard, inZone, delegation } = match(zone, name)
    // A catch-all that leads out of the file is for web hosting, and says nothing of a device.
    const leavesFile = delegation || (aliases && !inZone && !held && alias === undefined)
    if (leavesFile && byWildcard) return []
    if (delegation) cannotTell(`${delegation} is delegated to other servers. Add that zone, with $INCLUDE`)
    if (leavesFile) cannotTell(`it is an alias of ${name}, which is outside the file. Add that record`)
    if (held?.txt) return [...new Set(held.txt)]
    if (alias === undefined) return held?.fault ? cannotTell(held.fault) : []
    byWildcard ||= !!wildcard
    name = alias
  }
  return cannotTell(`it leads through more than ${MAX_CNAMES} CNAMEs`)
}
