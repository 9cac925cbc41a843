import type { SigningBackend } from '../crypto/backend.js'
import type { MasterKey } from '../crypto/master-key.js'
import { parsedRecord, type Version } from './folder.js'
import { checkMac } from './real-mac.js'
import { readSoftwareKey } from './software-key.js'

/** The key, if it is the one in the record. There is no fallback. */
export const openKey = async (
  dir: string,
  { record, key }: Version,
  backend: SigningBackend,
  tcti?: string,
): Promise<MasterKey> => {
  if (key.type === 'tpm') return (await import('./tpm/key.js')).openTpmKey(key, parsedRecord(record).pk, tcti)
  const { pair, seed } = readSoftwareKey(dir, key, record, backend)
  seed.fill(0)
  return pair
}

/** The key, if the hardware too is the one in the record. */
export const openMasterKey = (
  dir: string,
  file: Version & { id: string },
  backend: SigningBackend,
  tcti?: string,
): Promise<MasterKey> => {
  const { mac, macType } = parsedRecord(file.record)
  if (mac && macType === 'real') checkMac(mac, file.id)
  return openKey(dir, file, backend, tcti)
}
