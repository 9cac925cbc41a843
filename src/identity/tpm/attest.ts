// The device's two steps in proving that its master key is in a TPM.

import { saipError } from '../../core/signing/error.js'
import {
  bytesOf,
  EK_TYPES,
  type EkType,
  MAX_CERTIFICATE,
  MAX_CHAIN,
  proofOf,
  readMessage,
  writeMessage,
} from '../../system/attest/messages.js'
import { hasAttribute, type PublicArea } from '../../system/attest/public-area.js'
import { badOption } from '../../system/errors.js'
import { identityFolder, parsedRecord, readIdentityFile, type TpmKeyRef } from '../folder.js'
import { activateCredential } from './activate.js'
import { type Tpm, withTpm } from './connection.js'
import { type Passwords, readCertificate, readChain, withEndorsementKey } from './endorsement.js'
import { checkKey } from './key.js'
import { chooseTcti } from './tcti.js'

export interface AnswerOptions extends Passwords {
  /** The identity folder. The default is `SAIP_DIR`, or else `~/.saip`. */
  dir?: string
  /** The TPM, as tpm2-tss names one. The default is `TPM2TOOLS_TCTI`, or else the one in which the key was made. */
  tpm?: string
}

export interface AttestationOptions extends Omit<AnswerOptions, 'tpmEndorsementPassword'> {
  /** Offer only this endorsement key. The default is each that has a certificate. */
  ek?: EkType
  /** The endorsement key's certificate, in PEM or DER, for a TPM that does not hold its own. */
  ekCertificate?: Uint8Array
}

interface TpmIdentity {
  id: string
  txt: string
  key: TpmKeyRef
}

const readTpmIdentity = (dir: string | undefined): TpmIdentity => {
  const { id, record, key } = readIdentityFile(identityFolder(dir))
  if (key.type === 'tpm') return { id, txt: record, key }
  throw saipError(
    'SAIP_ATTEST_KEY',
    `${id} has a software key, which no TPM can vouch for. Make one in the TPM with \`saip init --key tpm\` or \`saip rotate --key tpm\``,
  )
}

const readMasterKey = async (tpm: Tpm, { key, txt }: TpmIdentity): Promise<PublicArea> => {
  const area = await checkKey(tpm, key.handle, parsedRecord(txt).pk)
  if (!hasAttribute(area, 'adminWithPolicy')) return area
  throw saipError(
    'SAIP_ATTEST_KEY',
    `The key at ${key.handle} has adminWithPolicy, so it cannot open a challenge. Use a key without it`,
  )
}

const readCertificates = async (tpm: Tpm, options: AttestationOptions): Promise<Buffer[]> => {
  if (options.ekCertificate) return [Buffer.from(options.ekCertificate)]
  const found: Buffer[] = []
  for (const type of options.ek ? [options.ek] : EK_TYPES) {
    const certificate = await readCertificate(tpm, type, options)
    if (certificate) found.push(certificate)
  }
  if (found.length) return found
  const kinds = options.ek ? { rsa: 'an RSA 2048', ecc: 'a P-256' }[options.ek] : 'an RSA 2048 or P-256'
  throw saipError(
    'SAIP_ATTEST_CERTIFICATE',
    `The TPM holds no certificate for ${kinds} endorsement key. Get it from the chip's maker, as \`tpm2_getekcertificate\` does, and give it with --ek-cert`,
  )
}

const encodeWithin = (limit: number, what: string, bytes: Buffer): string => {
  if (bytes.length <= limit) return bytes.toString('base64')
  throw saipError('SAIP_TOO_LARGE', `${what} has ${bytes.length} bytes, and the limit is ${limit}`)
}

export const requestAttestation = async (options: AttestationOptions = {}): Promise<string> => {
  if (options.ek !== undefined && !EK_TYPES.includes(options.ek)) badOption('ek must be "ecc" or "rsa"')
  if (options.ek && options.ekCertificate)
    badOption('Give a kind of endorsement key or a certificate, not both')
  const identity = readTpmIdentity(options.dir)
  return withTpm(chooseTcti(options.tpm, identity.key.tcti), async (tpm) =>
    writeMessage('request', {
      id: identity.id,
      txt: identity.txt,
      publicArea: (await readMasterKey(tpm, identity)).bytes.toString('base64'),
      certificates: (await readCertificates(tpm, options)).map((bytes) =>
        encodeWithin(MAX_CERTIFICATE, 'The endorsement certificate', bytes),
      ),
      chain: encodeWithin(MAX_CHAIN, "The TPM's chain of certificates", await readChain(tpm, options)),
    }),
  )
}

export const answerChallenge = async (text: string, options: AnswerOptions = {}): Promise<string> => {
  const { challenge, ...given } = readMessage('challenge', text)
  const identity = readTpmIdentity(options.dir)
  const { id, txt, key } = identity
  if (given.id !== id || given.txt !== txt) {
    throw saipError(
      'SAIP_ATTEST_INPUT',
      `The challenge is for ${given.id === id ? `another record of ${id}` : `${given.id}, and this is ${id}`}. Start again with \`saip attest request\``,
    )
  }
  const wanted = { type: given.ekType, unique: bytesOf(given.ek) }
  const sealed = { credential: bytesOf(given.credential), seed: bytesOf(given.seed) }
  const secret = await withTpm(chooseTcti(options.tpm, key.tcti), async (tpm) => {
    await readMasterKey(tpm, identity)
    return withEndorsementKey(tpm, wanted, options, (ek) =>
      activateCredential(tpm, +key.handle, ek, sealed, options),
    )
  })
  return writeMessage('answer', { challenge, proof: proofOf(secret, challenge, id, txt).toString('base64') })
}
