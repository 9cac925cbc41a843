// The TPM's wire format: big-endian numbers, and byte strings that come after their 16-bit size.

import { saipError } from '../../core/signing/error.js'

export const u16 = (value: number): Buffer => Buffer.of(value >> 8, value)

export const u32 = (value: number): Buffer => Buffer.of(value >>> 24, value >> 16, value >> 8, value)

/** Not from Buffer's shared pool, since a command may hold the owner's password. */
export const join = (...parts: Uint8Array[]): Buffer => {
  const bytes = Buffer.alloc(parts.reduce((sum, part) => sum + part.length, 0))
  let at = 0
  for (const part of parts) {
    bytes.set(part, at)
    at += part.length
  }
  return bytes
}

/** A TPM2B. */
export const sized = (...parts: Uint8Array[]): Buffer => {
  const bytes = join(...parts)
  return join(u16(bytes.length), bytes)
}

export class Reader {
  #rest: Buffer

  constructor(bytes: Buffer) {
    this.#rest = bytes
  }

  take(length: number): Buffer {
    if (length > this.#rest.length)
      throw saipError('SAIP_TPM', "The TPM's response is cut short. Check its wiring or driver")
    const bytes = this.#rest.subarray(0, length)
    this.#rest = this.#rest.subarray(length)
    return bytes
  }

  u16(): number {
    return this.take(2).readUInt16BE()
  }

  u32(): number {
    return this.take(4).readUInt32BE()
  }

  sized(): Buffer {
    return this.take(this.u16())
  }

  /** A P-256 number in 32 bytes. Some TPMs leave out its leading zeros, and some add more. */
  number(): Buffer {
    return join(Buffer.alloc(32), this.sized()).subarray(-32)
  }
}
