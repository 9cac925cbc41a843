// Unpacks a zip file's members as streams. The limit counts the bytes that come out, and trusts no header.

import { crc32, createInflateRaw } from 'node:zlib'
import { saipError } from '../../../core/signing/error.js'
import { codeOf } from '../../../system/errors.js'

const MAX_UNPACKED = 256 * 2 ** 20
const PIECE = 65536

const END_OF_DIRECTORY = 'PK\x05\x06'
const DIRECTORY_ENTRY = 0x02014b50
const IN_ZIP64 = 0xffffffff
const [STORED, DEFLATED] = [0, 8]

export const badWorkbook = (message: string): never => {
  throw saipError('SAIP_BAD_MANIFEST', message)
}

export const damaged = (): never => badWorkbook('The workbook is damaged or cut short. Copy or save it again')

export const tooLarge = (what: string): never => {
  throw saipError('SAIP_TOO_LARGE', `The workbook ${what}. Split it, or save the sheet as CSV`)
}

interface Member {
  encrypted: boolean
  method: number
  crc: number
  packed: Buffer
}

/** Its unpacked size, packed size and offset. Those that overflow stand in the ZIP64 extra field. */
const sizesOf = (entry: Buffer, extras: Buffer): number[] => {
  const sizes = [24, 20, 42].map((at) => entry.readUInt32LE(at))
  if (!sizes.includes(IN_ZIP64)) return sizes
  let field = 0
  while (extras.readUInt16LE(field) !== 1) field += 4 + extras.readUInt16LE(field + 2)
  let taken = 0
  return sizes.map((size) =>
    size === IN_ZIP64 ? Number(extras.readBigUInt64LE(field + 4 + 8 * taken++)) : size,
  )
}

/** The central directory, as section 4.3 of PKWARE's APPNOTE lays it out. Names are in lower case. */
const readDirectory = (bytes: Buffer): Map<string, Member> => {
  const end = bytes.lastIndexOf(END_OF_DIRECTORY, undefined, 'latin1')
  if (end < 0) damaged()
  let at = bytes.readUInt32LE(end + 16)
  if (at === IN_ZIP64) at = Number(bytes.readBigUInt64LE(Number(bytes.readBigUInt64LE(end - 12)) + 48))
  const members = new Map<string, Member>()
  while (bytes.readUInt32LE(at) === DIRECTORY_ENTRY) {
    if (members.size === 0xffff) tooLarge('has over 65535 parts')
    const entry = bytes.subarray(at)
    const nameEnd = 46 + entry.readUInt16LE(28)
    const extrasEnd = nameEnd + entry.readUInt16LE(30)
    const [, size = 0, local = 0] = sizesOf(entry, entry.subarray(nameEnd, extrasEnd))
    const start = local + 30 + bytes.readUInt16LE(local + 26) + bytes.readUInt16LE(local + 28)
    members.set(entry.toString('utf8', 46, nameEnd).replaceAll('\\', '/').toLowerCase(), {
      encrypted: !!(entry.readUInt16LE(8) & 1),
      method: entry.readUInt16LE(10),
      crc: entry.readUInt32LE(16),
      packed: bytes.subarray(start, start + size),
    })
    at += extrasEnd + entry.readUInt16LE(32)
  }
  return members
}

function* inPieces(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += PIECE) yield bytes.subarray(at, at + PIECE)
}

export interface Zip {
  has(name: string): boolean
  unpack(name: string): AsyncGenerator<Buffer>
  /** Counts towards the limit what is unpacked in another way. */
  spend(bytes: number): void
}

export const openZip = (bytes: Buffer): Zip => {
  let members: Map<string, Member>
  try {
    members = readDirectory(bytes)
  } catch (error) {
    throw error instanceof RangeError ? damaged() : error
  }
  let unpacked = 0
  const spend = (length: number): void => {
    unpacked += length
    if (unpacked > MAX_UNPACKED) tooLarge(`unpacks to over ${MAX_UNPACKED / 2 ** 20} MiB`)
  }

  async function* unpack(name: string): AsyncGenerator<Buffer> {
    const { encrypted, method, crc, packed } = members.get(name.toLowerCase()) ?? damaged()
    if (encrypted) badWorkbook('This workbook is encrypted. Save it without a password')
    if (method !== STORED && method !== DEFLATED) damaged()
    const pieces = method === STORED ? inPieces(packed) : createInflateRaw({ chunkSize: PIECE }).end(packed)
    let sum = 0
    try {
      for await (const piece of pieces) {
        spend(piece.length)
        sum = crc32(piece, sum)
        yield piece
      }
    } catch (error) {
      throw codeOf(error)?.startsWith('Z_') ? damaged() : error
    }
    if (sum !== crc) damaged()
  }
  return { has: (name) => members.has(name.toLowerCase()), unpack, spend }
}
