import cluster from 'node:cluster'
import { type Admin, type Administered, startAdmin } from '../../../../collector/admin.js'
import type { Certificates } from '../../../../collector/certificates.js'
import { listen } from '../../../../collector/listen.js'
import { Pool } from '../../../../collector/workers/pool.js'
import type { Endpoint } from '../../../../system/endpoint.js'
import { clearSanctions, listSanctions } from '../../../../verify/enforcer.js'
import type { State, Store } from '../../../../verify/state/state.js'
import { usageError } from '../../../args.js'
import { readRedis } from '../../../flags/redis.js'
import type { ServeValues } from './flags.js'
import { limited, log } from './log.js'
import type { Service } from './service.js'
import type { Settings } from './settings.js'

/** Finds out that the address is free before any worker starts, and which port the system gives for 0. */
const tryPort = async (at: Endpoint): Promise<number> => {
  const trial = await listen(at, {}, (request) => request.destroy())
  await trial.close()
  return Number(trial.url.split(':').at(-1))
}

/** Workers take the requests. This process has the operator's address, whose counts therefore outlast them. */
export const startPrimary = async (
  values: ServeValues,
  settings: Settings,
  certificates: Certificates,
): Promise<Service> => {
  if (!cluster.isPrimary)
    usageError("--workers cannot run inside another program's cluster. Have that start it as a plain process")
  const port = await tryPort(settings.listen as Endpoint)
  const state = (await readRedis(values)) as State & Store
  let admin: Admin | undefined
  const pool = new Pool({
    start: () => ({ certificates, port }),
    onObservation: (observation) => admin?.hear(observation),
    log,
  })
  const administered: Administered = {
    health: () => pool.health(),
    sanctions: () => listSanctions(state, Math.floor(Date.now() / 1000)),
    clearSanctions: (id) => clearSanctions(state, id),
  }
  const close = (): Promise<void> =>
    pool
      .close()
      .finally(() => admin?.close())
      .finally(() => state.close())

  try {
    admin = await startAdmin(administered, { ...settings, onError: limited(log, settings.workers) })
    return {
      url: await pool.start(settings.workers),
      adminUrl: admin?.url,
      health: administered.health,
      renew: (renewed) => pool.tell({ type: 'renew', certificates: renewed }),
      readAgain: () => pool.tell({ type: 'read-again' }),
      close,
    }
  } catch (error) {
    // The other workers may be failing of the same cause.
    await close().catch(() => {})
    throw error
  }
}
