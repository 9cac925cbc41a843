import { statSync } from 'node:fs'
import { messageOf } from '../system/errors.js'
import type { InnerAgent } from './signer.js'

const CHECK_MS = 1000

const stampOf = (path: string): string => {
  try {
    const { ino, mtimeMs, size } = statSync(path)
    return `${ino} ${mtimeMs} ${size}`
  } catch {
    return ''
  }
}

/**
 * An agent that opens its identity again when `path` changes, so that a rotation needs no restart.
 * If the new one cannot be opened, the old one goes on signing.
 */
export const followingAgent = async (
  path: string,
  open: (again: boolean) => Promise<InnerAgent>,
  onWarning?: (message: string) => void,
): Promise<InnerAgent> => {
  let stamp = stampOf(path)
  let current = { agent: await open(false), users: 0 }
  let checked = performance.now()
  let reopening: Promise<void> | undefined
  let warning = ''
  let closed = false

  const closeIfDone = async (old: typeof current): Promise<void> => {
    if (old !== current && !old.users) await old.agent.close()
  }

  const reopen = async (seen: string): Promise<void> => {
    try {
      const [old, agent] = [current, await open(true)]
      current = { agent, users: 0 }
      stamp = seen
      await closeIfDone(old)
    } catch (error) {
      if (warning !== messageOf(error))
        onWarning?.(`The identity changed, but the old one is still in use: ${messageOf(error)}`)
      warning = messageOf(error)
    }
    checked = performance.now()
    reopening = undefined
  }

  const sign: InnerAgent['sign'] = async (request) => {
    if (!reopening && !closed && performance.now() - checked >= CHECK_MS) {
      checked = performance.now()
      const seen = stampOf(path)
      if (seen && seen !== stamp) reopening = reopen(seen)
    }
    if (reopening) await reopening
    const used = current
    used.users++
    try {
      return await used.agent.sign(request)
    } finally {
      used.users--
      if (used !== current) await closeIfDone(used)
    }
  }

  return {
    get id() {
      return current.agent.id
    },
    sign,
    get record() {
      return current.agent.record
    },
    get signAsMaster() {
      return current.agent.signAsMaster
    },
    async close() {
      closed = true
      await reopening
      await current.agent.close()
    },
  }
}
