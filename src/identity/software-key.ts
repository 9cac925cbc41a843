import { join } from 'node:path'
import { sameBytes } from '../core/bytes.js'
import { saipError } from '../core/signing/error.js'
import type { KeyPair, SigningBackend } from '../crypto/backend.js'
import { pemToSeed } from '../crypto/pkcs8.js'
import { fileError } from '../system/errors.js'
import { decodeText, readLimited } from '../system/read-file.js'
import { parsedRecord, type SoftwareKeyRef } from './folder.js'

const MAX_FILE = 4096

/** The key in `record`, and its seed for the caller to wipe. No message quotes the file's content. */
export const readSoftwareKey = (
  dir: string,
  ref: SoftwareKeyRef,
  record: string,
  backend: SigningBackend,
): { pair: KeyPair; seed: Uint8Array } => {
  const path = join(dir, ref.file)
  let text: string
  try {
    text = decodeText(readLimited(path, MAX_FILE))
  } catch (error) {
    throw fileError(error, `read the master key ${path}`, 'SAIP_BAD_KEY')
  }
  const seed = pemToSeed(text)
  const remedy = 'It was left as it is: restore it from a backup, or enrol the device again in a new folder'
  if (!seed) {
    throw saipError(
      'SAIP_BAD_KEY',
      `The master key ${path} is ${text ? 'not an Ed25519 key in PEM form' : 'empty'}. ${remedy}`,
    )
  }
  const pair = backend.keyPair(seed)
  if (sameBytes(pair.publicKey, parsedRecord(record).pk)) return { pair, seed }
  pair.close()
  seed.fill(0)
  throw saipError(
    'SAIP_KEY_MISMATCH',
    `The master key ${path} is not the one in the record, so it is damaged or was replaced. ${remedy}`,
  )
}
