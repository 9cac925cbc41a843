import { createReadStream } from 'node:fs'
import { pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { saipError } from '../../core/signing/error.js'
import { codeOf, fileError, isSaipError } from '../../system/errors.js'
import { linesOf } from '../../system/lines.js'

/** Near the longest string that Node can hold. */
const MAX_LINE = 500 * 2 ** 20

/** A file's bytes, unpacked if it starts as gzip does. `onRead` hears of each piece's size on disk. */
async function* contentOf(path: string, onRead: (bytes: number) => void): AsyncGenerator<Buffer> {
  const file = createReadStream(path)
  try {
    const chunks = file[Symbol.asyncIterator]() as AsyncIterator<Buffer>
    const first = await chunks.next()
    const all = async function* (): AsyncGenerator<Buffer> {
      for (let next = first; !next.done; next = await chunks.next()) {
        onRead(next.value.length)
        yield next.value
      }
    }
    const isGzip = !first.done && first.value[0] === 0x1f && first.value[1] === 0x8b
    yield* isGzip
      ? pipeline(Readable.from(all(), { highWaterMark: 1 }), createGunzip({ chunkSize: 65536 }), () => {})
      : all()
  } finally {
    file.destroy()
  }
}

/** The lines of a log that are not blank, with their numbers. */
export async function* logLines(
  path: string,
  onRead: (bytes: number) => void,
): AsyncGenerator<{ number: number; text: string }> {
  try {
    for await (const { number, bytes } of linesOf(contentOf(path, onRead), MAX_LINE)) {
      const text = bytes.toString()
      if (number === 1 && text.includes('{\0"\0'))
        throw saipError('SAIP_BAD_INPUT', 'The input is UTF-16. Convert it first: iconv -f utf-16 -t utf-8')
      if (text.trim()) yield { number, text: text.replace(/^\ufeff/, '') }
    }
  } catch (error) {
    if (isSaipError(error)) throw saipError(error.code, `${path}: ${error.message}`)
    if (codeOf(error)?.startsWith('Z_'))
      throw saipError('SAIP_BAD_INPUT', `${path} is a gzip file that is damaged or cut short`)
    throw fileError(error, `read ${path}`)
  }
}
