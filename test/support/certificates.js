// Certificates with the quirks of TPM makers' own, some of which openssl will not write.

import { createPrivateKey, createPublicKey, generateKeyPairSync, sign } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { hex, tempDir } from './basics.js'

export const der = (tag, ...parts) => {
  const content = Buffer.concat(
    parts
      .flat()
      .filter(Boolean)
      .map((part) => Buffer.from(part)),
  )
  const { length } = content
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255]
  return Buffer.concat([Buffer.of(tag, ...size), content])
}
export const sequence = (...parts) => der(0x30, ...parts)
const TRUE = der(1, hex('ff'))

export const oid = (text) => {
  const [top, second, ...rest] = text.split('.').map(Number)
  const base128 = (arc, more = 0) => [...(arc > 127 ? base128(arc >> 7, 128) : []), (arc & 127) | more]
  return der(6, Buffer.from([40 * top + second, ...rest].flatMap((arc) => base128(arc))))
}

const name = (attributes) =>
  sequence(Object.entries(attributes).map(([type, text]) => der(0x31, sequence(oid(type), der(0x0c, text)))))
export const commonName = (text) => name(text ? { '2.5.4.3': text } : {})
const time = (text) => der(text.length === 13 ? 0x17 : 0x18, text)
export const critical = (type, value) => sequence(oid(type), TRUE, der(4, value))

const keyInfo = (key, oaep) =>
  oaep
    ? sequence(
        sequence(oid('1.2.840.113549.1.1.7'), sequence()),
        der(3, hex('00'), key.export({ type: 'pkcs1', format: 'der' })),
      )
    : key.export({ type: 'spki', format: 'der' })

const ALGORITHMS = {
  'ec sha256': '1.2.840.10045.4.3.2',
  'rsa md5': '1.2.840.113549.1.1.4',
  'rsa sha1': '1.2.840.113549.1.1.5',
  'rsa sha256': '1.2.840.113549.1.1.11',
}

const certificate = (issuer, key, options) => {
  const { subject, ca, pathLength, usage, purpose, chip, oaep, extra, filler, hash = 'sha256' } = options
  const { from = '200101000000Z', to = '99991231235959Z' } = options
  const algorithm = sequence(oid(ALGORITHMS[`${issuer.privateKey.asymmetricKeyType} ${hash}`]))
  const extensions = sequence(
    critical('2.5.29.19', sequence(ca && TRUE, pathLength !== undefined && der(2, Buffer.of(pathLength)))),
    usage && critical('2.5.29.15', der(3, Buffer.of(0, usage))),
    purpose && critical('2.5.29.37', sequence(oid(purpose))),
    chip && critical('2.5.29.17', sequence(der(0xa4, name(chip)))),
    extra && critical(extra, sequence()),
    filler && sequence(oid('2.999.1'), der(4, Buffer.alloc(filler))),
  )
  const signed = sequence(
    der(0xa0, der(2, hex('02'))),
    der(2, hex('00c0ffee')),
    algorithm,
    commonName(issuer.subject),
    sequence(time(from), time(to)),
    commonName(subject),
    keyInfo(key, oaep),
    der(0xa3, extensions),
  )
  return sequence(signed, algorithm, der(3, hex('00'), sign(hash, signed, issuer.privateKey)))
}

/** By way of PEM, since exporting a key that was just generated, or reading its details, can deadlock with the garbage collector. */
export const newKeys = (type, options) => {
  const privateKeyEncoding = { type: 'pkcs8', format: 'pem' }
  const privateKey = createPrivateKey(
    generateKeyPairSync(type, { ...options, privateKeyEncoding }).privateKey,
  )
  return { privateKey, publicKey: createPublicKey(privateKey) }
}

export const p256 = () => newKeys('ec', { namedCurve: 'P-256' })

/** A root, or with `issuer` an intermediate. */
export const authority = (subject, { issuer, keys = p256(), ...options } = {}) => {
  const self = { subject, privateKey: keys.privateKey }
  return {
    ...self,
    der: certificate(issuer ?? self, keys.publicKey, { subject, ca: true, usage: 0x04, ...options }),
  }
}

export const CHIP = { '2.23.133.2.1': 'id:49465800', '2.23.133.2.2': 'Test chip', '2.23.133.2.3': 'id:0755' }

/** An endorsement key's certificate, with an empty subject. */
export const endorse = (issuer, key, options) =>
  certificate(issuer, key, {
    usage: key.asymmetricKeyType === 'rsa' ? 0x20 : 0x08,
    purpose: '2.23.133.8.1',
    chip: CHIP,
    ...options,
  })

/** As some chips store one: after a header of seven bytes, and padded. */
export const asStored = (bytes, padding = 0xff) => {
  const size = bytes.length + 2
  return Buffer.concat([Buffer.of(0x10, 1, 0, size >> 8, size, 0x10, 2), bytes, Buffer.alloc(99, padding)])
}

export const pem = (bytes) =>
  `-----BEGIN CERTIFICATE-----\n${bytes.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END CERTIFICATE-----\n`

/** A folder with a file for each authority, or each content. */
export const rootsFolder = (...files) => {
  const dir = tempDir()
  for (const [i, file] of files.entries()) writeFileSync(join(dir, `${i}.crt`), file.der ?? file)
  return dir
}
