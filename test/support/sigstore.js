// A small Sigstore with no server: a certificate authority, its log (RFC 6962), a log of signatures and a timestamp authority (RFC 3161).

import { sign } from 'node:crypto'
import { hex, sha256 } from './basics.js'
import { authority, commonName, critical, der, oid, sequence } from './certificates.js'
import { hexOf, testKey } from './statements.js'

/** Everything is signed at this time, so each certificate has long expired, as real ones have. */
const SIGNED_AT = Date.parse('2025-01-01T00:00:00Z')
const LOG = 'log.acme.example'
const SHA256 = sequence(oid('2.16.840.1.101.3.4.2.1'))
const ECDSA_SHA256 = sequence(oid('1.2.840.10045.4.3.2'))

const base64 = (bytes) => Buffer.from(bytes).toString('base64')
const bigEndian = (value, bytes) => hex(value.toString(16).padStart(2 * bytes, '0'))
const sized = (content, bytes = 2) => Buffer.concat([bigEndian(content.length, bytes), content])
const integer = (digits) => der(2, hex(digits))
const spki = ({ publicKey }) => publicKey.export({ type: 'spki', format: 'der' })
const idOf = (key) => sha256(spki(key))
const signedBy = ({ privateKey }, bytes) => sign('sha256', Buffer.from(bytes), privateKey)

/** The extension in which a log promises to publish a certificate. */
const certificatePromise = (log, ca, unsigned) => {
  const time = bigEndian(SIGNED_AT, 8)
  const entry = Buffer.concat([hex('0000'), time, hex('0001'), idOf(ca), sized(unsigned, 3), hex('0000')])
  const promise = Buffer.concat([hex('00'), idOf(log), time, hex('00000403'), sized(signedBy(log, entry))])
  return sequence(oid('1.3.6.1.4.1.11129.2.4.2'), der(4, der(4, sized(sized(promise)))))
}

const claim = (number, text) =>
  text && sequence(oid(`1.3.6.1.4.1.57264.1.${number}`), der(4, der(0x0c, text)))

/** Good for ten minutes. `run` is the workflow that was started, with its repository and commit. */
const certify = (ca, log, key, { identity, issuer, run }) => {
  const unsigned = (extension) =>
    sequence(
      der(0xa0, integer('02')),
      integer('01'),
      ECDSA_SHA256,
      commonName('Signing'),
      sequence(der(0x17, '250101000000Z'), der(0x17, '250101001000Z')),
      commonName(),
      spki(key),
      der(
        0xa3,
        sequence(
          critical('2.5.29.17', sequence(der(0x86, identity))),
          claim(8, issuer),
          claim(12, run?.repository),
          claim(13, run?.commit),
          claim(18, run?.workflow),
          extension,
        ),
      ),
    )
  const content = unsigned(log && certificatePromise(log, ca, unsigned()))
  return sequence(content, ECDSA_SHA256, der(3, hex('00'), signedBy(ca, content)))
}

/** The only entry of its log. Keys are in the order of canonical JSON. */
const logEntry = (log, { payload, signatures: [{ sig }] }, integratedTime) => {
  const payloadHash = { algorithm: 'sha256', value: hexOf(Buffer.from(payload, 'base64')) }
  const spec = { payloadHash, signatures: [{ signature: sig }] }
  const body = JSON.stringify({ apiVersion: '0.0.1', kind: 'dsse', spec })
  const promised = { body: base64(body), integratedTime, logID: idOf(log).toString('hex'), logIndex: 0 }
  const rootHash = base64(sha256(`\0${body}`))
  const note = `${LOG}\n1\n${rootHash}\n`
  const seal = base64(Buffer.concat([idOf(log).subarray(0, 4), signedBy(log, note)]))
  const checkpoint = { envelope: `${note}\n\u2014 ${LOG} ${seal}\n` }
  return {
    logIndex: '0',
    logId: { keyId: base64(idOf(log)) },
    kindVersion: { kind: 'dsse', version: '0.0.1' },
    integratedTime: `${integratedTime}`,
    inclusionPromise: { signedEntryTimestamp: base64(signedBy(log, JSON.stringify(promised))) },
    inclusionProof: { logIndex: '0', treeSize: '1', hashes: [], rootHash, checkpoint },
    canonicalizedBody: base64(body),
  }
}

const timestamp = (clock, { signatures: [{ sig }] }) => {
  const type = oid('1.2.840.113549.1.9.16.1.4')
  const imprint = sequence(SHA256, der(4, sha256(Buffer.from(sig, 'base64'))))
  const info = sequence(integer('01'), oid('2.999.1'), imprint, integer('01'), der(0x18, '20250101000000Z'))
  const attributes = [
    sequence(oid('1.2.840.113549.1.9.3'), der(0x31, type)),
    sequence(oid('1.2.840.113549.1.9.4'), der(0x31, der(4, sha256(info)))),
  ]
  const signer = sequence(
    integer('01'),
    sequence(commonName('Time'), integer('00c0ffee')),
    SHA256,
    der(0xa0, attributes),
    ECDSA_SHA256,
    der(4, signedBy(clock, der(0x31, attributes))),
  )
  const signed = sequence(
    integer('03'),
    der(0x31, SHA256),
    sequence(type, der(0xa0, der(4, info))),
    der(0x31, signer),
  )
  return sequence(sequence(integer('00')), sequence(oid('1.2.840.113549.1.7.2'), der(0xa0, signed)))
}

/** Gives its trusted root, and a function that makes a bundle. With `logs: false` it has timestamps alone. */
export const smallSigstore = ({ logs = true } = {}) => {
  const [ca, certificateLog, signatureLog, clock, clockKey] = Array.from({ length: 5 }, () => testKey('ec'))
  const validFor = { start: '2020-01-01T00:00:00Z' }
  const chainOf = (...chain) => ({
    certChain: { certificates: chain.map((certificate) => ({ rawBytes: base64(certificate.der) })) },
    validFor,
  })
  const logOf = (key) => ({
    baseUrl: `https://${LOG}`,
    logId: { keyId: base64(idOf(key)) },
    publicKey: { rawBytes: base64(spki(key)), keyDetails: 'PKIX_ECDSA_P256_SHA_256', validFor },
  })
  const timeRoot = authority('Time', { keys: clock })
  const root = {
    mediaType: 'application/vnd.dev.sigstore.trustedroot+json;version=0.1',
    certificateAuthorities: [chainOf(authority('Signing', { keys: ca }))],
    timestampAuthorities: [
      chainOf(authority('Clock', { issuer: timeRoot, keys: clockKey, ca: false }), timeRoot),
    ],
    ...(logs && { tlogs: [logOf(signatureLog)], ctlogs: [logOf(certificateLog)] }),
  }

  const bundle = (statement, signer, { logged = logs, certificateLogged = logs, minutesLate = 0 } = {}) => {
    const key = testKey('ec')
    const certificate = { rawBytes: base64(certify(ca, certificateLogged && certificateLog, key, signer)) }
    const dsseEnvelope = key.seal(statement)
    const rfc3161Timestamps = [{ signedTimestamp: base64(timestamp(clockKey, dsseEnvelope)) }]
    const proof = logged
      ? { tlogEntries: [logEntry(signatureLog, dsseEnvelope, SIGNED_AT / 1000 + 60 * minutesLate)] }
      : { timestampVerificationData: { rfc3161Timestamps } }
    const mediaType = 'application/vnd.dev.sigstore.bundle.v0.3+json'
    return { mediaType, verificationMaterial: { certificate, ...proof }, dsseEnvelope }
  }
  return { root, bundle }
}
