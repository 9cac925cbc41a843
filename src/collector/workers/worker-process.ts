import cluster, { type Worker } from 'node:cluster'
import { type SaipError, saipError } from '../../core/signing/error.js'
import { messageOf } from '../../system/errors.js'
import type { Health } from '../admin.js'
import type { Observation } from '../observation.js'
import { type Start, type ToPrimary, type ToWorker, WORKER_NUMBER } from './messages.js'

export interface WorkerEvents {
  start(): Start
  onReady(url: string | undefined): void
  onObservation(observation: Observation): void
}

export interface Ending {
  wasReady: boolean
  /** It was told to stop, or a signal for the whole group came before it could handle one. */
  wasAsked: boolean
  error: Error
}

export const UNHEALTHY: Health = { state: false, disk: false }

const HEALTH_MS = 10_000
/** Requests under way have five seconds of this. */
const STOP_MS = 20_000

/** One worker, as the primary sees it. It runs this process's own command line. */
export class WorkerProcess {
  readonly ended: Promise<Ending>
  isReady = false
  readonly #number: number
  readonly #worker: Worker
  #failure: Error | undefined
  #health: { answer: Promise<Health>; give(health: Health): void } | undefined

  constructor(number: number, events: WorkerEvents) {
    this.#number = number
    this.#worker = cluster.fork({ [WORKER_NUMBER]: number })
    this.#worker.on('message', (message) => this.#hear(message, events))
    this.#worker.on('error', (error) => {
      if (this.pid === undefined) this.#failure = this.#error(`could not be started: ${messageOf(error)}`)
    })
    // Unlike `exit`, this comes after its last message, and also if it never began.
    this.ended = new Promise((resolve) =>
      this.#worker.process.once('close', (status, signal) => resolve(this.#end(status, signal))),
    )
  }

  get pid(): number | undefined {
    return this.#worker.process.pid
  }

  /** A worker that cannot be told is about to end. */
  tell(message: ToWorker): void {
    if (this.pid !== undefined) this.#worker.send(message, () => {})
  }

  /** Those who ask at the same time share one question. */
  health(): Promise<Health> {
    if (this.#health) return this.#health.answer
    let resolve: (health: Health) => void
    const answer = new Promise<Health>((given) => {
      resolve = given
    })
    const give = (health: Health): void => {
      clearTimeout(late)
      this.#health = undefined
      resolve(health)
    }
    const late = setTimeout(give, HEALTH_MS, UNHEALTHY)
    this.#health = { answer, give }
    this.tell({ type: 'health' })
    return answer
  }

  async stop(): Promise<Ending> {
    this.#worker.process.kill('SIGTERM')
    const force = setTimeout(() => {
      this.#failure = this.#error(`did not stop within ${STOP_MS / 1000} s, and was killed`)
      this.#worker.process.kill('SIGKILL')
    }, STOP_MS)
    return this.ended.finally(() => clearTimeout(force))
  }

  #hear(message: ToPrimary, events: WorkerEvents): void {
    if (message.type === 'observed') for (const each of message.observations) events.onObservation(each)
    else if (message.type === 'hello') this.tell({ type: 'start', ...events.start() })
    else if (message.type === 'health') this.#health?.give(message.health)
    else if (message.type === 'ready') {
      this.isReady = true
      events.onReady(message.url)
    } else if (message.type === 'failed') {
      const { code, message: text } = message
      this.#failure = code ? saipError(code as SaipError['code'], text) : this.#error(`failed: ${text}`)
    }
  }

  #end(status: number | null, signal: string | null): Ending {
    const wasReady = this.isReady
    this.isReady = false
    this.#health?.give(UNHEALTHY)
    const wasAsked = !this.#failure && (status === 0 || /^SIG(HUP|INT|TERM)$/.test(signal ?? ''))
    const error = this.#failure ?? this.#error(signal ? `was ended by ${signal}` : `exited with ${status}`)
    return { wasReady, wasAsked, error }
  }

  #error(what: string): Error {
    return saipError('SAIP_WORKER', `Worker ${this.#number} ${what}`)
  }
}
