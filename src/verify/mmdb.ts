import { type AsnResponse, Reader } from 'mmdb-lib'
import { badOption, fileError } from '../system/errors.js'
import { readLimited } from '../system/read-file.js'
import type { AsnLookup } from './network.js'

const MAX_DATABASE = 512 * 2 ** 20

/** A `lookupAsn` from a database in MaxMind's format, such as GeoLite2 ASN. It is read once. */
export const mmdbAsn = (path: string): AsnLookup => {
  let bytes: Buffer
  try {
    bytes = readLimited(path, MAX_DATABASE)
  } catch (error) {
    throw fileError(error, `read ${path}`)
  }
  try {
    const reader = new Reader<AsnResponse & { asn?: string }>(bytes)
    return (address) => {
      const found = reader.metadata.ipVersion === 4 && address.includes(':') ? null : reader.get(address)
      return found?.autonomous_system_number ?? (Number(`${found?.asn}`.replace(/^AS/, '')) || undefined)
    }
  } catch {
    return badOption(`${path} is not an MMDB file. If it is an archive, unpack it`)
  }
}
