// A frame is a signed request with the text taken out. docs/protocol.md has its bytes.

import {
  fromBase64,
  fromHex,
  joinBytes,
  MAX_U32,
  readU32,
  sameBytes,
  toBase64url,
  toBinary,
  toHex,
  u32Bytes,
  utf8,
} from './bytes.js'
import { readHeader } from './header-read.js'
import { isId } from './id.js'
import { readNonce } from './nonce.js'
import { saipError } from './signing/error.js'
import { type Header, writeHeader } from './signing/header.js'
import type { Sha256 } from './signing/platform.js'
import { quote } from './text.js'
import { webPlatform } from './web-platform.js'

export const FRAME_MARK = 0xf5
export const FRAME_TYPE = 'application/vnd.saip.frame'
/** What a frame adds to its body, with the longest id and every flag. */
export const MAX_FRAME_OVERHEAD = 419

const FLAG = { rolling: 1, mac: 2, intent: 4 }

/** What a frame says, before anyone knows which audience it means. */
export interface FrameParts extends Omit<Header, 'nonce' | 'dlg'> {
  message: string
  attempt: string
  audienceHash: Uint8Array
  body: Uint8Array
}

export interface ExpandedFrame {
  /** The value of the `SAIP` header. */
  header: string
  /** A view of the frame's own bytes. */
  body: Uint8Array
}

const audienceHashOf = (audience: string, sha256: Sha256): Uint8Array => sha256(utf8(audience)).subarray(0, 4)

const cannotFrame = (why: string): never => {
  throw saipError('SAIP_BAD_REQUEST', `Cannot make a frame: ${why}`)
}

const malformed = (why: string): never => {
  throw saipError('SAIP_MALFORMED', `Malformed frame: ${why}`)
}

/** The frame for a `SAIP` header and the body that it signs. */
export const writeFrame = (header: string, body: Uint8Array, sha256: Sha256): Uint8Array => {
  const { id, ts, nonce, rpk, rcert, mac, macProof, aloiHash, dlg, sig } = readHeader(header)
  const bound = readNonce(nonce) ?? cannotFrame('the nonce is not a bound one')
  if (dlg !== undefined) cannotFrame('it has no room for a delegation. Sign with the master key')
  if (ts > MAX_U32) cannotFrame('its time ends in 2106')
  if (bound.digest !== toBase64url(sha256(body))) cannotFrame('this is not the body that the header signs')
  const flags = (rpk ? FLAG.rolling : 0) | (mac ? FLAG.mac : 0) | (aloiHash ? FLAG.intent : 0)
  return joinBytes([
    [FRAME_MARK, flags, id.length],
    utf8(id),
    u32Bytes(ts),
    fromBase64(bound.message + bound.attempt) as Uint8Array,
    audienceHashOf(bound.audience, sha256),
    ...(rpk && rcert ? [rpk, rcert] : []),
    ...(mac && macProof ? [fromHex(mac.replaceAll(':', '')), macProof] : []),
    fromHex(aloiHash ?? ''),
    sig,
    body,
  ])
}

/** Throws `SAIP_MALFORMED`, and verifies nothing. */
export const readFrame = (frame: Uint8Array): FrameParts => {
  let at = 0
  const take = (length: number, field: string): Uint8Array => {
    at += length
    return at <= frame.length
      ? frame.subarray(at - length, at)
      : malformed(`its ${frame.length} bytes end inside ${field}`)
  }
  const [mark, flags = 0, idLength = 0] = take(3, 'its start')
  if (mark !== FRAME_MARK) malformed('it does not start with 0xF5')
  if (flags & ~(FLAG.rolling | FLAG.mac | FLAG.intent))
    malformed(`its flags are ${flags}, and only 1, 2 and 4 are known`)
  const id = toBinary(take(idLength, 'id'))
  if (!isId(id)) malformed(`its id is ${quote(id)}, but must be instance.domain in a-z 0-9 . _ -`)
  return {
    id,
    ts: readU32(take(4, 'ts')),
    message: toBase64url(take(12, 'the nonce')),
    attempt: toBase64url(take(6, 'the nonce')),
    audienceHash: take(4, 'the audience'),
    ...(flags & FLAG.rolling && { rpk: take(32, 'rpk'), rcert: take(64, 'rcert') }),
    ...(flags & FLAG.mac && {
      mac: toHex(take(6, 'mac'), ':').toUpperCase(),
      macProof: take(64, 'mac_proof'),
    }),
    ...(flags & FLAG.intent && { aloiHash: toHex(take(32, 'aloi-hash')) }),
    sig: take(64, 'sig'),
    body: frame.subarray(at),
  }
}

/** The body inside a frame, or nothing if it is malformed. */
export const frameBody = (frame: Uint8Array): Uint8Array | undefined => {
  try {
    return readFrame(frame).body
  } catch {
    return undefined
  }
}

/**
 * The header and the body that a frame stands for, given the reader's own names. It needs no key and no DNS, and
 * verifies nothing. Throws `SAIP_MALFORMED` or `SAIP_WRONG_AUDIENCE`.
 */
export const expandFrame = (
  frame: Uint8Array,
  audiences: string | Iterable<string>,
  sha256: Sha256,
): ExpandedFrame => {
  const { message, attempt, audienceHash, body, ...fields } = readFrame(frame)
  const names = typeof audiences === 'string' ? [audiences] : [...audiences]
  const audience = names.find((name) => sameBytes(audienceHashOf(name, sha256), audienceHash))
  if (audience === undefined) {
    throw saipError(
      'SAIP_WRONG_AUDIENCE',
      `The frame of ${fields.id} is signed for a name whose hash starts ${toHex(audienceHash)}, and this receiver is ${names.join(' or ')}`,
    )
  }
  const platform = webPlatform(sha256)
  const nonce = `b1.${message}.${attempt}.${platform.digest(body)}.${audience}`
  return { header: writeHeader(platform, { ...fields, nonce }), body }
}
