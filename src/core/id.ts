import { saipError } from './signing/error.js'
import { quote } from './text.js'

/** `<instance>.<domain>`: at most 128 characters of `a-z 0-9 . _ -`, in labels of 1 to 63. */
export const isId = (id: string): boolean =>
  typeof id === 'string' && id.length <= 128 && /^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})+$/.test(id)

export const checkId = (id: string): string => {
  if (isId(id)) return id
  throw saipError(
    'SAIP_BAD_ID',
    `${quote(id)} is not an id. Use instance.domain, at most 128 of a-z 0-9 . _ -`,
  )
}

/** The DNS name of an id's record: `sensor-1.acme.example` gives `sensor-1._saip.acme.example`. */
export const recordName = (id: string): string => checkId(id).replace('.', '._saip.')

/** The DNS name of the vendor record that applies to an id: `_saip.<domain>`. */
export const vendorRecordName = (id: string): string => `_saip${checkId(id).slice(id.indexOf('.'))}`
