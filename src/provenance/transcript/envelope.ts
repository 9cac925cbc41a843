// COSE_Sign1 (RFC 9052, section 4.2), as the draft's section 11 uses it.

import { quote } from '../../core/text.js'
import { frame } from './input.js'
import { badTranscript, MAX_HEADER } from './limits.js'
import { refuseLaterFormat } from './record.js'
import { openCbor } from './syntax/cbor.js'
import type { Encoding, Item } from './syntax/item.js'
import { openDocument, startsAsCbor } from './syntax/open.js'

export const LABEL = { algorithm: 1, critical: 2, contentType: 3, kid: 4, metadata: 100 }
export const ALGORITHMS = { EdDSA: -8, ES256: -7 }

export type Algorithm = keyof typeof ALGORITHMS

const SIGN1_TAG = 18
const TAGGED_ARRAY_OF_4 = Uint8Array.of(0xd2, 0x84)
const ARRAY_OF_4 = Uint8Array.of(0x84)

export const startsAsEnvelope = (bytes: Uint8Array): boolean => bytes[0] === TAGGED_ARRAY_OF_4[0]

export const isEnvelope = (root: Item): boolean => root.kind === 'tag' && root.scalar() === SIGN1_TAG

type Encode = (value: unknown) => Uint8Array

/** The command is CommonJS, and `cborg` cannot be required. */
const loadEncode = async (): Promise<Encode> => (await import('cborg')).encode

/** What stands before a byte string of this length. It is that of the integer, but for the major type. */
const bytesHead = (encode: Encode, length: number): Uint8Array =>
  encode(length).map((byte, at) => (at ? byte : byte | 0x40))

/** The `Sig_structure`, with no external data. The payload is its end. */
export const toBeSigned = async (protectedBytes: Uint8Array, payload: Uint8Array): Promise<Buffer> => {
  const encode = await loadEncode()
  const fields = ['Signature1', protectedBytes, new Uint8Array()].map((field) => encode(field))
  return frame(Buffer.concat([ARRAY_OF_4, ...fields, bytesHead(encode, payload.length)]), payload)
}

export const writeProtected = async (
  algorithm: Algorithm,
  contentType: string,
  kid: string,
): Promise<Uint8Array> => {
  const encode = await loadEncode()
  return encode(
    new Map<number, unknown>([
      [LABEL.algorithm, ALGORITHMS[algorithm]],
      [LABEL.contentType, contentType],
      [LABEL.kid, new TextEncoder().encode(kid)],
    ]),
  )
}

export const writeEnvelope = async (
  protectedBytes: Uint8Array,
  metadata: object,
  payload: Uint8Array | undefined,
  signature: Uint8Array,
): Promise<Buffer> => {
  const encode = await loadEncode()
  const head = [TAGGED_ARRAY_OF_4, encode(protectedBytes), encode(new Map([[LABEL.metadata, metadata]]))]
  return payload
    ? frame(Buffer.concat([...head, bytesHead(encode, payload.length)]), payload, encode(signature))
    : Buffer.concat([...head, encode(null), encode(signature)])
}

export interface Envelope {
  protectedBytes: Uint8Array
  unprotected: Item
  /** None if it is detached. */
  payload?: Uint8Array
  signature: Uint8Array
}

/** Its four parts, if it has no more. */
export const partsOf = (root: Item): Item[] | undefined => {
  const [array] = root.items()
  const [first, second, third, fourth, fifth] = array?.kind === 'array' ? array.items() : []
  return first && second && third && fourth && !fifth ? [first, second, third, fourth] : undefined
}

export const openEnvelope = (bytes: Uint8Array, what: string): Envelope => {
  const notOne = (why: string): never => badTranscript(`${what} is not a signed transcript: ${why}`)
  const root = startsAsCbor(bytes) ? openDocument(bytes, what) : undefined
  if (!root || !isEnvelope(root))
    return notOne('it does not start with the tag of COSE_Sign1, 18. Give what `saip transcript sign` wrote')
  const [header, unprotected, payload, signature] = partsOf(root) ?? []
  if (
    header?.kind !== 'bytes' ||
    unprotected?.kind !== 'map' ||
    (payload?.kind !== 'bytes' && payload?.kind !== 'null') ||
    signature?.kind !== 'bytes'
  )
    return notOne('it must hold a byte string, a map, a byte string or null, and a byte string')
  if ([header, unprotected, signature].some((part) => part.size() > MAX_HEADER))
    notOne(`a header or the signature is over the limit of ${MAX_HEADER} bytes`)
  // Copies, since `toBeSigned` may write over all that is around the payload.
  return {
    protectedBytes: Uint8Array.from(header.scalar() as Uint8Array),
    unprotected,
    payload: (payload.scalar() as Uint8Array | null) ?? undefined,
    signature: Uint8Array.from(signature.scalar() as Uint8Array),
  }
}

export interface Protected {
  algorithm: Algorithm
  contentType: string
  kid: string
}

/** COSE lets a content type be its number in CoAP. */
const COAP_TYPES: Record<number, string> = {
  42: 'application/octet-stream',
  50: 'application/json',
  60: 'application/cbor',
}

export const contentTypeIn = (header: Item | undefined): string | undefined => {
  const type = header?.get(LABEL.contentType)
  if (type?.kind !== 'integer') return type?.text()
  return COAP_TYPES[type.scalar() as number] ?? `${type.scalar()}`
}

const UNDERSTOOD: unknown[] = [LABEL.algorithm, LABEL.contentType, LABEL.kid]

export const readProtected = ({ protectedBytes, unprotected }: Envelope, what: string): Protected => {
  const refuse = (why: string): never => badTranscript(`${what} cannot be verified: ${why}`)
  const header = protectedBytes.length
    ? openCbor(protectedBytes, `The protected header of ${what}`)
    : undefined
  const kid = header?.get(LABEL.kid)
  // The later revision names its signer in label 15, and needs no kid.
  if (!kid) refuseLaterFormat(unprotected.get(LABEL.metadata, 'trace-format')?.text(), what)
  if (header?.kind !== 'map' || kid?.kind !== 'bytes')
    return refuse("its protected header has no kid, a byte string with the signer's SAIP id or ~handle")

  const given = header.get(LABEL.algorithm)
  const id = given?.kind === 'integer' ? given.scalar() : undefined
  const algorithm =
    (Object.keys(ALGORITHMS) as Algorithm[]).find((name) => ALGORITHMS[name] === id) ??
    refuse(
      `its protected algorithm is ${id ?? 'missing or no integer'}, and must be EdDSA (-8) or ES256 (-7)`,
    )

  const contentType = contentTypeIn(header) ?? refuse('its protected header has no content type')

  const critical = header.get(LABEL.critical)
  const labels = critical?.kind === 'array' ? [...critical.items()].map((label) => label.scalar()) : []
  if (critical && !(labels.length && labels.every((label) => UNDERSTOOD.includes(label))))
    refuse('it marks as critical a header that this release does not know')
  const mustBeSigned = new Set([LABEL.critical, ...header.members().map(([label]) => label)])
  const twice = unprotected.members().find(([label]) => mustBeSigned.has(label))
  if (twice) refuse(`the label ${quote(twice[0])} must be in the protected header alone`)

  return { algorithm, contentType, kid: Buffer.from(kid.scalar() as Uint8Array).toString() }
}

const VENDOR_TYPE = 'application/octet-stream; trace-format='

/** A vendor's format is in the content type too, since label 100 is not signed. */
export const vendorContentType = (format: string): string => VENDOR_TYPE + format

export const vendorFormatIn = (contentType: string): string | undefined =>
  contentType.startsWith(VENDOR_TYPE) ? contentType.slice(VENDOR_TYPE.length) : undefined

export const recordContentType = (encoding: Encoding): string => `application/${encoding}`

/** The encoding that a record under this content type would have. */
export const encodingIn = (contentType: string): Encoding | undefined =>
  /^application\/(?:[\w.-]+\+)?(json|cbor) *(?:;|$)/.exec(contentType.toLowerCase())?.[1] as
    | Encoding
    | undefined
