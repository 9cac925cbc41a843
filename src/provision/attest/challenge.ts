import { createHash, randomBytes } from 'node:crypto'
import { saipError } from '../../core/signing/error.js'
import { bytesOf, proofOf, type Request, readMessage, writeMessage } from '../../system/attest/messages.js'
import { badOption, codeOf, countOption, messageOf } from '../../system/errors.js'
import { type Certificate, findCertificates } from './certificate.js'
import { findChain, isSignedWithSha1, type Trust } from './chain.js'
import { makeCredential } from './credential.js'
import { type EndorsementKey, endorsementKeyOf, factsOf, type TpmFacts } from './endorsement.js'
import { nameOfMasterKey } from './master-key.js'
import { challengeFolder, newChallengeName, storePending } from './pending.js'
import { readRoots } from './roots.js'

export interface ChallengeOptions {
  /** Files or folders with the makers' root and intermediate certificates, in PEM or DER. */
  roots: string[]
  /** Let a chain end at any authority among `roots`, and not only at one that is its own issuer. */
  trustIntermediates?: boolean
  /** Where challenges wait for their answers. The default is `SAIP_CHALLENGES`, or else `~/.saip-challenges`. */
  challenges?: string
  /** The seconds that the device has to answer. The default is 600. */
  validFor?: number
  /** Take certificates that have expired, or are not valid yet. */
  ignoreDates?: boolean
  onWarning?(message: string): void
}

export const DEFAULT_VALID_FOR = 600
const MAX_VALID_FOR = 7 * 86400
const MAX_INTERMEDIATES = 16

interface Endorsement {
  ek: EndorsementKey
  tpm: TpmFacts
  chain: Certificate[]
}

const badCertificate = (message: string): never => {
  throw saipError('SAIP_ATTEST_CERTIFICATE', message)
}

const checkCertificate = (stored: Buffer, trust: Trust): Endorsement => {
  const certificate =
    findCertificates(stored)[0] ??
    badCertificate('The endorsement certificate is not readable X.509, in PEM or DER')
  const ek = endorsementKeyOf(certificate)
  const chain = findChain(certificate, trust)
  return { ek, chain, tpm: factsOf(certificate, ek.type, chain.at(-1) as Certificate) }
}

const trustFor = (request: Request, options: ChallengeOptions): Trust => {
  const fromDevice = findCertificates(bytesOf(request.chain))
  if (fromDevice.length > MAX_INTERMEDIATES)
    badCertificate(`The TPM's chain has over ${MAX_INTERMEDIATES} certificates`)
  return {
    roots: readRoots(options.roots),
    trustIntermediates: options.trustIntermediates === true,
    fromDevice,
    at: options.ignoreDates === true ? undefined : Date.now(),
  }
}

/** The first of the device's certificates that passes, since a maker has other roots for RSA than for P-256. */
const chooseEndorsement = (request: Request, trust: Trust): Endorsement => {
  const causes = new Set<string>()
  for (const stored of request.certificates) {
    try {
      return checkCertificate(bytesOf(stored), trust)
    } catch (error) {
      if (codeOf(error) !== 'SAIP_ATTEST_CERTIFICATE') throw error
      causes.add(messageOf(error))
    }
  }
  return badCertificate([...causes].join('. The TPM has another. '))
}

/** Checks a device's request, and resolves with a line that only the TPM which holds its key can answer. */
export const createChallenge = async (text: string, options: ChallengeOptions): Promise<string> => {
  const validFor = countOption('validFor', options.validFor, DEFAULT_VALID_FOR)
  if (validFor > MAX_VALID_FOR) badOption(`A challenge can be valid for at most ${MAX_VALID_FOR} seconds`)
  const request = readMessage('request', text)
  const { id, txt } = request
  const keyName = nameOfMasterKey(request)
  const { ek, tpm, chain } = chooseEndorsement(request, trustFor(request, options))
  if (chain.slice(0, -1).some(isSignedWithSha1))
    options.onWarning?.(`The chain of the endorsement certificate of ${id} relies on SHA-1`)

  const secret = randomBytes(32)
  const { credential, seed } = makeCredential(ek, keyName, secret)
  const challenge = newChallengeName(validFor)
  const proofHash = createHash('sha256')
    .update(proofOf(secret, challenge, id, txt))
    .digest('hex')
  await storePending(challengeFolder(options.challenges), challenge, { id, txt, tpm, proofHash })
  return writeMessage('challenge', {
    challenge,
    id,
    txt,
    ekType: ek.type,
    ek: ek.unique.toString('base64'),
    credential: credential.toString('base64'),
    seed: seed.toString('base64'),
  })
}
