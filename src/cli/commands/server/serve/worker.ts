import cluster from 'node:cluster'
import { Batches } from '../../../../collector/workers/batches.js'
import {
  type Start,
  type ToPrimary,
  type ToWorker,
  WORKER_NUMBER,
} from '../../../../collector/workers/messages.js'
import { isSaipError, messageOf } from '../../../../system/errors.js'
import type { ServeValues } from './flags.js'
import { log as plainLog } from './log.js'
import { type Service, startService } from './service.js'
import { readSettings, type Settings } from './settings.js'

/** 0 unless our own primary started this process. */
export const workerNumber = (cluster.isWorker && Number(process.env[WORKER_NUMBER])) || 0

/** It can fail only once the primary has gone, and Node then ends this process. */
const tell = (message: ToPrimary): Promise<void> =>
  new Promise((resolve) => process.send?.(message, undefined, undefined, () => resolve()))

const onMessage = (listener: (message: ToWorker) => unknown): void => void process.on('message', listener)

/** Unlike the primary it takes a second signal calmly, since the whole group may have had the first. */
const askedToStop = (): Promise<unknown> =>
  new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve))

/** A broker has one session for the client id, so the first worker alone subscribes, and writes `--refused`. */
const shareOf = (settings: Settings, number: number, port: number): Settings => ({
  ...settings,
  listen: settings.listen && { ...settings.listen, port },
  admin: undefined,
  subscription: number === 1 ? settings.subscription : undefined,
})

const obey = async (service: Service, message: ToWorker): Promise<void> => {
  if (message.type === 'renew') service.renew(message.certificates)
  else if (message.type === 'read-again') service.readAgain()
  else if (message.type === 'health') await tell({ type: 'health', health: await service.health() })
}

const work = async (values: ServeValues, number: number): Promise<void> => {
  const log = (text: string): void => plainLog(`worker ${number}: ${text}`)
  const settings = await readSettings(values)
  const batches = new Batches((observations) => tell({ type: 'observed', observations }), log)
  const start = new Promise<Start>((resolve) =>
    onMessage((message) => message.type === 'start' && resolve(message)),
  )
  const starting = start.then(({ certificates, port }) =>
    startService(values, shareOf(settings, number, port), certificates, {
      log,
      onObservation: settings.admin && ((observation) => batches.add(observation)),
    }),
  )
  // What comes while it starts, such as a renewal, waits for that.
  onMessage((message) =>
    starting.then(
      (service) => obey(service, message).catch((error) => log(messageOf(error))),
      () => {},
    ),
  )
  await tell({ type: 'hello' })
  try {
    const service = await starting
    const stopped = askedToStop()
    await tell({ type: 'ready', url: service.url })
    await stopped
    await service.close()
  } finally {
    await batches.flush()
  }
}

/** The primary is told of a failure, and says it once for all. Resolves with the exit status. */
export const runWorker = async (values: ServeValues, number: number): Promise<number> => {
  try {
    await work(values, number)
    return 0
  } catch (error) {
    const failure = isSaipError(error)
      ? { code: error.code, message: error.message }
      : { message: (error as Error)?.stack ?? messageOf(error) }
    await tell({ type: 'failed', ...failure })
    return 1
  } finally {
    cluster.worker?.disconnect()
  }
}
