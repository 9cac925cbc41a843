import cluster from 'node:cluster'
import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf } from '../../system/errors.js'
import type { Health } from '../admin.js'
import type { ToWorker } from './messages.js'
import { UNHEALTHY, type WorkerEvents, WorkerProcess } from './worker-process.js'

export interface PoolOptions extends Omit<WorkerEvents, 'onReady'> {
  log(text: string): void
}

const FIRST_WAIT_MS = 100
const LONGEST_WAIT_MS = 10_000
/** After a worker that lasted this long, the wait starts from the shortest again. */
const STEADY_MS = 60_000

/** Keeps a number of workers running. Node hands them connections in turn, and ends them if this process dies. */
export class Pool {
  readonly #options: PoolOptions
  readonly #workers = new Set<WorkerProcess>()
  readonly #stopping = new AbortController()

  constructor(options: PoolOptions) {
    this.#options = options
    cluster.schedulingPolicy = cluster.SCHED_RR
  }

  /** Resolves with their URL once all are ready. The first starts alone, so that what is wrong for all goes wrong once. */
  async start(size: number): Promise<string | undefined> {
    const begin = (number: number) =>
      new Promise<string | undefined>((resolve, reject) => this.#keepRunning(number, resolve).catch(reject))
    const url = await begin(1)
    await Promise.all(Array.from({ length: size - 1 }, (_, i) => begin(i + 2)))
    return url
  }

  tell(message: ToWorker): void {
    for (const worker of this.#workers) worker.tell(message)
  }

  /** That of the workers that take requests, of which there must be one. */
  async health(): Promise<Health> {
    const ready = [...this.#workers].filter(({ isReady }) => isReady)
    const all = await Promise.all(ready.map((worker) => worker.health()))
    return all.find(({ state, disk }) => !state || !disk) ?? all[0] ?? UNHEALTHY
  }

  /** Rejects, once all have ended, if one did not end well. */
  async close(): Promise<void> {
    this.#stopping.abort()
    const endings = await Promise.all([...this.#workers].map((worker) => worker.stop()))
    const bad = endings.find(({ wasAsked }) => !wasAsked)
    if (bad) throw bad.error
  }

  /** Rejects only if the worker has never been ready. After that it is replaced for as long as it takes. */
  async #keepRunning(number: number, onFirstReady: WorkerEvents['onReady']): Promise<void> {
    const { log } = this.#options
    const { signal } = this.#stopping
    let hasRun = false
    for (let wait = FIRST_WAIT_MS; !signal.aborted; wait = Math.min(2 * wait, LONGEST_WAIT_MS)) {
      const began = performance.now()
      try {
        const worker: WorkerProcess = new WorkerProcess(number, {
          ...this.#options,
          onReady(url) {
            log(`Worker ${number} is ready, as process ${worker.pid}`)
            hasRun = true
            onFirstReady(url)
          },
        })
        this.#workers.add(worker)
        const { wasReady, wasAsked, error } = await worker.ended
        this.#workers.delete(worker)
        if (wasReady && performance.now() - began > STEADY_MS) wait = FIRST_WAIT_MS
        if (wasAsked && !hasRun) continue
        throw error
      } catch (error) {
        if (signal.aborted) return
        if (!hasRun) throw error
        const cause = codeOf(error) === 'SAIP_WORKER' ? '' : `Worker ${number} failed: `
        log(`${cause}${(error as Error).message}. Another starts in ${wait / 1000} s`)
      }
      await sleep(wait, undefined, { signal }).catch(() => {})
    }
  }
}
