import { open } from 'node:fs/promises'
import { pipeline } from 'node:stream'
import { crc32, createGunzip } from 'node:zlib'
import { codeOf } from '../../../system/errors.js'
import { type Entry, parseEntry } from '../../entry.js'

/** Of a line, no more is held than about this much of its start and of its end. Only a body can be longer. */
const END_BYTES = 2 ** 20
const FINGERPRINT_BYTES = 4096
const READ_BYTES = 2 ** 17

export interface LogLine {
  /** Its place in the file, unpacked. */
  start: number
  bytes: Buffer
  /** Its middle is left out. */
  isCut: boolean
}

/** Tells one line from another: its start has the sender and the message id. */
export const fingerprintOf = (line: Buffer): number => crc32(line.subarray(0, FINGERPRINT_BYTES))

/** A cut line's entry has an empty body. JSON escapes each quote in a body, so none can imitate the field after it. */
export const entryOf = ({ bytes, isCut }: LogLine): Entry | undefined => {
  const text = bytes.toString().replace(/^\ufeff/, '')
  if (!isCut) return parseEntry(text)
  const [body, after] = [text.indexOf('"body":"'), text.lastIndexOf('","encoding":"')]
  return body < 0 || after < body
    ? undefined
    : parseEntry(`${text.slice(0, body)}"body":"${text.slice(after)}`)
}

/** A file's bytes from `start` on, unpacked if it is gzipped. */
async function* contentOf(path: string, start: number): AsyncGenerator<Buffer> {
  const handle = await open(path)
  try {
    // What a killed collector or gzip wrote may not be on disk yet, and it is about to count as stored.
    await handle.datasync().catch((error) => {
      if (['EIO', 'ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '')) throw error
    })
    const { buffer: magic } = await handle.read(Buffer.alloc(2), 0, 2, 0)
    const isGzip = magic[0] === 0x1f && magic[1] === 0x8b
    const file = handle.createReadStream({ start: isGzip ? 0 : start, highWaterMark: READ_BYTES })
    let toSkip = isGzip ? start : 0
    const content = isGzip ? pipeline(file, createGunzip({ chunkSize: READ_BYTES }), () => {}) : file
    for await (const chunk of content as AsyncIterable<Buffer>) {
      if (toSkip < chunk.length) yield chunk.subarray(toSkip)
      toSkip = Math.max(0, toSkip - chunk.length)
    }
  } finally {
    await handle.close()
  }
}

/** Shows `take` each line from `from` on, until it returns false. Returns the place that it reached. */
export const readLog = async (
  path: string,
  from: number,
  take: (line: LogLine) => boolean,
): Promise<number> => {
  let [start, position] = [from, from]
  let [pieces, held] = [[] as Buffer[], 0]
  const hold = (piece: Buffer): void => {
    pieces.push(piece)
    held += piece.length
    position += piece.length
    if (held <= 4 * END_BYTES) return
    const all = Buffer.concat(pieces)
    ;[pieces, held] = [[all.subarray(0, END_BYTES), all.subarray(-END_BYTES)], 2 * END_BYTES]
  }
  const endLine = (): boolean => {
    const bytes = pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces)
    const line = { start, bytes, isCut: held < position - start }
    ;[pieces, held] = [[], 0]
    return !bytes.length || take(line)
  }
  for await (const chunk of contentOf(path, from)) {
    let at = 0
    for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, at)) {
      hold(chunk.subarray(at, end))
      if (!endLine()) return position
      start = ++position
      at = end + 1
    }
    hold(chunk.subarray(at))
  }
  endLine()
  return position
}
