import { homedir } from 'node:os'
import { join } from 'node:path'
import { isId, recordName } from '../core/id.js'
import { badRecord, readRecord, type SaipRecord } from '../core/record-read.js'
import { saipError } from '../core/signing/error.js'
import { codeOf, fileError, messageOf } from '../system/errors.js'
import { decodeText, readLimited } from '../system/read-file.js'
import type { Board } from './board.js'

/** The public facts of a device. */
export interface Identity {
  id: string
  /** The DNS name at which `record` belongs. */
  name: string
  /** The text of the TXT record. */
  record: string
}

export interface SoftwareKeyRef {
  type: 'software'
  /** The name of a file in the identity folder. */
  file: string
}

export interface TpmKeyRef {
  type: 'tpm'
  /** A persistent handle, such as `0x81008000`. */
  handle: string
  tcti: string
  /** Someone else made the key, so we never delete it. */
  adopted?: true
}

export type KeyRef = SoftwareKeyRef | TpmKeyRef

/** A master key that is safely stored, but that no identity refers to yet. */
export interface NewKey {
  ref: KeyRef
  publicKey: Uint8Array
  discard(): Promise<void>
}

/** A record, and where its key is. */
export interface Version {
  record: string
  key: KeyRef
}

/** `identity.json`. It holds no secret, and writing it is what commits a change to the folder. */
export interface IdentityFile extends Version {
  version: 1
  id: string
  /** Where it was made, if that machine showed a serial number. */
  board?: Board
  /** In a rotation: what the device will switch to, or what it has switched from. */
  next?: Version
  previous?: Version
}

const MAX_FILE = 65536

export const identityFolder = (dir?: string): string =>
  dir || process.env.SAIP_DIR || join(homedir(), '.saip')

export const identityPath = (dir: string): string => join(dir, 'identity.json')

export const publicIdentity = ({ id, record }: IdentityFile): Identity => ({
  id,
  name: recordName(id),
  record,
})

const isKeyRef = (key: Partial<KeyRef> | undefined): boolean =>
  key?.type === 'tpm'
    ? /^0x81[\da-f]{6}$/.test(`${key.handle}`) && typeof key.tcti === 'string'
    : key?.type === 'software' && typeof key.file === 'string' && /^\w[\w.-]*$/.test(key.file)

let parsed: { text: string; record: SaipRecord } | undefined

/** A record that must be good. The last is remembered, since checking its key is slow in a process that has just begun. */
export const parsedRecord = (text: string): SaipRecord => {
  if (parsed?.text !== text) parsed = { text, record: readRecord(text) ?? badRecord('it has no v=saip1') }
  return parsed.record
}

const faultIn = ({ key, record }: Partial<Version>): string | undefined => {
  if (!isKeyRef(key)) return 'it does not say where its key is'
  try {
    return typeof record === 'string' && parsedRecord(record) ? undefined : 'it has no record'
  } catch (error) {
    return messageOf(error)
  }
}

export const identityText = (file: IdentityFile): string => `${JSON.stringify(file, null, 2)}\n`

const readText = (dir: string): string => {
  try {
    return decodeText(readLimited(identityPath(dir), MAX_FILE))
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw fileError(error, `read ${identityPath(dir)}`)
    throw saipError(
      'SAIP_NO_IDENTITY',
      `There is no identity in ${dir}. Make one with \`saip init\`, or name its folder with --dir or SAIP_DIR`,
    )
  }
}

export const readIdentityFile = (dir: string): IdentityFile => {
  const text = readText(dir)
  const damaged = (why: string): never => {
    throw saipError(
      'SAIP_BAD_IDENTITY',
      `${identityPath(dir)} is damaged (${why}). It was left as it is: restore it from a backup`,
    )
  }
  let file: Partial<Omit<IdentityFile, 'version'> & { version: number }> | null
  try {
    file = JSON.parse(text)
  } catch {
    return damaged(text.trim() ? 'it is not JSON' : 'it is empty')
  }
  if (typeof file?.version === 'number' && file.version > 1) {
    throw saipError(
      'SAIP_NEWER_FORMAT',
      `${identityPath(dir)} has format ${file.version}, and this release reads 1. Upgrade saip-agent`,
    )
  }
  if (file?.version !== 1) return damaged('it has no version')
  if (!isId(file.id as string)) damaged('its id is not valid')
  const fault =
    faultIn(file) ?? (file.next && faultIn(file.next)) ?? (file.previous && faultIn(file.previous))
  return fault ? damaged(fault) : (file as IdentityFile)
}

/** Reads an identity's public facts, without touching its key. */
export const readIdentity = async (options: { dir?: string } = {}): Promise<Identity> =>
  publicIdentity(readIdentityFile(identityFolder(options.dir)))
