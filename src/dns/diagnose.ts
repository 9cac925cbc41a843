// Finds what is wrong with a published record, as DNS consoles tend to get it wrong.

import { randomBytes } from 'node:crypto'
import { sameBytes } from '../core/bytes.js'
import { recordName } from '../core/id.js'
import { canonicalAloi } from '../core/intent.js'
import { readRecord, type SaipRecord } from '../core/record-read.js'
import { quote } from '../core/text.js'
import { messageOf } from '../system/errors.js'
import { type Finding, fail, ok, warn } from '../system/finding.js'
import { showDate } from '../system/time.js'
import type { TxtResult } from './query.js'
import { MAX_RECORDS } from './source.js'
import { DEFAULT_TTL } from './zone-write.js'

export type LookUp = (name: string) => Promise<TxtResult>

const NEAR_DAYS = 30
const REPUBLISH = 'Publish the output of `saip record` again'

/** The record, or why it is bad, or nothing if it is not SAIP's. */
const tryRead = (text: string): SaipRecord | string | undefined => {
  try {
    return readRecord(text)
  } catch (error) {
    return messageOf(error)
  }
}

const isGood = (text: string): boolean => typeof tryRead(text) === 'object'

const damageTo = (text: string, local: string | undefined): [problem: string, remedy: string] | undefined => {
  if (!/saip1/i.test(text) || text === local) return undefined
  if (text.includes('\\;')) return ['It holds a literal "\\;"', 'Enter it again with plain semicolons']
  if (/^\s*["']/.test(text) || (local && text.replace(/" ?"/g, '') === local))
    return [
      'It holds stray quotes',
      'Enter the text of `saip record --format txt`, with no quotes: the console adds its own',
    ]
  if (/^v=saip1;?$/.test(text) || local?.startsWith(`${text.replace(/;$/, '')};`)) {
    return [
      'It is cut at a semicolon',
      'Put the whole text in double quotes, since a bare ";" starts a comment',
    ]
  }
  if (text.length === 255 && (local ? local.startsWith(text) : !isGood(text))) {
    return [
      'It is cut at 255 characters',
      'Enter it as several quoted strings in one record, as `saip record` prints it',
    ]
  }
  const read = tryRead(text)
  return typeof read === 'object'
    ? undefined
    : [read ?? `It has no "v=saip1" of its own: ${quote(text)}`, REPUBLISH]
}

const compare = (published: string[], local: string): Finding => {
  if (published.includes(local)) return ok('match', 'DNS has the same record as this device')
  const ours = readRecord(local) as SaipRecord
  const sameKey = published.filter((text) => sameBytes((readRecord(text) as SaipRecord).pk, ours.pk))
  if (!sameKey.length)
    return fail(
      'match',
      'DNS has another key for this id',
      `${REPUBLISH}, unless another device has the same id`,
    )
  const sameIntent = sameKey.filter((text) => canonicalAloi(text) === canonicalAloi(local))
  if (!sameIntent.length) {
    const [theirs, mine] = [sameKey[0] as string, local].map((text) => quote(canonicalAloi(text) ?? ''))
    return fail(
      'match',
      `DNS has the intent ${theirs}, and this device ${mine}`,
      `${REPUBLISH}, or change the intent with \`saip rotate\``,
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
    : fail('match', 'DNS has another MAC for this id', REPUBLISH)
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

const checkRecords = (name: string, texts: readonly string[], local: string | undefined): Finding => {
  const damage = texts.map((text) => damageTo(text, local)).find(Boolean)
  const count = texts.filter((text) => tryRead(text) !== undefined).length
  if (damage)
    return (local && texts.includes(local) ? warn : fail)(
      'record',
      `A record at ${name} is damaged. ${damage[0]}`,
      damage[1],
    )
  if (count > 1) {
    return (count > MAX_RECORDS ? fail : warn)(
      'record',
      `${name} holds ${count} records`,
      'Unless a rotation is under way, keep one: `saip provision --replace`',
    )
  }
  return count
    ? ok('record', `Published at ${name}`)
    : fail('record', `${name} has no record`, 'Publish the output of `saip record`')
}

/** `local` is the device's own record, if it is known. */
export const diagnoseDns = async (
  id: string,
  local: string | undefined,
  lookUp: LookUp,
): Promise<Finding[]> => {
  const name = recordName(id)
  let answer: TxtResult
  try {
    answer = await lookUp(name)
  } catch (error) {
    return [
      fail(
        'record',
        messageOf(error),
        "Check the resolver; SERVFAIL often means that the zone's DNSSEC is broken",
      ),
    ]
  }
  const recordsAt = (other: string): Promise<readonly string[]> =>
    lookUp(other).then(
      ({ records }) => records,
      () => [],
    )
  const { records, ttl, dnssec } = answer
  const wild = await recordsAt(name.replace(/^[^.]+/, `probe-${randomBytes(8).toString('hex')}`))
  if (records.length && records.every((text) => wild.includes(text))) {
    return [
      fail(
        'record',
        `A wildcard answers for ${name}, with ${quote(records[0])}`,
        "Publish this device's own record. A wildcard with a key would make revocation impossible",
      ),
    ]
  }
  const doubled = `${name}.${id.slice(id.indexOf('.') + 1)}`
  if (!records.length && doubled.length < 254 && (await recordsAt(doubled)).some(isGood)) {
    return [
      fail(
        'record',
        `The record is at ${doubled}`,
        'The console adds the domain by itself: leave it out of the name',
      ),
    ]
  }

  const findings = [checkRecords(name, records, local)]
  const good = records.filter(isGood)
  const [current] = local && good.includes(local) ? [local] : good
  if (!current) return findings
  if (local) findings.push(compare(good, local))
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
