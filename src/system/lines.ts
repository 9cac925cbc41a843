import { saipError } from '../core/signing/error.js'

const withoutEnd = (line: Buffer): Buffer => (line.at(-1) === 13 ? line.subarray(0, -1) : line)

/**
 * The lines of a stream, as bytes so that none is changed, with their numbers. A line ends at LF or
 * CRLF. Empty lines and a UTF-8 byte-order mark are dropped.
 */
export async function* linesOf(
  stream: AsyncIterable<Buffer>,
  limit: number,
): AsyncGenerator<{ number: number; bytes: Buffer }> {
  let number = 0
  const take = (raw: Buffer): { number: number; bytes: Buffer }[] => {
    const start = number ? '' : raw.toString('hex', 0, 3)
    if (/^(fffe|feff)/.test(start)) {
      throw saipError('SAIP_BAD_INPUT', 'The input is UTF-16. Convert it first: iconv -f utf-16 -t utf-8')
    }
    number++
    const bytes = withoutEnd(start === 'efbbbf' ? raw.subarray(3) : raw)
    return bytes.length ? [{ number, bytes }] : []
  }
  const checkSize = (size: number): void => {
    if (size > limit)
      throw saipError('SAIP_TOO_LARGE', `Line ${number + 1} is over the limit of ${limit} bytes; split it`)
  }

  // The pieces of a long line are joined once, at its end.
  let [pieces, size] = [[] as Buffer[], 0]
  for await (const chunk of stream) {
    let start = 0
    for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, start)) {
      checkSize(size + end - start)
      const last = chunk.subarray(start, end)
      for (const line of take(size ? Buffer.concat([...pieces, last]) : last)) yield line
      ;[pieces, size, start] = [[], 0, end + 1]
    }
    pieces.push(chunk.subarray(start))
    size += chunk.length - start
    checkSize(size)
  }
  yield* take(Buffer.concat(pieces))
}
