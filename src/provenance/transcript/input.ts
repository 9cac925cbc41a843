// Ed25519 takes its message in one piece. So a file is read with room around it, and is then framed where it lies.

import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { badOption, fileError } from '../../system/errors.js'
import { readLimited } from '../../system/read-file.js'
import { MAX_HEADER } from './limits.js'

/** A file is held in memory once. Bytes are copied once more to be signed or verified, and are never changed. */
export type TranscriptInput = Uint8Array | { file: string }

const ROOM = 3 * MAX_HEADER

/** The memory that we may write in. */
const withRoom = new WeakSet<ArrayBufferLike>()

const tooLarge = (what: string, limit: number): Error =>
  saipError('SAIP_TOO_LARGE', `${what} is over the limit of ${limit} bytes; split it into sessions`)

const readWithRoom = (path: string, limit: number): Buffer => {
  const fd = openSync(path, 'r')
  try {
    const stats = fstatSync(fd)
    if (!stats.isFile() || !stats.size) return readLimited(fd, limit)
    if (stats.size > limit) throw tooLarge(printable(path), limit)
    const bytes = Buffer.alloc(ROOM + stats.size + ROOM).subarray(ROOM, -ROOM)
    withRoom.add(bytes.buffer)
    let total = 0
    for (let length = 1; length && total < bytes.length; total += length)
      length = readSync(fd, bytes, total, bytes.length - total, null)
    return bytes.subarray(0, total)
  } finally {
    closeSync(fd)
  }
}

export const nameOf = (input: TranscriptInput, otherwise: string): string =>
  input instanceof Uint8Array ? otherwise : printable(input.file)

export const loadInput = (input: TranscriptInput, limit: number): Uint8Array => {
  if (input instanceof Uint8Array) {
    if (input.length > limit) throw tooLarge('The transcript', limit)
    return input
  }
  if (typeof input?.file !== 'string') badOption('Give a transcript as bytes, or as { file: PATH }')
  try {
    return readWithRoom(input.file, limit)
  } catch (error) {
    throw fileError(error, `read ${printable(input.file)}`)
  }
}

/** The three in one piece. If `body` is from a file, this writes over whatever stood around it. */
export const frame = (head: Uint8Array, body: Uint8Array, tail: Uint8Array = new Uint8Array()): Buffer => {
  if (!withRoom.has(body.buffer)) return Buffer.concat([head, body, tail])
  const whole = Buffer.from(
    body.buffer,
    body.byteOffset - head.length,
    head.length + body.length + tail.length,
  )
  whole.set(head)
  whole.set(tail, head.length + body.length)
  return whole
}

/** Lets go of bytes that a caller is about to get, so that we never write around them again. */
export const handOver = <Bytes extends Uint8Array>(bytes: Bytes): Bytes => {
  withRoom.delete(bytes.buffer)
  return bytes
}
