// Calls into the blob of firmware-glue/. Bytes are strings here, which Espruino handles natively.
// A secret stays in the buffer that it was made in: a copy would be an ordinary string, which cannot be wiped.

import type { Platform } from '../../src/core/signing/platform.js'
import { fail } from './fail.js'

// Requests: an operation of firmware-glue/blob/entry.h, plus 256 times the room for its result.
const DIGEST = 0 + 256 * 43
export const BASE64_OF_64 = 1 + 256 * 88
const BASE64URL = 2
export const KEY_PAIR = 3 + 256 * 128
export const SIGN = 4 + 256 * 88
export const SIGN_LAST = 5 + 256 * 88
export const DERIVE = 6 + 256 * 56

export const storage = require('Storage')

const noMemory = (): never => fail('SAIP_NO_MEMORY', 'Out of memory; send less')

export const flat = (data: string): string => E.toFlatString(data) || noMemory()

let code: string | undefined
let loadedAt: number | undefined
let run: ReturnType<typeof E.nativeCall>

/** Code in internal flash runs where it is. From anywhere else it is copied to RAM. */
const load = (): void => {
  code = storage.read('saip.bin')
  // Running a cut or foreign blob would crash the board.
  if (!code || E.CRC32(code) !== BLOB_CRC) fail('SAIP_BAD_FIRMWARE', 'Upload saip.bin again')
  if (!E.getAddressOf(code, true)) code = flat(code as string)
  loadedAt = E.getAddressOf(code, true)
  run = E.nativeCall(loadedAt + 1, 'int(int,int,int,int)')
}

/** Returns the buffer: the result, and then the input. */
export const call = (request: number, input: string, secret?: string): string => {
  const buffer = E.toFlatString({ data: 0, count: request >> 8 }, input) || noMemory()
  // Making a buffer can defragment memory, which moves the others and can leave the code unaligned.
  // So every address is taken now, and the code's first, since loading it makes a buffer too.
  if (E.getAddressOf(code, true) !== loadedAt) load()
  run(request, E.getAddressOf(buffer, true), buffer.length, E.getAddressOf(secret, true))
  return buffer
}

export const platform: Platform<string> = {
  digest: (data) => call(DIGEST, data).substr(0, 43),
  // With `+`, text that is marked as Unicode would have the prefix's bytes encoded as characters.
  encode: (text, prefix) => E.toString(prefix || '', text),
  // The core asks this only of signatures, and each arrives as a buffer that starts with its base64.
  base64: (signature) => signature.substr(0, 88),
  // And this only of an Ed25519 public key.
  base64url: (key) => call(BASE64URL + 256 * 43, key).substr(0, 43),
}
