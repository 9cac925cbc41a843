import { resolve } from 'node:path'
import { readRecord } from '../core/record-read.js'
import { chooseBackend } from '../crypto/choose.js'
import { cloneWarning } from '../identity/board.js'
import type { Grant } from '../identity/delegation.js'
import { identityFolder, identityPath, readIdentityFile } from '../identity/folder.js'
import { openMasterKey } from '../identity/master-key.js'
import { badOption, messageOf, shielded } from '../system/errors.js'
import { stampOf } from '../system/file-stamp.js'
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
  const cloned = cloneWarning(file.id, file.board)
  if (cloned) shielded(onWarning ?? process.emitWarning)(cloned)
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

export interface FollowingSigner extends Signer {
  /** Opens the key, unless it is open. After a failure it may be called again. */
  openKey(): Promise<void>
}

/** One opening of the folder. It is closed once it has been replaced and its last request is signed. */
interface Opened {
  signer: Signer
  stamp: string
  users: number
}

/**
 * Knows its id and record at once, and needs the key only to sign. It opens the identity again when
 * that changes, so that a rotation needs no restart. If that fails, the old one goes on.
 */
export const followFolder = (options: FolderOptions): FollowingSigner => {
  checkGrant(options)
  const dir = resolve(identityFolder(options.dir))
  const path = identityPath(dir)
  const file = readIdentityFile(dir)
  let current: Opened | undefined
  let opening: Promise<void> | undefined
  let checked = 0
  let warning = ''
  let closed = false

  const closeIfDone = async (old: Opened | undefined): Promise<void> => {
    if (old && old !== current && !old.users) await old.signer.close()
  }

  const open = async (): Promise<void> => {
    const [old, stamp] = [current, stampOf(path)]
    try {
      current = { signer: await folderSigner({ ...options, dir }, !!old), stamp, users: 0 }
      await closeIfDone(old)
    } catch (error) {
      if (!old) throw error
      if (warning !== messageOf(error))
        options.onWarning?.(`The identity changed, but the old one is still in use: ${messageOf(error)}`)
      warning = messageOf(error)
    } finally {
      checked = performance.now()
      opening = undefined
    }
  }

  const hasChanged = ({ stamp }: Opened): boolean => {
    if (performance.now() - checked < CHECK_MS) return false
    checked = performance.now()
    return ![stamp, ''].includes(stampOf(path))
  }

  /** Nothing, and so no wait, while the open identity is the present one. */
  const refresh = (): Promise<void> | undefined => {
    if (!opening && (!current || (!closed && hasChanged(current)))) opening = open()
    return opening
  }

  return {
    get id() {
      return (current?.signer ?? options.grant ?? file).id
    },
    get record() {
      return (current?.signer ?? options.grant ?? file).record
    },
    get signAsMaster() {
      return current?.signer.signAsMaster
    },
    openKey: async () => refresh(),
    async sign(request) {
      if (refresh()) await opening
      const used = current as Opened
      used.users++
      try {
        return await used.signer.sign(request)
      } finally {
        used.users--
        if (used !== current) await closeIfDone(used)
      }
    },
    async close() {
      closed = true
      await opening?.catch(() => {})
      await current?.signer.close()
    },
  }
}
