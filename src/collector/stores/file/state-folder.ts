import { mkdir, stat } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { syncFolder } from '../../../system/durable.js'
import { codeOf, fileError } from '../../../system/errors.js'
import { lockFolder, type Unlock } from '../../../system/lock.js'
import { StandingsFile } from './standings.js'

export interface StateFolder {
  /** Where the checkpoint is kept, if it can be. */
  checkpoint?: string
  standings?: StandingsFile
  unlock?: Unlock
}

/** These names lead to a regular file when output is redirected, but nothing belongs beside them. */
const DESCRIPTOR = /^\/(dev\/std(out|err)|(dev|proc\/[^/]+)\/fd\/\d+)$/

/** Takes `.FILE.state` beside a log. It is hidden, so that a pattern for the log and its rotations does not take it in. */
export const openStateFolder = async (log: string, warn: (message: string) => void): Promise<StateFolder> => {
  if (DESCRIPTOR.test(resolve(log))) return {}
  const folder = join(dirname(log), `.${basename(log)}.state`)
  const sanctions = join(folder, 'sanctions.jsonl')
  try {
    await mkdir(folder, 0o750).catch((error) => {
      if (codeOf(error) !== 'EEXIST') throw error
    })
    await syncFolder(dirname(log))
    const unlock = await lockFolder(folder)
    return {
      checkpoint: join(folder, 'checkpoint'),
      standings: new StandingsFile(sanctions, true, warn),
      unlock,
    }
  } catch (error) {
    const { message } = fileError(error, `make ${folder}`)
    warn(`${message}. This collector keeps no checkpoint, and without Redis its sanctions end with it`)
    const hasSanctions = await stat(sanctions).catch(() => undefined)
    return { standings: hasSanctions && new StandingsFile(sanctions, false, warn) }
  }
}
