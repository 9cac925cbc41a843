// Calls into the blob of firmware-glue/. Bytes are strings here, which Espruino handles natively.
// A secret stays in the buffer that it was made in: a copy would be an ordinary string, which cannot be wiped.

import { fail } from './fail.js'
import { noMemory } from './memory.js'

// Requests: an operation of firmware-glue/blob/, plus 256 times the room for its result.
export const DIGEST = 0 + 256 * 43
export const BASE64URL_OF_32 = 2 + 256 * 43
export const KEY_PAIR = 3 + 256 * 128
export const SIGN = 4 + 256 * 88
export const DERIVE = 6 + 256 * 56
export const REQUEST = 7

export const storage = require('Storage')

export const flat = (data: string): string => E.toFlatString(data) || noMemory()

let code: string | undefined
let loadedAt: number | undefined
/** Returns a length, or less than 0 for a failure. */
export let run: ReturnType<typeof E.nativeCall>

/** Code in internal flash runs where it is. From anywhere else it is copied to RAM. */
const load = (): void => {
  code = undefined
  code = storage.read('saip.bin')
  // Running a cut or foreign blob would crash the board.
  if (!code || E.CRC32(code) !== BLOB_CRC) fail('SAIP_BAD_FIRMWARE', 'Upload saip.bin again')
  if (!E.getAddressOf(code, true)) code = flat(code as string)
  loadedAt = E.getAddressOf(code, true)
  run = E.nativeCall(loadedAt + 1, 'int(int,int,int,int)')
}

/** The room for a result, and then the input. Take addresses only after this. */
export const bufferFor = (request: number, input: Data): string => {
  const buffer = E.toFlatString({ data: 0, count: request >> 8 }, input) || noMemory()
  // Making a buffer can defragment memory, which moves the others and can leave the code unaligned.
  if (E.getAddressOf(code, true) !== loadedAt) load()
  return buffer
}

/** Returns the buffer, which now starts with the result. */
export const call = (request: number, input: Data, secret?: string): string => {
  const buffer = bufferFor(request, input)
  run(request, E.getAddressOf(buffer, true), buffer.length, E.getAddressOf(secret, true))
  return buffer
}
