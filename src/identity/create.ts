import { lstat } from 'node:fs/promises'
import { checkId } from '../core/id.js'
import type { Intent } from '../core/intent.js'
import { saipError } from '../core/signing/error.js'
import { createFile, makeFolder } from '../system/durable.js'
import { codeOf, fileError } from '../system/errors.js'
import { thisBoard } from './board.js'
import {
  type Identity,
  type IdentityFile,
  identityFolder,
  identityPath,
  identityText,
  publicIdentity,
} from './folder.js'
import { type KeyOptions, keyMaker, recordMaker } from './new-key.js'

export interface CreateIdentityOptions extends KeyOptions {
  /** The default is `SAIP_DIR`, or else `.saip` in the home folder. */
  dir?: string
  id: string
  /** `virtual` (the default: a V-MAC), `none`, `auto`, an interface's name, or an address such as `B8:27:EB:4A:3C:11`. */
  mac?: string
  intent?: Intent
  /** The longest life of a delegation token, in seconds. Without it the device cannot delegate. */
  maxDelegation?: number
}

const exists = (dir: string): Promise<boolean> => lstat(identityPath(dir)).then(Boolean, () => false)

const alreadyThere = (dir: string): Error =>
  saipError(
    'SAIP_IDENTITY_EXISTS',
    `${dir} already holds an identity, and it was left as it is. See it with \`saip record\`, or choose another folder`,
  )

/**
 * Makes a master key and an identity folder, and never overwrites one. The key is on disk before
 * `identity.json` names it, so a power cut leaves either no identity or a whole one.
 */
export const createIdentity = async (options: CreateIdentityOptions): Promise<Identity> => {
  const { id, mac = 'virtual', intent, maxDelegation } = options
  const dir = identityFolder(options.dir)
  checkId(id)
  const makeKey = keyMaker(options)
  const recordFor = recordMaker(mac, { intent, dlgMax: maxDelegation })

  if (await exists(dir)) throw alreadyThere(dir)
  try {
    await makeFolder(dir)
    const made = await makeKey(dir)
    const file: IdentityFile = {
      version: 1,
      id,
      record: recordFor(made.publicKey),
      key: made.ref,
      board: thisBoard(),
    }
    await createFile(identityPath(dir), identityText(file)).catch(async (error) => {
      const beaten = codeOf(error) === 'EEXIST'
      // After a late failure the identity may be on disk, and then it needs its key.
      if (beaten || !(await exists(dir))) await made.discard().catch(() => {})
      throw beaten ? alreadyThere(dir) : error
    })
    return publicIdentity(file)
  } catch (error) {
    throw fileError(error, `write the identity in ${dir}`)
  }
}
