// TSIG with HMAC-SHA2 (RFC 8945).

import { createHmac, timingSafeEqual } from 'node:crypto'
import { saipError } from '../core/signing/error.js'
import { join, Reader, sized, u16, u32 } from '../system/marshal.js'
import { showDate } from '../system/time.js'
import { plainName } from './source.js'
import { CLASS, HEADER_SIZE, nameBytes, skipName, TYPE } from './wire.js'

export interface TsigKey {
  name: string
  algorithm: string
  secret: Buffer
}

const ALGORITHMS = ['hmac-sha224', 'hmac-sha256', 'hmac-sha384', 'hmac-sha512']
const FUDGE = 300
const ERROR = { BADSIG: 16, BADKEY: 17, BADTIME: 18 }

const badKey = (why: string): never => {
  throw saipError('SAIP_BAD_TSIG_KEY', `The TSIG key ${why}`)
}

/** A BIND key file, or `hmac-sha256:name:secret`. No message quotes any of it. */
export const readTsigKey = (text: string): TsigKey => {
  // A secret may hold "//", so only what is outside quotes can be a comment.
  const bare = text.replace(
    /("[^"]*")|\/\*.*?\*\/|(?:^|(?<=[\s;{]))(?:#|\/\/)[^\n]*/gs,
    (_, quoted = '') => quoted,
  )
  const blocks = [...bare.matchAll(/\bkey\s+"?([^\s"{]+)"?\s*\{([^}]*)\}/g)]
  if (blocks.length > 1) badKey('file holds several keys. Put the one for this zone in a file of its own')
  const field = (name: string) =>
    new RegExp(`\\b${name}\\s+"?([^";]+)"?\\s*;`).exec(blocks[0]?.[2] ?? '')?.[1]
  // Knot's keymgr prints the one-line form in a comment.
  const [written, name, secret] = blocks[0]
    ? [field('algorithm'), blocks[0][1], field('secret')?.replace(/\s/g, '')]
    : (/^[# \t]*(hmac-[\w.-]+):([^\s:]+):(\S+)[ \t\r]*$/im.exec(text)?.slice(1) ?? [])
  if (!written || !name || !secret)
    return badKey('must be a BIND key file, or a line hmac-sha256:name:secret')
  const algorithm = plainName(written.trim())
  if (!ALGORITHMS.includes(algorithm))
    badKey(`must use one of ${ALGORITHMS.join(', ')}. Make one with tsig-keygen or keymgr -t`)
  if (!/^[\w-]{1,63}(\.[\w-]{1,63})*\.?$/.test(name) || name.length > 253)
    badKey('has a name that is not a DNS name')
  if (!/^[A-Za-z\d+/]{2,}={0,2}$/.test(secret)) badKey('has a secret that is not base64')
  const bytes = Buffer.alloc(secret.length)
  return { name: plainName(name), algorithm, secret: bytes.subarray(0, bytes.write(secret, 'base64')) }
}

/** Every query is signed and every answer checked, so a key's names are put in wire form only once. */
const wireForms = new WeakMap<TsigKey, { owner: Buffer; algorithm: Buffer; covered: Buffer }>()

const wireFormOf = (key: TsigKey) => {
  let form = wireForms.get(key)
  if (!form) {
    const [name, algorithm] = [nameBytes(key.name), nameBytes(key.algorithm)]
    const classAndTtl = join(u16(CLASS.ANY), u32(0))
    form = {
      owner: join(name, u16(TYPE.TSIG), classAndTtl),
      algorithm,
      covered: join(name, classAndTtl, algorithm),
    }
    wireForms.set(key, form)
  }
  return form
}

/** `timers` is the time and the fudge, and `tail` the error and the other data. */
const macOf = (key: TsigKey, before: Buffer, timers: Buffer, tail: Buffer): Buffer =>
  createHmac(key.algorithm.replace('hmac-', ''), key.secret)
    .update(join(before, wireFormOf(key).covered, timers, tail))
    .digest()

const withAdditionals = (message: Buffer, change: number): Buffer =>
  join(message.subarray(0, 10), u16(message.readUInt16BE(10) + change), message.subarray(HEADER_SIZE))

export const signMessage = (key: TsigKey, message: Buffer, now: number): { signed: Buffer; mac: Buffer } => {
  const timers = join(u16(Math.floor(now / 2 ** 32)), u32(now), u16(FUDGE))
  const tail = join(u16(0), sized())
  const mac = macOf(key, message, timers, tail)
  const { owner, algorithm } = wireFormOf(key)
  const data = sized(algorithm, timers, sized(mac), message.subarray(0, 2), tail)
  return {
    signed: join(withAdditionals(message, 1), owner, data),
    mac,
  }
}

/** The TSIG record that ends a reply, if there is a whole one. */
const findTsig = (reply: Buffer) => {
  try {
    let at = HEADER_SIZE
    for (let n = reply.readUInt16BE(4); n; n--) at = skipName(reply, at) + 4
    for (let n = reply.readUInt16BE(6) + reply.readUInt16BE(8) + reply.readUInt16BE(10); n > 1; n--) {
      at = skipName(reply, at) + 8
      at += 2 + reply.readUInt16BE(at)
    }
    const fields = skipName(reply, at)
    if (!reply.readUInt16BE(10) || reply.readUInt16BE(fields) !== TYPE.TSIG) return undefined
    const data = new Reader(reply.subarray(skipName(reply, fields + 10)), () => new RangeError())
    const [timers, mac, id, error, other] = [
      data.take(8),
      data.sized(),
      data.take(2),
      data.u16(),
      data.sized(),
    ]
    return { unsigned: withAdditionals(join(id, reply.subarray(2, at)), -1), timers, mac, error, other }
  } catch {
    return undefined
  }
}

/** Whether the server says that it has no such key. Such a reply cannot be signed. */
export const isUnknownKey = (reply: Buffer): boolean => findTsig(reply)?.error === ERROR.BADKEY

const skewed = (theirs: number, ours: number): Error =>
  saipError(
    'SAIP_TSIG_CLOCK',
    `This machine's clock says ${showDate(1000 * ours)} and the DNS server's ${showDate(1000 * theirs)}. TSIG allows ${FUDGE} s between them: set the one that is wrong`,
  )

/** Returns whether the reply has a TSIG. Throws if that reports an error, or is not the key's for this request. */
export const checkReply = (key: TsigKey, requestMac: Buffer, reply: Buffer, now: number): boolean => {
  const tsig = findTsig(reply)
  if (!tsig) return false
  const { unsigned, timers, mac, error, other } = tsig
  if (error === ERROR.BADSIG || error === ERROR.BADKEY) {
    const why =
      error === ERROR.BADSIG ? 'has another secret for' : 'does not know, or does not allow updates by,'
    throw saipError(
      'SAIP_TSIG_REFUSED',
      `The DNS server ${why} the TSIG key ${key.name}. Check the key's name, algorithm and secret against the server's, and what its acl allows`,
    )
  }
  const expected = macOf(key, join(sized(requestMac), unsigned), timers, join(u16(error), sized(other)))
  if (mac.length !== expected.length || !timingSafeEqual(mac, expected)) {
    throw saipError(
      'SAIP_TSIG_FORGED',
      "The reply's TSIG is wrong, so it may be forged. Check the path to the DNS server",
    )
  }
  const theirs = (error === ERROR.BADTIME && other.length === 6 ? other : timers).readUIntBE(0, 6)
  if (error === ERROR.BADTIME || Math.abs(theirs - now) > FUDGE) throw skewed(theirs, now)
  if (error)
    throw saipError('SAIP_TSIG_REFUSED', `The DNS server refused the TSIG with error ${error}. See its log`)
  return true
}
