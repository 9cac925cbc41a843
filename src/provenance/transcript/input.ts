// Ed25519 takes its message in one piece. So a file is read with room around it, and is then framed where it lies.

import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { badOption, fileError } from '../../system/errors.js'
import { MAX_HEADER } from './limits.js'

/** A file, by its path or descriptor, is held in memory once. Bytes are copied, and never changed. */
export type TranscriptInput = Uint8Array | { file: string | number }

const ROOM = 3 * MAX_HEADER

/** The memory that we may write in. */
const withRoom = new WeakSet<ArrayBufferLike>()

const tooLarge = (what: string, limit: number): Error =>
  saipError('SAIP_TOO_LARGE', `${what} is over the limit of ${limit} bytes; split it into sessions`)

const readWithRoom = (file: string | number, limit: number, what: string): Buffer => {
  const fd = typeof file === 'number' ? file : openSync(file, 'r')
  try {
    const stats = fstatSync(fd)
    if (stats.size > limit) throw tooLarge(what, limit)
    // A pipe has no size. Memory that is never written to is not resident, while a buffer that grows is copied.
    const size = stats.isFile() && stats.size ? stats.size : limit + 1
    const bytes = Buffer.alloc(ROOM + size + ROOM).subarray(ROOM, -ROOM)
    withRoom.add(bytes.buffer)
    let total = 0
    for (let length = 1; length && total < size; total += length)
      length = readSync(fd, bytes, total, size - total, null)
    if (total > limit) throw tooLarge(what, limit)
    return bytes.subarray(0, total)
  } finally {
    if (fd !== file) closeSync(fd)
  }
}

export const nameOf = (input: TranscriptInput, otherwise: string): string =>
  !(input instanceof Uint8Array) && typeof input?.file === 'string' ? printable(input.file) : otherwise

export const loadInput = (input: TranscriptInput, limit: number): Uint8Array => {
  const what = nameOf(input, 'The input')
  if (input instanceof Uint8Array) {
    if (input.length > limit) throw tooLarge(what, limit)
    return input
  }
  if (typeof input?.file !== 'string' && typeof input?.file !== 'number')
    badOption('Give a transcript as bytes, or as { file: PATH }')
  try {
    return readWithRoom(input.file, limit, what)
  } catch (error) {
    throw fileError(error, `read ${nameOf(input, 'the input')}`)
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
