import { randomBytes } from 'node:crypto'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { sameBytes, toHex } from '../core/bytes.js'
import { readRecord, type SaipRecord } from '../core/record-read.js'
import { saipError } from '../core/signing/error.js'
import { nodeBackend } from '../crypto/node.js'
import { pkcs8ToSeed, seedToPkcs8 } from '../crypto/pkcs8.js'
import { createFile } from '../system/durable.js'
import { fileError } from '../system/errors.js'
import { decodeText, readLimited } from '../system/read-file.js'
import type { NewKey, SoftwareKeyRef } from './identity.js'

const MAX_FILE = 4096

/** The file is named after its key and never rewritten, so no later step can damage it. */
export const createSoftwareKey = async (dir: string): Promise<NewKey> => {
  const seed = randomBytes(32)
  const { publicKey } = nodeBackend().keyPair(seed)
  const file = `master-${toHex(publicKey.subarray(0, 8))}.key`
  const der = seedToPkcs8(seed)
  const pem = `-----BEGIN PRIVATE KEY-----\n${der.toString('base64')}\n-----END PRIVATE KEY-----\n`
  seed.fill(0)
  der.fill(0)
  await createFile(join(dir, file), pem)
  return { ref: { type: 'software', file }, publicKey, discard: () => rm(join(dir, file)) }
}

/** The seed of the key in `record`, for the caller to wipe. No message quotes the file's content. */
export const readSeed = (dir: string, ref: SoftwareKeyRef, record: string): Uint8Array => {
  const path = join(dir, ref.file)
  let text: string
  try {
    text = decodeText(readLimited(path, MAX_FILE))
  } catch (error) {
    throw fileError(error, `read the master key ${path}`, 'SAIP_BAD_KEY')
  }
  const body = /-----BEGIN PRIVATE KEY-----([\w+/=\s]*)-----END PRIVATE KEY-----/.exec(text)?.[1] ?? ''
  const der = Buffer.alloc(MAX_FILE)
  const seed = pkcs8ToSeed(der.subarray(0, der.write(body, 'base64')))
  const remedy = 'It was left as it is: restore it from a backup, or enrol the device again in a new folder'
  if (!seed) {
    throw saipError(
      'SAIP_BAD_KEY',
      `The master key ${path} is ${text ? 'not an Ed25519 key in PEM form' : 'empty'}. ${remedy}`,
    )
  }
  if (sameBytes(nodeBackend().keyPair(seed).publicKey, (readRecord(record) as SaipRecord).pk)) return seed
  seed.fill(0)
  throw saipError(
    'SAIP_KEY_MISMATCH',
    `The master key ${path} is not the one in the record, so it is damaged or was replaced. ${remedy}`,
  )
}
