import { randomBytes } from 'node:crypto'
import { link, mkdir, open, rename, rm, stat, writeFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'

/** A new, renamed or deleted name survives a power cut only once its folder is synced. */
export const syncFolder = async (dir: string): Promise<void> => {
  if (process.platform === 'win32') return
  const handle = await open(dir, 'r')
  await handle.sync().finally(() => handle.close())
}

/**
 * Makes a private folder and its parents, durably. An existing one is left as it is.
 * Node's own `recursive` reports a read-only or full disk as ENOENT.
 */
export const makeFolder = async (dir: string): Promise<void> => {
  if ((await stat(dir).catch(() => undefined))?.isDirectory()) return
  const parent = dirname(resolve(dir))
  if (parent !== resolve(dir)) await makeFolder(parent)
  await mkdir(dir, 0o700).catch(async (error) => {
    // Another process may have made it meanwhile.
    if (error.code !== 'EEXIST' || !(await stat(dir)).isDirectory()) throw error
  })
  await syncFolder(parent)
}

type Content = string | Uint8Array | AsyncIterable<Uint8Array>

/** Has `commit` give a name to a file that is already whole on disk. */
const writeThen = async (
  path: string,
  data: Content,
  commit: (from: string, to: string) => Promise<void>,
): Promise<void> => {
  const temporary = `${path}.${randomBytes(6).toString('hex')}.tmp`
  try {
    const handle = await open(temporary, 'wx', 0o600)
    try {
      // Text would go through Buffer's shared pool, which is no place for a key.
      await writeFile(handle, typeof data === 'string' ? new TextEncoder().encode(data) : data)
      await handle.sync()
    } finally {
      await handle.close()
    }
    await commit(temporary, path)
  } finally {
    // On a read-only disk this fails too, and must not hide the first failure.
    await rm(temporary, { force: true }).catch(() => {})
  }
  await syncFolder(dirname(path))
}

/** Creates a file of mode 0600 that is whole or absent after a power cut. Fails with EEXIST if it exists. */
export const createFile = (path: string, data: string | Uint8Array): Promise<void> =>
  writeThen(path, data, link)

/** Writes a file of mode 0600 that has its old content or its new after a power cut. */
export const replaceFile = (path: string, data: Content): Promise<void> => writeThen(path, data, rename)
