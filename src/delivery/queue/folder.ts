import { readdir, readFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { makeFolder, replaceFile } from '../../system/durable.js'
import { lockFolder, type Unlock } from '../../system/lock.js'

/** Makes an outbox's folder if need be, checks its format, and locks it. */
export const takeFolder = async (dir: string): Promise<Unlock> => {
  await makeFolder(dir)
  const unlock = await lockFolder(dir)
  try {
    const path = join(dir, 'outbox.json')
    const version = Number(/"version":\s*(\d+)/.exec(await readFile(path, 'latin1').catch(() => ''))?.[1])
    if (version > 1)
      throw saipError(
        'SAIP_NEWER_FORMAT',
        `${dir} has format ${version}, and this release reads 1. Upgrade saip-agent`,
      )
    if (version !== 1) await replaceFile(path, '{ "version": 1 }\n')
    for (const name of await readdir(dir))
      if (/^(state\.log|outbox\.json)\.\w+\.tmp$/.test(name)) await rm(join(dir, name))
    return unlock
  } catch (error) {
    await unlock()
    throw error
  }
}
