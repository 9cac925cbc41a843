// What makes a certificate an endorsement key's, by the TCG's EK Credential Profile, and what it says of the chip.

import { createHash, type KeyObject } from 'node:crypto'
import { saipError } from '../../core/signing/error.js'
import type { EkType } from '../../system/attest/messages.js'
import { type Certificate, nameText, USAGE } from './certificate.js'

/** A chip, as its maker's certificate describes it. */
export interface TpmFacts {
  /** Such as `Infineon`. For a maker that we do not know, the letters of its id, or else the id. */
  maker: string
  /** As in the certificate, such as `id:49465800`. */
  makerId: string
  model: string
  /** The chip's firmware when the certificate was made. */
  version: string
  /** The kind of endorsement key. */
  ek: EkType
  issuer: string
  /** The subject of the root that the chain ends in. */
  root: string
  /** The certificate's serial number, in hex. */
  serial: string
  /** SHA-256 of the certificate, in hex. */
  fingerprint: string
  /** In PEM. */
  certificate: string
}

export interface EndorsementKey {
  type: EkType
  key: KeyObject
  /** The modulus, or x ‖ y. */
  unique: Buffer
}

const TCG = {
  maker: '2.23.133.2.1',
  model: '2.23.133.2.2',
  version: '2.23.133.2.3',
  ekPurpose: '2.23.133.8.1',
}

/** By the letters of their ids. */
const MAKERS = new Map([
  ['AMD', 'AMD'],
  ['ATML', 'Atmel'],
  ['GOOG', 'Google'],
  ['IFX', 'Infineon'],
  ['INTC', 'Intel'],
  ['MSFT', 'Microsoft'],
  ['NTC', 'Nuvoton'],
  ['NTZ', 'Nationz'],
  ['STM', 'STMicroelectronics'],
  // swtpm gives IBM's number among PCI vendors.
  ['id:00001014', 'IBM'],
])

const attribute = ({ altName }: Certificate, oid: string): string =>
  altName.find(([type]) => type === oid)?.[1] ?? ''

const makerOf = (id: string): string => {
  const letters = Buffer.from(/^id:([\da-f]{8})$/i.exec(id)?.[1] ?? '', 'hex').toString('latin1')
  const short = /^([A-Za-z\d]+)[\0 ]*$/.exec(letters)?.[1] ?? id
  return MAKERS.get(short) ?? short
}

const kindOf = (key: KeyObject | undefined): EkType | undefined => {
  const { modulusLength, publicExponent, namedCurve } = key?.asymmetricKeyDetails ?? {}
  if (key?.asymmetricKeyType === 'rsa' && modulusLength === 2048 && publicExponent === 65537n) return 'rsa'
  return namedCurve === 'prime256v1' ? 'ecc' : undefined
}

/**
 * Whoever can decrypt freely with the certified key can open any challenge without a TPM. So it is not
 * enough that a maker signed the certificate: it must say that the key is an endorsement key.
 */
const purposeFault = (certificate: Certificate, type: EkType): string | undefined => {
  const { isCa, isOaep, purposes, usage } = certificate
  const needed = type === 'rsa' ? 'keyEncipherment' : 'keyAgreement'
  if (isCa) return "it is an authority's"
  if (!attribute(certificate, TCG.maker)) return "it names no TPM's maker"
  if (purposes && !purposes.includes(TCG.ekPurpose)) return 'its extended key usage is for something else'
  if (usage === undefined) return purposes || isOaep ? undefined : 'it does not say what its key is for'
  if (!(usage & USAGE[needed])) return `its key usage lacks ${needed}`
  // A key that signs as well as decrypts is not restricted, and so decrypts anything.
  return usage & (USAGE.digitalSignature | USAGE.keyCertSign) ? 'its key may also sign' : undefined
}

export const endorsementKeyOf = (certificate: Certificate): EndorsementKey => {
  const refuse = (why: string): never => {
    throw saipError(
      'SAIP_ATTEST_CERTIFICATE',
      `The certificate is not that of a usable endorsement key: ${why}`,
    )
  }
  const type = kindOf(certificate.key) ?? refuse('its key is neither RSA 2048 nor P-256')
  const fault = purposeFault(certificate, type)
  if (fault) refuse(fault)
  const key = certificate.key as KeyObject
  const { n, x, y } = key.export({ format: 'jwk' })
  return {
    type,
    key,
    unique: Buffer.concat([n, x, y].map((number = '') => Buffer.from(number, 'base64url'))),
  }
}

export const factsOf = (certificate: Certificate, ek: EkType, root: Certificate): TpmFacts => ({
  maker: makerOf(attribute(certificate, TCG.maker)),
  makerId: attribute(certificate, TCG.maker),
  model: attribute(certificate, TCG.model),
  version: attribute(certificate, TCG.version),
  ek,
  issuer: nameText(certificate.issuer),
  root: nameText(root.subject),
  serial: certificate.serial,
  fingerprint: createHash('sha256').update(certificate.der).digest('hex'),
  certificate: `-----BEGIN CERTIFICATE-----\n${certificate.der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END CERTIFICATE-----\n`,
})
