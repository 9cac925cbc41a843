// The wire format of both the TPM and DNS: big-endian numbers, and byte strings that come after their 16-bit size.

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

export const sized = (...parts: Uint8Array[]): Buffer => {
  const bytes = join(...parts)
  return join(u16(bytes.length), bytes)
}

export class Reader {
  #rest: Buffer

  readonly #cutShort: () => Error

  constructor(bytes: Buffer, cutShort: () => Error) {
    this.#cutShort = cutShort
    this.#rest = bytes
  }

  take(length: number): Buffer {
    if (length > this.#rest.length) throw this.#cutShort()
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
}
