import { statSync } from 'node:fs'
import { resolve } from 'node:path'
import { readRecord } from '../core/record-read.js'
import { chooseBackend } from '../crypto/choose.js'
import type { Grant } from '../identity/delegation.js'
import { identityFolder, identityPath, readIdentityFile } from '../identity/folder.js'
import { openMasterKey } from '../identity/master-key.js'
import { badOption, messageOf } from '../system/errors.js'
import type { NodeAgentOptions } from './node.js'
import { makeSigner, type Signer } from './signer.js'
import type { SigningOptions } from './types.js'

export interface FolderOptions extends SigningOptions, Pick<NodeAgentOptions, 'backend'> {
  /** The identity folder. The default is `SAIP_DIR`, or else `.saip` in the home folder. */
  dir?: string
  /** The TPM, as tpm2-tss names one. The default is `TPM2TOOLS_TCTI`, or else the one given to `init`. */
  tpm?: string
  /** Let a key in memory sign, under tokens of this many seconds from the master key. */
  delegate?: number
  /** Speak for another id, which has delegated to this folder's key. */
  grant?: Grant
  /** Hears of trouble that has not yet stopped a request. */
  onWarning?(message: string): void
}

const checkGrant = ({ grant, delegate }: FolderOptions): void => {
  if (grant === undefined) return
  if (delegate !== undefined) badOption('A grant cannot be delegated further')
  if (grant?.version !== 1 || typeof grant.token !== 'string' || !readRecord(grant.record)) {
    badOption('The grant must be what `saip delegate --out` wrote')
  }
}

/** The identity as it is now. `again` is for a signer that was open before it changed. */
export const folderSigner = async (options: FolderOptions, again = false): Promise<Signer> => {
  checkGrant(options)
  const dir = identityFolder(options.dir)
  const { mode, now, grant, delegate, onWarning } = options
  const file = readIdentityFile(dir)
  const { id, record } = grant ?? file
  // A rotation may shorten tokens or end delegation, and a running agent must follow it all the same.
  const seconds =
    again && delegate ? Math.min(delegate, readRecord(record)?.dlgMax ?? 0) || undefined : delegate
  const backend = await chooseBackend(options.backend)
  const key = await openMasterKey(dir, file, backend, options.tpm)
  try {
    if (seconds === undefined)
      return makeSigner(backend, { id, record, key, delegation: grant?.token, mode, now })
    const { delegatingSigner } = await import('./delegating-signer.js')
    return await delegatingSigner(backend, { id, record, key, mode, now, seconds, onWarning })
  } catch (error) {
    await key.close?.()
    throw error
  }
}

const CHECK_MS = 1000

const stampOf = (path: string): string => {
  try {
    const { ino, mtimeMs, size } = statSync(path)
    return `${ino} ${mtimeMs} ${size}`
  } catch {
    return ''
  }
}

/** Opens the identity again when it changes, so that a rotation needs no restart. If that fails, the old one goes on. */
export const followFolder = async (options: FolderOptions): Promise<Signer> => {
  const dir = resolve(identityFolder(options.dir))
  const path = identityPath(dir)
  const open = (again: boolean) => folderSigner({ ...options, dir }, again)
  let stamp = stampOf(path)
  let current = { signer: await open(false), users: 0 }
  let checked = performance.now()
  let reopening: Promise<void> | undefined
  let warning = ''
  let closed = false

  const closeIfDone = async (old: typeof current): Promise<void> => {
    if (old !== current && !old.users) await old.signer.close()
  }

  const reopen = async (seen: string): Promise<void> => {
    try {
      const [old, signer] = [current, await open(true)]
      current = { signer, users: 0 }
      stamp = seen
      await closeIfDone(old)
    } catch (error) {
      if (warning !== messageOf(error))
        options.onWarning?.(`The identity changed, but the old one is still in use: ${messageOf(error)}`)
      warning = messageOf(error)
    }
    checked = performance.now()
    reopening = undefined
  }

  const sign: Signer['sign'] = async (request) => {
    if (!reopening && !closed && performance.now() - checked >= CHECK_MS) {
      checked = performance.now()
      const seen = stampOf(path)
      if (seen && seen !== stamp) reopening = reopen(seen)
    }
    if (reopening) await reopening
    const used = current
    used.users++
    try {
      return await used.signer.sign(request)
    } finally {
      used.users--
      if (used !== current) await closeIfDone(used)
    }
  }

  return {
    get id() {
      return current.signer.id
    },
    sign,
    get record() {
      return current.signer.record
    },
    get signAsMaster() {
      return current.signer.signAsMaster
    },
    async close() {
      closed = true
      await reopening
      await current.signer.close()
    },
  }
}
