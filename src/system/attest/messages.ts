// The three messages between a device and a factory. Each is one line of JSON, with its bytes in base64.

import { createHmac } from 'node:crypto'
import { isId } from '../../core/id.js'
import { saipError } from '../../core/signing/error.js'

/** The kinds of endorsement key: P-256 and RSA 2048. */
export const EK_TYPES = ['ecc', 'rsa'] as const

export type EkType = (typeof EK_TYPES)[number]

export interface Request {
  id: string
  txt: string
  /** The master key's TPMT_PUBLIC. */
  publicArea: string
  /** Endorsement keys' certificates as they are stored, with any header and padding. The first is preferred. */
  certificates: string[]
  /** The intermediate certificates that the TPM holds, one after another. */
  chain: string
}

export interface Challenge {
  /** The factory's name for this challenge. */
  challenge: string
  id: string
  txt: string
  ekType: EkType
  /** The certificate's key: its modulus, or x ‖ y. */
  ek: string
  /** The contents of a TPM2B_ID_OBJECT and of a TPM2B_ENCRYPTED_SECRET. */
  credential: string
  seed: string
}

export interface Answer {
  challenge: string
  proof: string
}

interface Messages {
  request: Request
  challenge: Challenge
  answer: Answer
}

type Kind = keyof Messages

const VERSION = 1
export const MAX_MESSAGE = 65536
export const MAX_CERTIFICATE = 4096
export const MAX_CHAIN = 16384
export const MAX_CERTIFICATES = 4

type Check = (value: unknown) => boolean

const isText: Check = (value) => typeof value === 'string'

const isBytes =
  (most: number): Check =>
  (value) =>
    typeof value === 'string' && /^[A-Za-z\d+/]*={0,2}$/.test(value) && bytesOf(value).length <= most

/** The second at which it expires, and a random part. It becomes a file's name. */
const isChallengeName: Check = (value) => typeof value === 'string' && /^\d{1,12}-[\da-f]{32}$/.test(value)

const isDeviceId: Check = (value) => isId(value as string)

const FIELDS: { [K in Kind]: Record<keyof Messages[K], Check> } = {
  request: {
    id: isDeviceId,
    txt: isText,
    publicArea: isBytes(1024),
    certificates: (value) =>
      Array.isArray(value) &&
      value.length > 0 &&
      value.length <= MAX_CERTIFICATES &&
      value.every(isBytes(MAX_CERTIFICATE)),
    chain: isBytes(MAX_CHAIN),
  },
  challenge: {
    challenge: isChallengeName,
    id: isDeviceId,
    txt: isText,
    ekType: (value) => EK_TYPES.includes(value as EkType),
    ek: isBytes(256),
    credential: isBytes(132),
    seed: isBytes(256),
  },
  answer: { challenge: isChallengeName, proof: isBytes(32) },
}

export const bytesOf = (base64: string): Buffer => Buffer.from(base64, 'base64')

export const writeMessage = <K extends Kind>(kind: K, message: Messages[K]): string =>
  JSON.stringify({ attest: kind, version: VERSION, ...message })

const parseJson = (text: string): Record<string, unknown> | undefined => {
  try {
    return JSON.parse(text) ?? undefined
  } catch {
    return undefined
  }
}

export const readMessage = <K extends Kind>(kind: K, text: string): Messages[K] => {
  const refuse = (why: string): never => {
    throw saipError('SAIP_ATTEST_INPUT', `The ${kind} ${why}. Give what \`saip attest ${kind}\` printed`)
  }
  if (typeof text !== 'string') refuse('is not text')
  if (text.length > MAX_MESSAGE) refuse(`is over the limit of ${MAX_MESSAGE} characters`)
  if (!text.trim()) refuse('is empty, as it is when an earlier step has failed')
  const message = parseJson(text.trim()) ?? refuse('is not one JSON object')
  if (message.attest !== kind) {
    const other = Object.keys(FIELDS).find((name) => name === message.attest)
    refuse(other ? `was expected, but this is the ${other}` : 'was expected, but this is something else')
  }
  if (typeof message.version === 'number' && message.version > VERSION) {
    throw saipError(
      'SAIP_NEWER_FORMAT',
      `The ${kind} has format ${message.version}, and this release reads ${VERSION}. Upgrade saip-agent`,
    )
  }
  if (message.version !== VERSION) refuse('has no version')
  for (const [name, isValid] of Object.entries<Check>(FIELDS[kind]))
    if (!isValid(message[name])) refuse(`has no valid "${name}"`)
  return message as unknown as Messages[K]
}

/**
 * What a device returns in place of the credential's secret. It covers the record as the device itself has it,
 * so that nobody between the two can have an honest chip vouch for another id or text.
 */
export const proofOf = (secret: Uint8Array, challenge: string, id: string, txt: string): Buffer =>
  createHmac('sha256', secret)
    .update(JSON.stringify(['saip-attest', VERSION, challenge, id, txt]))
    .digest()
