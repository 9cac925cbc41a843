import { closeSync, openSync, readSync } from 'node:fs'
import { saipError } from '../core/signing/error.js'

/** Reads a file or a descriptor to its end, and stops at `limit` bytes so that no input can fill memory. */
export const readLimited = (file: string | number, limit: number): Buffer => {
  const fd = typeof file === 'number' ? file : openSync(file, 'r')
  try {
    const chunks: Buffer[] = []
    for (let total = 0; total <= limit; ) {
      const chunk = Buffer.allocUnsafeSlow(65536)
      const length = readSync(fd, chunk)
      if (!length) return Buffer.concat(chunks)
      chunks.push(chunk.subarray(0, length))
      total += length
    }
    throw saipError(
      'SAIP_TOO_LARGE',
      `${file} is over the limit of ${limit} bytes; check that it is the right file`,
    )
  } finally {
    if (fd !== file) closeSync(fd)
  }
}

/** Text as editors save it: UTF-8, or UTF-16 in either byte order, with or without a byte-order mark. */
export const decodeText = (bytes: Uint8Array): string => {
  const [first, second] = bytes
  const little = (first === 0xff && second === 0xfe) || (!!first && second === 0)
  const big = (first === 0xfe && second === 0xff) || (first === 0 && !!second)
  const buffer = Buffer.from(bytes.subarray(0, little || big ? bytes.length & ~1 : undefined))
  const text = big ? buffer.swap16().toString('utf16le') : buffer.toString(little ? 'utf16le' : 'utf8')
  return text.replace(/^\ufeff/, '')
}
