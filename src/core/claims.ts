import { checkId } from './id.js'
import { aloiHash } from './intent.js'
import { isMac, macPrefix } from './mac.js'
import { splitParams, type Txt } from './params.js'
import { saipError } from './signing/error.js'
import type { Claims } from './signing/plan.js'
import type { Sha256 } from './signing/platform.js'

/**
 * Works out what every header of an identity says. It checks only the parts of the record that go
 * into a header, which keeps the full reader out of a device's bundle.
 */
export const claimsOf = (id: string, record: Txt, sha256: Sha256): Claims => {
  const { v, mac, 'mac-type': type } = Object.fromEntries(splitParams(record))
  const typed = type === 'real' || type === 'virtual'
  if (v !== 'saip1' || (mac !== undefined && !(typed && isMac(mac)))) {
    throw saipError('SAIP_BAD_RECORD', 'The record must be the text from writeRecord')
  }
  return {
    id: checkId(id),
    mac: mac?.toUpperCase(),
    macPrefix: mac && typed ? macPrefix(type, mac) : undefined,
    aloiHash: aloiHash(record, sha256),
  }
}
