// Changes a key or an intent with no request refused. Each step ends in one atomic write of
// identity.json, so a run that is killed goes on from there the next time.

import { setTimeout as sleep } from 'node:timers/promises'
import { toHex } from '../core/bytes.js'
import { canonicalAloi, type Intent } from '../core/intent.js'
import { saipError } from '../core/signing/error.js'
import { nodeBackend } from '../crypto/node.js'
import { badOption, codeOf, messageOf } from '../system/errors.js'
import { save, withIdentity } from './change.js'
import { type Identity, type IdentityFile, parsedRecord, publicIdentity, type Version } from './folder.js'
import { openMasterKey } from './master-key.js'
import { deleteKey, type KeyOptions, keyMaker, recordMaker } from './new-key.js'
import { chooseTcti } from './tpm/tcti.js'

export interface RotateOptions extends KeyOptions {
  dir?: string
  /** The parts of the intent that change. With these or `mac` or `maxDelegation`, the key stays unless `key` is given. */
  intent?: Intent
  mac?: string
  maxDelegation?: number
  /** Asks DNS for the TXT records at a name, and for how many seconds they may be cached. */
  lookUp(name: string): Promise<{ records: readonly string[]; ttl: number }>
  /** Has the new record published: `beside` the old one at first, and `alone` at the end. It may be called again. */
  publish(identity: Identity, how: 'beside' | 'alone'): Promise<void> | void
  /** Return rather than wait for someone else to change DNS. */
  noWait?: boolean
  onStep?(message: string): void
}

/** For secondary servers to catch up, and for running agents, which look at the folder once a second. */
const MARGIN_SECONDS = 3
const POLL_MS = 1000

const sameKey = (a: Version, b: Version): boolean => JSON.stringify(a.key) === JSON.stringify(b.key)

const withoutUndefined = <T extends object>(value: T | undefined): Partial<T> =>
  Object.fromEntries(Object.entries(value ?? {}).filter(([, part]) => part !== undefined)) as Partial<T>

/** What the record becomes for a key. All that the options leave unsaid stays as it is. */
const changedRecord = (
  record: string,
  { intent, mac, maxDelegation }: RotateOptions,
): ((pk: Uint8Array) => string) => {
  const old = parsedRecord(record)
  return recordMaker(mac ?? (old.mac ? (old.macType === 'real' ? old.mac : 'virtual') : 'none'), {
    ...old,
    dlgMax: maxDelegation ?? old.dlgMax,
    intent: intent ? { purpose: 'iot', ...old.intent, ...withoutUndefined(intent) } : old.intent,
  })
}

const keyOf = ({ record }: Version): Uint8Array => parsedRecord(record).pk

const meaningOf = (text: string): { key: string; all: string } | undefined => {
  try {
    const { pk, mac, macType, dlgMax } = parsedRecord(text)
    return { key: toHex(pk), all: JSON.stringify([toHex(pk), mac, macType, dlgMax, canonicalAloi(text)]) }
  } catch {
    return undefined
  }
}

/** Whether DNS has this version. The vendor may have added to its text, say an `ip`. */
const isPublished = (records: readonly string[], { record }: Version): boolean =>
  records.some((text) => meaningOf(text)?.all === meaningOf(record)?.all)

const prepare = async (dir: string, file: IdentityFile, options: RotateOptions): Promise<IdentityFile> => {
  const { key, intent, mac, maxDelegation, tpmHandle, tpmAdopt } = options
  const recordFor = changedRecord(file.record, options)
  if (!(key ?? tpmHandle ?? tpmAdopt) && (intent ?? mac ?? maxDelegation)) {
    const record = recordFor(keyOf(file))
    return record === file.record ? file : save(dir, { ...file, next: { record, key: file.key } })
  }
  const type = key ?? file.key.type
  const stored = file.key.type === 'tpm' ? file.key : undefined
  if (stored && tpmAdopt?.toLowerCase() === stored.handle) badOption('That key is the current one')
  const tpm = type === 'tpm' ? chooseTcti(options.tpm, stored?.tcti) : undefined
  const made = await keyMaker({ ...options, key: type, tpm })(dir)
  return save(dir, { ...file, next: { record: recordFor(made.publicKey), key: made.ref } })
}

/** Polls DNS, and returns the TTL of the first answer that `accepts` takes; or nothing, with `noWait`. */
const awaitDns = async (
  name: string,
  options: RotateOptions,
  accepts: (records: readonly string[]) => boolean,
): Promise<number | undefined> => {
  for (let polls = 0, warned = false; ; polls++) {
    try {
      const { records, ttl } = await options.lookUp(name)
      if (accepts(records)) return ttl
    } catch (error) {
      if (options.noWait || codeOf(error) !== 'SAIP_DNS_UNAVAILABLE') throw error
      if (!warned) options.onWarning?.(messageOf(error))
      warned = true
    }
    if (options.noWait) return undefined
    await sleep(Math.min(POLL_MS * (1 + polls / 10), 30_000))
  }
}

const pause = async (ttl: number, options: RotateOptions, reason: string): Promise<void> => {
  options.onStep?.(`Waiting ${ttl + MARGIN_SECONDS} s, ${reason}.`)
  // In steps, since one timer cannot be longer than 24 days.
  for (let left = ttl + MARGIN_SECONDS; left > 0; left -= 3600) await sleep(1000 * Math.min(left, 3600))
}

const switchOver = async (
  dir: string,
  { next, ...file }: IdentityFile & { next: Version },
  options: RotateOptions,
  resumed: boolean,
) => {
  const identity = publicIdentity({ ...file, ...next })
  const isThere = (records: readonly string[]): boolean => isPublished(records, next)
  // Only when it is run again: asking a cache before the record is there would only delay it.
  const seen =
    resumed &&
    (await options.lookUp(identity.name).then(
      ({ records }) => isThere(records),
      () => false,
    ))
  if (!seen) await options.publish(identity, 'beside')
  const ttl = await awaitDns(identity.name, options, isThere)
  if (ttl === undefined) return undefined
  // An answer with this much TTL left was fetched after the record came. So every older answer expires sooner.
  await pause(ttl, options, 'until no cache has the old record alone')
  if ((await awaitDns(identity.name, options, isThere)) === undefined) return undefined
  // A device that switched to a key it cannot use could not be reached to mend it.
  await (await openMasterKey(dir, { id: file.id, ...next }, nodeBackend(), options.tpm)).close?.()
  const switched = await save(dir, { ...file, ...next, previous: { record: file.record, key: file.key } })
  options.onStep?.('The device now signs under the new record.')
  return switched
}

const retire = async (
  dir: string,
  { previous, ...file }: IdentityFile & { previous: Version },
  options: RotateOptions,
): Promise<boolean> => {
  const identity = publicIdentity(file)
  const { records, ttl } = await options.lookUp(identity.name)
  if (!isPublished(records, file)) {
    throw saipError(
      'SAIP_ROTATING',
      `${identity.name} no longer has the new record, so the old key is kept. Unless the device was revoked, publish \`saip record\` and run this again`,
    )
  }
  const isOld = (text: string): boolean =>
    meaningOf(text)?.key === meaningOf(previous.record)?.key && !isPublished([text], file)
  if (records.some(isOld)) {
    await pause(ttl, options, 'for requests that were signed under the old record')
    await options.publish(identity, 'alone')
    const isGone = (now: readonly string[]): boolean => isPublished(now, file) && !now.some(isOld)
    if ((await awaitDns(identity.name, options, isGone)) === undefined) return false
  } else await pause(0, options, 'for running agents to switch')
  if (!sameKey(previous, file)) await deleteKey(dir, previous.key, keyOf(previous), options)
  await save(dir, file)
  return true
}

/** Starts a rotation, or goes on with the one under way. Resolves with whether it is finished. */
export const rotateIdentity = (options: RotateOptions): Promise<boolean> =>
  withIdentity(options.dir, async (dir, found) => {
    const target = found.next ?? (found.previous && found)
    if (
      target &&
      (changedRecord(target.record, options)(keyOf(target)) !== target.record ||
        (options.key ?? target.key.type) !== target.key.type)
    ) {
      throw saipError(
        'SAIP_ROTATING',
        'Another change is under way. Finish it with a plain `saip rotate`, or drop it with --cancel',
      )
    }
    let file: IdentityFile | undefined = target ? found : await prepare(dir, found, options)
    if (file.next) file = await switchOver(dir, { ...file, next: file.next }, options, !!target)
    if (!file) return false
    return file.previous ? retire(dir, { ...file, previous: file.previous }, options) : true
  })

/** Drops a rotation that has not switched yet, and its key. */
export const cancelRotation = (options: Pick<RotateOptions, 'dir' | 'lookUp'> & KeyOptions): Promise<void> =>
  withIdentity(options.dir, async (dir, { next, ...file }) => {
    if (!next) {
      throw saipError(
        'SAIP_ROTATING',
        file.previous
          ? 'The device has already switched. Finish with `saip rotate`'
          : 'No rotation is under way',
      )
    }
    const { records } = await options.lookUp(publicIdentity(file).name)
    if (isPublished(records, next) && !isPublished(records, file)) {
      throw saipError(
        'SAIP_ROTATING',
        'DNS has only the new record, so its key must stay. Finish with `saip rotate`',
      )
    }
    if (!sameKey(next, file)) await deleteKey(dir, next.key, keyOf(next), options)
    await save(dir, file)
  })
