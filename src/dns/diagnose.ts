// Finds what is wrong with a published record, as DNS consoles tend to get it wrong.

import { sameBytes } from '../core/bytes.js'
import { recordName } from '../core/id.js'
import { canonicalAloi } from '../core/intent.js'
import { readRecord, type SaipRecord } from '../core/record-read.js'
import { quote } from '../core/text.js'
import { messageOf } from '../system/errors.js'
import { type Finding, fail, ok, warn } from '../system/finding.js'
import { showDate } from '../system/time.js'
import { type Located, type LookUp, locate } from './locate.js'
import { MAX_RECORDS } from './source.js'
import { DEFAULT_TTL } from './zone-write.js'

export type { LookUp }

const NEAR_DAYS = 30
/** The most that one string of a TXT record holds. */
const STRING_SIZE = 255
const IN_STRINGS = 'Enter it as several quoted strings in one record, as `saip record` prints it'

/** `saip record` prints a line with the device's own name, which is the wrong one under an alias. */
const whatToPublish = ({ name, home }: Located): string =>
  home === name ? 'the output of `saip record`' : `the text of \`saip record --format txt\` at ${home}`

/** A cache may still hold what was there before, and publishing again would not change that. */
const republish = (found: Located): string =>
  found.authoritative
    ? `Publish ${whatToPublish(found)} again`
    : `If you have just changed it, wait ${found.ttl} s for the cache. Otherwise publish ${whatToPublish(found)} again`

/** The record, or why it is bad, or nothing if it is not SAIP's. */
const tryRead = (text: string): SaipRecord | string | undefined => {
  try {
    return readRecord(text)
  } catch (error) {
    return messageOf(error)
  }
}

const isGood = (text: string): boolean => typeof tryRead(text) === 'object'

const damageTo = (
  text: string,
  local: string | undefined,
): [problem: string, remedy?: string] | undefined => {
  if (!/saip1/i.test(text) || text === local) return undefined
  if (text.includes('\\;')) return ['It holds a literal "\\;"', 'Enter it again with plain semicolons']
  if (/^\s*["']/.test(text) || (local && text.replace(/" ?"/g, '') === local))
    return [
      'It holds stray quotes',
      'Enter the text of `saip record --format txt`, with no quotes: the console adds its own',
    ]
  if (text.length === STRING_SIZE && (local ? local.startsWith(text) : !isGood(text)))
    return [`It is cut at ${STRING_SIZE} characters`, IN_STRINGS]
  if (/^v=saip1;?$/.test(text) || local?.startsWith(`${text.replace(/;$/, '')};`)) {
    return [
      'It is cut at a semicolon',
      'Put the whole text in double quotes, since a bare ";" starts a comment',
    ]
  }
  const read = tryRead(text)
  return typeof read === 'object' ? undefined : [read ?? `It has no "v=saip1" of its own: ${quote(text)}`]
}

const compare = (published: string[], local: string, remedy: string): Finding => {
  if (published.includes(local)) return ok('match', 'DNS has the same record as this device')
  const ours = readRecord(local) as SaipRecord
  const sameKey = published.filter((text) => sameBytes((readRecord(text) as SaipRecord).pk, ours.pk))
  if (!sameKey.length)
    return fail(
      'match',
      'DNS has another key for this id',
      `${remedy}, unless another device has the same id`,
    )
  const sameIntent = sameKey.filter((text) => canonicalAloi(text) === canonicalAloi(local))
  if (!sameIntent.length) {
    const [theirs, mine] = [sameKey[0] as string, local].map((text) => quote(canonicalAloi(text) ?? ''))
    return fail(
      'match',
      `DNS has the intent ${theirs}, and this device ${mine}`,
      `${remedy}, or change the intent with \`saip rotate\``,
    )
  }
  const fitting = sameIntent.find((text) => {
    const { mac, macType } = readRecord(text) as SaipRecord
    return !mac || (mac === ours.mac && macType === ours.macType)
  })
  return fitting
    ? warn(
        'match',
        `DNS has the same key and intent, in another text: ${quote(fitting)}`,
        'Nothing, if the vendor added to it on purpose',
      )
    : fail('match', 'DNS has another MAC for this id', remedy)
}

const checkExpiry = (record: string): Finding => {
  const { exp, intent } = readRecord(record) as SaipRecord
  const [what, seconds] =
    (exp ?? Infinity) <= (intent?.expires ?? Infinity) ? ['record', exp] : ['intent', intent?.expires]
  if (seconds === undefined) return ok('expiry', 'Neither the record nor the intent expires')
  const days = (seconds - Date.now() / 1000) / 86400
  const text = `The ${what} ${days < 0 ? 'expired' : 'expires'} at ${showDate(1000 * seconds)}`
  const remedy = what === 'intent' ? 'Run `saip rotate --expires DATE`' : 'Publish it with a later exp'
  return days > NEAR_DAYS ? ok('expiry', text) : (days < 0 ? fail : warn)('expiry', text, remedy)
}

const explainAbsence = (found: Located): Finding => {
  const { home, ttl, zone, records, authoritative, unprobed } = found
  const publish = `publish ${whatToPublish(found)}`
  // Without an SOA record, a reply does not say for how long it holds.
  const knowsTtl = zone !== undefined || records.length > 0
  const text = `${home} has no record`
  if (authoritative) {
    const caches = knowsTtl ? `. A cache that was asked too early keeps "absent" for up to ${ttl} s` : ''
    return fail('record', text, `The zone's own server says so: ${publish}${caches}`)
  }
  const wait = knowsTtl
    ? `this resolver keeps "absent" for up to ${ttl} s more, so wait`
    : 'a cache keeps "absent" for as long as the zone\'s SOA record says, so wait'
  const doubled = unprobed
    ? ". To look for it under a doubled domain too, give --resolver the zone's own server"
    : ''
  return fail(
    'record',
    text,
    `If it is published, do not publish it again: ${wait}. If not, ${publish}${doubled}`,
  )
}

const checkRecords = (found: Located, local: string | undefined): Finding => {
  const { home, records } = found
  const damage = records.map((text) => damageTo(text, local)).find(Boolean)
  const count = records.filter((text) => tryRead(text) !== undefined).length
  if (damage)
    return (local && records.includes(local) ? warn : fail)(
      'record',
      `A record at ${home} is damaged. ${damage[0]}`,
      damage[1] ?? republish(found),
    )
  if (count > 1) {
    return (count > MAX_RECORDS ? fail : warn)(
      'record',
      `${home} holds ${count} records`,
      `Unless a rotation is under way, keep one${home === found.name ? ': `saip provision --replace`' : ''}`,
    )
  }
  // What is left of a cut record often reads well, and only the device knows the whole.
  if (!local && records.some((text) => text.length === STRING_SIZE && isGood(text))) {
    return warn(
      'record',
      `The record at ${home} is probably cut at ${STRING_SIZE} characters, which is just its length`,
      `\`saip doctor\` on the device can tell. ${IN_STRINGS}`,
    )
  }
  return count ? ok('record', `Published at ${home}`) : explainAbsence(found)
}

/** Why the answer is not the device's record at all, if so. */
const checkPlace = (found: Located): Finding | undefined => {
  const { name, records, aliases, wildcard, doubled, failure } = found
  if (doubled) {
    const remedy = "The console adds the zone's name by itself: leave it out of the record's name"
    return fail('record', `The record is at ${doubled}`, remedy)
  }
  if (wildcard) {
    const answer = records.length ? quote(records[0]) : `an alias of ${aliases.at(-1)?.to}`
    const cached =
      found.authoritative || failure ? '' : `, or if you just have, wait ${found.ttl} s for the cache`
    return fail(
      'record',
      `A wildcard answers for ${name}, with ${answer}`,
      `Publish ${whatToPublish(found)}${cached}. A wildcard with a key would make revocation impossible`,
    )
  }
  if (!failure) return undefined
  return fail('record', failure, "Check the resolver; SERVFAIL often means that the zone's DNSSEC is broken")
}

const describeAlias = ({ name, home, aliases: [first] }: Located): Finding[] => {
  if (home === name) return []
  const how = first?.dname ? `is under the DNAME at ${first.dname}` : 'is a CNAME'
  return [ok('alias', `${name} ${how}, so its record lives at ${home}`)]
}

/** `local` is the device's own record, if it is known. `lookUp` should ask for signatures. */
export const diagnoseDns = async (
  id: string,
  local: string | undefined,
  lookUp: LookUp,
): Promise<Finding[]> => {
  const found = await locate(recordName(id), lookUp)
  const misplaced = checkPlace(found)
  const findings = [...describeAlias(found), misplaced ?? checkRecords(found, local)]
  const { records, ttl, dnssec } = found
  const good = records.filter(isGood)
  const [current] = local && good.includes(local) ? [local] : good
  if (misplaced || !current) return findings
  if (local) findings.push(compare(good, local, republish(found)))
  return [
    ...findings,
    ttl > DEFAULT_TTL
      ? warn(
          'ttl',
          `The TTL is at least ${ttl} s, and a revocation takes that long`,
          `Set it to ${DEFAULT_TTL}`,
        )
      : ok('ttl', `Cached for ${ttl} s more`),
    dnssec
      ? ok('dnssec', 'Validated by the resolver')
      : warn('dnssec', 'The answer was not validated', 'Sign the zone, and ask a validating resolver'),
    checkExpiry(current),
  ]
}
