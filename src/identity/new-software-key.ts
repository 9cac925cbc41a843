import { randomBytes } from 'node:crypto'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { toHex } from '../core/bytes.js'
import { nodeBackend } from '../crypto/node.js'
import { seedToPkcs8 } from '../crypto/pkcs8.js'
import { createFile } from '../system/durable.js'
import type { NewKey } from './folder.js'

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
