import { lstat } from 'node:fs/promises'
import { checkId } from '../core/id.js'
import type { Intent } from '../core/intent.js'
import { isMac, vmac } from '../core/mac.js'
import type { SaipRecord } from '../core/record-read.js'
import { writeRecord } from '../core/record-write.js'
import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'
import { nodeBackend } from '../crypto/node.js'
import { createFile, makeFolder } from '../system/durable.js'
import { badOption, codeOf, fileError } from '../system/errors.js'
import { type Identity, type IdentityFile, identityFolder, identityPath, publicIdentity } from './identity.js'
import { createSoftwareKey } from './software-key.js'

export interface CreateIdentityOptions {
  /** The default is `SAIP_DIR`, or else `.saip` in the home folder. */
  dir?: string
  id: string
  /** Where the master key lives. The default is `software`. */
  key?: 'software'
  /** `virtual` (the default: a V-MAC), `none`, or a real address such as `B8:27:EB:4A:3C:11`. */
  mac?: string
  intent?: Intent
  /** The longest life of a delegation token, in seconds. Without it the device cannot delegate. */
  maxDelegation?: number
}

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
  const { id, key = 'software', mac = 'virtual', intent, maxDelegation } = options
  const dir = identityFolder(options.dir)
  checkId(id)
  if (key !== 'software') badOption(`The key is ${quote(key)}, but must be "software"`)
  if (mac !== 'virtual' && mac !== 'none' && !isMac(mac)) {
    badOption(`The mac is ${quote(mac)}, but must be virtual, none, or an address like B8:27:EB:4A:3C:11`)
  }

  const backend = nodeBackend()
  const recordFor = (pk: Uint8Array): string => {
    const record: SaipRecord = { pk, intent, dlgMax: maxDelegation }
    if (mac === 'virtual')
      return writeRecord({ ...record, mac: vmac(pk, backend.sha256), macType: 'virtual' })
    return writeRecord(mac === 'none' ? record : { ...record, mac, macType: 'real' })
  }
  // A trial with a throw-away key finds a bad intent before anything is written.
  recordFor(backend.keyPair().publicKey)

  if (await lstat(identityPath(dir)).catch(() => false)) throw alreadyThere(dir)
  try {
    await makeFolder(dir)
    const made = await createSoftwareKey(dir)
    const file: IdentityFile = { version: 1, id, record: recordFor(made.publicKey), key: made.ref }
    await createFile(identityPath(dir), `${JSON.stringify(file, null, 2)}\n`).catch(async (error) => {
      // After any other failure the identity may be on disk, and then it needs its key.
      if (codeOf(error) !== 'EEXIST') throw error
      await made.discard()
      throw alreadyThere(dir)
    })
    return publicIdentity(file)
  } catch (error) {
    throw fileError(error, `write the identity in ${dir}`)
  }
}
