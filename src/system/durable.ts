import { randomBytes } from 'node:crypto'
import { link, mkdir, open, rename, rm } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'

/** A new, renamed or deleted name survives a power cut only once its folder is synced. */
export const syncFolder = async (dir: string): Promise<void> => {
  if (process.platform === 'win32') return
  const handle = await open(dir, 'r')
  await handle.sync().finally(() => handle.close())
}

/** Makes a private folder and its parents, durably. An existing one is left as it is. */
export const makeFolder = async (dir: string): Promise<void> => {
  const first = await mkdir(dir, { recursive: true, mode: 0o700 })
  if (first === undefined) return
  for (let made = resolve(dir); made !== dirname(resolve(first)); made = dirname(made)) {
    await syncFolder(dirname(made))
  }
}

/** Has `commit` give a name to a file that is already whole on disk. */
const writeThen = async (
  path: string,
  data: string | Uint8Array,
  commit: (from: string, to: string) => Promise<void>,
): Promise<void> => {
  const temporary = `${path}.${randomBytes(6).toString('hex')}.tmp`
  try {
    const handle = await open(temporary, 'wx', 0o600)
    try {
      // Text would go through Buffer's shared pool, which is no place for a key.
      await handle.writeFile(typeof data === 'string' ? new TextEncoder().encode(data) : data)
      await handle.sync()
    } finally {
      await handle.close()
    }
    await commit(temporary, path)
  } finally {
    await rm(temporary, { force: true })
  }
  await syncFolder(dirname(path))
}

/** Creates a file of mode 0600 that is whole or absent after a power cut. Fails with EEXIST if it exists. */
export const createFile = (path: string, data: string | Uint8Array): Promise<void> =>
  writeThen(path, data, link)

/** Writes a file of mode 0600 that has its old content or its new after a power cut. */
export const replaceFile = (path: string, data: string | Uint8Array): Promise<void> =>
  writeThen(path, data, rename)
