import { isUtf8 } from 'node:buffer'
import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { saipError } from '../core/signing/error.js'

// Key files come through here, so nothing may touch Buffer's shared pool: any small Buffer's
// `.buffer` shows all of that pool.

/** Reads a file or a descriptor to its end, and stops at `limit` bytes so that no input can fill memory. */
export const readLimited = (file: string | number, limit: number): Buffer => {
  const fd = typeof file === 'number' ? file : openSync(file, 'r')
  try {
    let bytes = Buffer.alloc(Math.min(limit, Math.max(65536, fstatSync(fd).size)) + 1)
    for (let total = 0; total <= limit; ) {
      if (total === bytes.length) {
        const larger = Buffer.alloc(Math.min(2 * total, limit + 1))
        larger.set(bytes)
        bytes = larger
      }
      const length = readSync(fd, bytes, total, bytes.length - total, null)
      if (!length) return bytes.subarray(0, total)
      total += length
    }
    throw saipError(
      'SAIP_TOO_LARGE',
      `${file === 0 ? 'The input' : file} is over the limit of ${limit} bytes; check that it is the right file`,
    )
  } finally {
    if (fd !== file) closeSync(fd)
  }
}

/**
 * Text as editors save it: UTF-8, or UTF-16 in either byte order, with or without a byte-order mark.
 * Anything else is taken for a Western code page, since every value that we use is ASCII.
 */
export const decodeText = (bytes: Buffer): string => {
  const [first, second] = bytes
  const little = (first === 0xff && second === 0xfe) || (!!first && second === 0)
  const big = (first === 0xfe && second === 0xff) || (first === 0 && !!second)
  const swapped = () => Buffer.alloc(bytes.length & ~1, bytes).swap16()
  const text = (big ? swapped() : bytes).toString(
    little || big ? 'utf16le' : isUtf8(bytes) ? 'utf8' : 'latin1',
  )
  return text.replace(/^\ufeff/, '')
}
