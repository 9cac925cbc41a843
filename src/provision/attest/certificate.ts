// X.509 certificates (RFC 5280), as TPM makers write them. Node's own reader has no key for one that is
// marked RSAES-OAEP, and shows neither key usage nor path length nor which extensions are critical.

import { createPublicKey, type KeyObject } from 'node:crypto'
import { quote } from '../../core/text.js'
import { decodeText } from '../../system/read-file.js'
import {
  bitsOf,
  childrenOf,
  contentOf,
  type Element,
  malformed,
  oidOf,
  readElement,
  TAG,
  textOf,
  timeOf,
} from './der.js'

/** Each attribute's OID and text. */
export type Name = [oid: string, text: string][]

export interface Certificate {
  der: Buffer
  /** The bytes that the issuer signed. Every field below but `signature` comes from them. */
  signed: Buffer
  signature: Buffer
  /** The OID of the signature's algorithm. */
  algorithm: string
  serial: string
  issuer: Name
  subject: Name
  notBefore: number
  notAfter: number
  /** Absent unless it is RSA, or on a named curve that Node knows. */
  key?: KeyObject
  /** Its key is marked RSAES-OAEP, and so is for encryption alone. */
  isOaep: boolean
  isCa: boolean
  /** The most authorities that may stand between this one and an endorsement key. */
  pathLength: number
  /** The first byte of its key usage, if it has one. */
  usage?: number
  /** The OIDs of its extended key usage, if it has one. */
  purposes?: string[]
  /** The directory names among the subject's other names, which is where a TPM is described. */
  altName: Name
  /** The OID of a critical extension that we do not understand. */
  unknownCritical?: string
}

export const USAGE = { digitalSignature: 0x80, keyEncipherment: 0x20, keyAgreement: 0x08, keyCertSign: 0x04 }

const EXTENSION = {
  directoryAttributes: '2.5.29.9',
  keyUsage: '2.5.29.15',
  altName: '2.5.29.17',
  basicConstraints: '2.5.29.19',
  policies: '2.5.29.32',
  extendedKeyUsage: '2.5.29.37',
}
const RSA = '1.2.840.113549.1.1.1'
const EC = '1.2.840.10045.2.1'
const RSAES_OAEP = '1.2.840.113549.1.1.7'
const CONTEXT = { version: 0xa0, extensions: 0xa3, directoryName: 0xa4 }
const LABELS: Record<string, string> = {
  '2.5.4.3': 'CN',
  '2.5.4.6': 'C',
  '2.5.4.7': 'L',
  '2.5.4.8': 'ST',
  '2.5.4.10': 'O',
  '2.5.4.11': 'OU',
}

export const nameText = (name: Name): string =>
  name.map(([oid, text]) => `${LABELS[oid] ?? oid}=${text}`).join(', ')

export const quoteName = (name: Name): string => quote(nameText(name))

const readName = (element: Element | undefined): Name =>
  childrenOf(element)
    .flatMap((set) => childrenOf(set, TAG.set))
    .map((pair) => {
      const [type, value] = childrenOf(pair)
      return [oidOf(type), textOf(value)]
    })

const readKey = (info: Element | undefined): { key?: KeyObject; isOaep: boolean } => {
  const [algorithm, bits] = childrenOf(info)
  const [type, parameters] = childrenOf(algorithm)
  const isOaep = oidOf(type) === RSAES_OAEP
  // Node takes odder keys, such as the point at infinity, and then aborts the process when asked about them.
  const isPointOnNamedCurve = oidOf(type) === EC && parameters?.tag === TAG.oid && bitsOf(bits).length > 1
  if (!isOaep && oidOf(type) !== RSA && !isPointOnNamedCurve) return { isOaep }
  try {
    const key = isOaep
      ? createPublicKey({ key: bitsOf(bits), format: 'der', type: 'pkcs1' })
      : createPublicKey({ key: (info as Element).whole, format: 'der', type: 'spki' })
    return { key, isOaep }
  } catch {
    return { isOaep }
  }
}

const isTrue = (element: Element | undefined): boolean => element?.tag === TAG.boolean && !!element.content[0]

const readExtensions = (wrapper: Element | undefined) => {
  const values = new Map<string, Buffer>()
  let unknownCritical: string | undefined
  for (const extension of wrapper ? childrenOf(readElement(wrapper.content)) : []) {
    const parts = childrenOf(extension)
    const oid = oidOf(parts[0])
    if (values.has(oid)) malformed()
    values.set(oid, contentOf(parts.at(-1), TAG.octets))
    if (isTrue(parts[1]) && !Object.values(EXTENSION).includes(oid)) unknownCritical = oid
  }
  const read = <T>(oid: string, reader: (element: Element) => T): T | undefined => {
    const value = values.get(oid)
    return value && reader(readElement(value))
  }
  const constraints = read(EXTENSION.basicConstraints, childrenOf) ?? []
  const pathLength = constraints.find(({ tag }) => tag === TAG.integer)?.content
  return {
    isCa: isTrue(constraints[0]),
    pathLength: pathLength ? pathLength.readIntBE(0, pathLength.length) : Infinity,
    usage: read(EXTENSION.keyUsage, (bits) => bitsOf(bits)[0] ?? 0),
    purposes: read(EXTENSION.extendedKeyUsage, childrenOf)?.map(oidOf),
    altName: (read(EXTENSION.altName, childrenOf) ?? [])
      .filter(({ tag }) => tag === CONTEXT.directoryName)
      .flatMap(({ content }) => readName(readElement(content))),
    unknownCritical,
  }
}

/** The certificate that `bytes` starts with, if there is one. */
const readCertificate = (bytes: Buffer): Certificate | undefined => {
  try {
    const outer = readElement(bytes)
    const [signed = malformed(), outerAlgorithm, signature, surplus] = childrenOf(outer)
    const fields = childrenOf(signed)
    if (fields[0]?.tag === CONTEXT.version) fields.shift()
    const [serial, algorithm, issuer, validity, subject, keyInfo, ...optional] = fields
    // Nothing may ride along in the part that is not signed.
    const sameAlgorithm = contentOf(algorithm, TAG.sequence).equals(contentOf(outerAlgorithm, TAG.sequence))
    if (surplus || !sameAlgorithm || signature?.content[0] !== 0) malformed()
    const [notBefore, notAfter] = childrenOf(validity)
    return {
      der: outer.whole,
      signed: signed.whole,
      signature: bitsOf(signature),
      algorithm: oidOf(childrenOf(algorithm)[0]),
      serial: contentOf(serial, TAG.integer)
        .toString('hex')
        .replace(/^(00)+(?!$)/, ''),
      issuer: readName(issuer),
      subject: readName(subject),
      notBefore: timeOf(notBefore),
      notAfter: timeOf(notAfter),
      ...readKey(keyInfo),
      ...readExtensions(optional.find(({ tag }) => tag === CONTEXT.extensions)),
    }
  } catch {
    return undefined
  }
}

/** How many things that only start like a certificate are tried in one input. */
const MAX_FALSE_STARTS = 64

/** Passes over what TPMs store before, between and after certificates. */
const findInDer = (bytes: Buffer): Certificate[] => {
  const found: Certificate[] = []
  let falseStarts = 0
  for (let at = 0; at < bytes.length && falseStarts < MAX_FALSE_STARTS; ) {
    const isLongSequence = bytes[at] === TAG.sequence && (bytes[at + 1] === 0x81 || bytes[at + 1] === 0x82)
    const certificate = isLongSequence ? readCertificate(bytes.subarray(at)) : undefined
    if (certificate) found.push(certificate)
    else if (isLongSequence) falseStarts++
    at += certificate?.der.length ?? 1
  }
  return found
}

const PEM = /-----BEGIN (?:X509 )?CERTIFICATE-----([^-]*)-----END /g

/** Every readable certificate in some DER or PEM. */
export const findCertificates = (bytes: Buffer): Certificate[] => {
  const binary = findInDer(bytes)
  if (binary.length) return binary
  return [...decodeText(bytes).matchAll(PEM)].flatMap(([, text = '']) =>
    findInDer(Buffer.from(text, 'base64')),
  )
}
