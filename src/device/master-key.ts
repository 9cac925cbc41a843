import type { MasterKey } from '../agent/types.js'
import { readRecord, type SaipRecord } from '../core/record-read.js'
import type { SigningBackend } from '../crypto/backend.js'
import type { IdentityFile } from './identity.js'
import { checkMac } from './real-mac.js'
import { readSeed } from './software-key.js'

/** The key of an identity, once both it and the hardware are found to be those in the record. There is no fallback. */
export const openMasterKey = async (
  dir: string,
  { id, record, key }: Pick<IdentityFile, 'id' | 'record' | 'key'>,
  backend: SigningBackend,
  tcti?: string,
): Promise<MasterKey> => {
  const { pk, mac, macType } = readRecord(record) as SaipRecord
  if (mac && macType === 'real') checkMac(mac, id)
  if (key.type === 'tpm') return (await import('./tpm/key.js')).openTpmKey(key, pk, tcti)
  const seed = readSeed(dir, key, record)
  const pair = backend.keyPair(seed)
  seed.fill(0)
  return pair
}
