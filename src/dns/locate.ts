// Finds where a device's record is, or belongs: at its name, behind an alias, or under a doubled domain.
//
// A resolver that is asked for an absent name in a signed zone learns that a whole range of names is absent, and
// may then deny a device that is published in that range (RFC 8198). So no such zone is probed through a cache.

import { randomBytes } from 'node:crypto'
import { messageOf } from '../system/errors.js'
import { aliasesBefore, type TxtResult } from './query.js'
import type { Alias } from './reply.js'
import { parentOf } from './source.js'

export type LookUp = (name: string) => Promise<TxtResult>

interface Seen extends TxtResult {
  aliases: Alias[]
  /** Why there is no answer at the end of the aliases. */
  failure?: string
}

export interface Located extends Seen {
  name: string
  /** Where the device's record must be published. */
  home: string
  /** The answer is a wildcard's. */
  wildcard: boolean
  /** The name at which it was published by mistake. */
  doubled?: string
  /** It was not safe to look for that mistake. */
  unprobed?: boolean
}

const MAX_DOUBLED = 16

const see = (name: string, lookUp: LookUp): Promise<Seen> =>
  lookUp(name).then(
    (answer) => ({ ...answer, aliases: answer.aliases ?? [] }),
    (error) => ({
      records: [],
      ttl: 0,
      dnssec: false,
      aliases: aliasesBefore(error),
      failure: messageOf(error),
    }),
  )

const hasOurs = ({ records }: Seen): boolean => records.some((text) => /saip1/i.test(text))

/** Whether a wildcard made what is at `name`, which is `cname` or else the records. */
const isWildcard = async (name: string, cname: Alias | undefined, seen: Seen, lookUp: LookUp) => {
  if (!cname && !seen.records.length) return false
  const { signed } = cname ?? seen
  if (signed) return signed === 'wildcard'
  const probe = await see(`probe-${randomBytes(8).toString('hex')}.${parentOf(name)}`, lookUp)
  return cname
    ? probe.aliases[0]?.to === cname.to
    : seen.records.every((text) => probe.records.includes(text))
}

/** What a console makes of a name that was typed with some or all of the zone's, which it then adds. */
const doubledNames = (name: string, zone: string | undefined): string[] => {
  const labels = name.split('.')
  const names = []
  for (let start = 2; start < Math.max(3, labels.length - 1); start++) {
    const added = labels.slice(start).join('.')
    if (zone?.includes('.') && name.endsWith(`.${zone}`) && added !== zone) continue
    for (let end = labels.length; end > start; end--) names.push(`${labels.slice(0, end).join('.')}.${added}`)
  }
  return names.filter((doubled) => doubled.length < 254).slice(0, MAX_DOUBLED)
}

export const locate = async (name: string, lookUp: LookUp): Promise<Located> => {
  const seen = await see(name, lookUp)
  // A DNAME moves all the names below it, so a wildcard can only be where the DNAMEs lead.
  const cname = seen.aliases.find((alias) => !alias.dname)
  const end = seen.aliases.at(-1)?.to ?? name
  const moved = cname?.from ?? end
  const wildcard = await isWildcard(moved, cname, seen, lookUp)
  const found = { ...seen, name, wildcard, home: wildcard ? moved : end }
  if (hasOurs(seen) || (seen.failure && !wildcard)) return found

  const signed = wildcard && cname ? cname.signed : seen.signed
  if (signed && !seen.authoritative) return { ...found, unprobed: true }
  const names = doubledNames(found.home, seen.zone)
  const answers = await Promise.all(names.map((doubled) => see(doubled, lookUp)))
  return { ...found, doubled: names[answers.findIndex(hasOurs)] }
}
