import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { BoardIdentity } from '../core/board-identity.js'
import { toBase64url } from '../core/bytes.js'
import { saipError } from '../core/signing/error.js'
import type { Backend } from '../crypto/backend.js'
import { chooseBackend } from '../crypto/choose.js'
import { createFile, makeFolder, replaceFile, syncFolder } from '../system/durable.js'
import { codeOf, fileError } from '../system/errors.js'
import { inParallel } from '../system/parallel.js'
import { boardIdentityText, newPassword } from './board-files.js'
import { type Fields, recordWriter } from './manifest/row.js'

/** A row whose record waits for its key. */
export interface Keyless {
  entry: { id: string; txt: string }
  fields: Fields
}

export interface KeysOutOptions {
  /** Write no key. The records of new keys are then only examples. */
  dryRun?: boolean
  onProgress?(done: number, total: number): void
}

/** Syncs that are under way together share the disk's time. */
const AT_ONCE = 32

export const keyFileName = (id: string): string => `${id}.saip.id`

const publicKeyOf = (backend: Backend, seed: Uint8Array): Uint8Array => {
  const pair = backend.keyPair(seed)
  pair.close()
  return pair.publicKey
}

/** A board may already have this key, so a file that cannot be read is never replaced. */
const readKeyFile = async (backend: Backend, path: string, id: string) => {
  const text = await readFile(path, 'latin1').catch((error) =>
    codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error),
  )
  if (text === undefined) return undefined
  try {
    const file = JSON.parse(text) as BoardIdentity
    const seed = Uint8Array.from(atob(file.seed ?? ''), (char) => char.charCodeAt(0))
    const pk = seed.length === 32 ? publicKeyOf(backend, seed) : undefined
    if (file.version === 1 && file.id === id && pk && toBase64url(pk) === file.pk)
      return { text, seed, pk, password: file.password }
  } catch {
    // The parser's message could quote the key.
  }
  throw saipError(
    'SAIP_BAD_KEY',
    `${path} is damaged, and was left as it is. Restore it, or if no board has its key, delete it`,
  )
}

const withoutSecret = (text: string): string => text.replace(/"secret":"[^"]*"/, '')

/** Gives each row its record, with a key that is safely in `dir`. */
export const makeKeys = async (
  rows: Keyless[],
  dir: string,
  { dryRun, onProgress }: KeysOutOptions,
): Promise<void> => {
  const backend = await chooseBackend()
  const recordText = recordWriter()
  let done = 0
  try {
    if (!dryRun) await makeFolder(dir)
    await inParallel(rows, AT_ONCE, async ({ entry, fields }) => {
      const path = join(dir, keyFileName(entry.id))
      const old = await readKeyFile(backend, path, entry.id)
      const seed = old?.seed ?? randomBytes(32)
      entry.txt = recordText(old?.pk ?? publicKeyOf(backend, seed), fields)
      const text = boardIdentityText(entry.id, entry.txt, seed, {
        password: old ? old.password : newPassword(),
      })
      seed.fill(0)
      if (!dryRun && withoutSecret(text) !== withoutSecret(old?.text ?? ''))
        await (old ? replaceFile : createFile)(path, text)
      onProgress?.(++done, rows.length)
    })
    // A run that was killed may have named a file and not yet synced the name.
    if (!dryRun) await syncFolder(dir)
  } catch (error) {
    throw fileError(error, `keep the keys in ${dir}`)
  }
}
