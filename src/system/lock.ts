import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { open, readdir, realpath, rm } from 'node:fs/promises'
import { connect, createServer, type Server } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { saipError } from '../core/signing/error.js'
import { codeOf, fileError } from './errors.js'

export type Unlock = () => Promise<void>

const TRIES = 5

const listen = async (path: string): Promise<Server> => {
  const server = createServer((socket) => socket.destroy()).unref()
  await once(server.listen({ path, exclusive: true }), 'listening')
  return server
}

const stop = (server: Server): Promise<void> => new Promise((resolve) => server.close(() => resolve()))

const isHeld = async (path: string): Promise<boolean> => {
  const socket = connect(path)
  try {
    await once(socket, 'connect')
    return true
  } catch (error) {
    return codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOENT'
  } finally {
    socket.destroy()
  }
}

const pipeOf = async (dir: string): Promise<string> =>
  `\\\\.\\pipe\\saip-${createHash('sha256')
    .update(await realpath(dir))
    .digest('hex')}`

const locksIn = async (dir: string): Promise<string[]> =>
  (await readdir(dir)).filter((name) => /^lock-[\da-f]{16}$/.test(name))

/** A socket's path may have only about 100 bytes, so on Linux it goes through the open folder. */
const shortWayTo = async (dir: string): Promise<{ path: string; close(): Promise<void> }> => {
  const folder = process.platform === 'linux' ? await open(dir, 'r') : undefined
  return { path: folder ? `/proc/self/fd/${folder.fd}` : dir, close: async () => folder?.close() }
}

/** Whether a process has the folder now. Asking disturbs nobody who is about to take it. */
export const isLocked = async (dir: string): Promise<boolean> => {
  if (process.platform === 'win32') return isHeld(await pipeOf(dir))
  const folder = await shortWayTo(dir)
  try {
    for (const name of await locksIn(dir)) if (await isHeld(join(folder.path, name))) return true
    return false
  } finally {
    await folder.close()
  }
}

/** Each contender listens under a name of its own before it looks for the others, so no two can both win. */
const tryLock = async (dir: string): Promise<Server | undefined> => {
  if (process.platform === 'win32') {
    return listen(await pipeOf(dir)).catch(() => undefined)
  }
  const ours = `lock-${randomBytes(8).toString('hex')}`
  const server = await listen(join(dir, ours))
  const names = await locksIn(dir)
  let free = names.includes(ours)
  for (const name of names) {
    if (name === ours) continue
    if (await isHeld(join(dir, name))) free = false
    else await rm(join(dir, name), { force: true })
  }
  if (free) return server
  await stop(server)
  return undefined
}

/**
 * Takes a folder for this process. The lock is a listening socket, which the kernel closes with its
 * owner, so neither a crash nor a reused process id can leave it held.
 */
export const lockFolder = async (dir: string): Promise<Unlock> => {
  let folder: Awaited<ReturnType<typeof shortWayTo>> | undefined
  try {
    folder = await shortWayTo(dir)
    for (let tries = 0; tries < TRIES; tries++) {
      const server = await tryLock(folder.path)
      if (server) return () => stop(server).then(() => folder?.close())
      await sleep(50 * Math.random())
    }
    throw saipError(
      'SAIP_LOCKED',
      `Another process is using ${dir}. Wait for it, stop it, or use another folder`,
    )
  } catch (error) {
    await folder?.close()
    throw fileError(error, `lock ${dir}`)
  }
}
