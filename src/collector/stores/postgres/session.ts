import { saipError } from '../../../core/signing/error.js'
import { type Address, readAddress, showDatabase } from './address.js'
import { Connection } from './connection.js'
import { databaseError, isSetUpFault } from './failure.js'

const PATIENCE_MS = 5000
const RETRY_MS = 250
/** A wrong password is not tried four times a second. */
const RETRY_SET_UP_MS = 2000

interface Hooks {
  /** Runs on each new connection before any other work. */
  prepare(connection: Connection): Promise<void>
  onError?(message: string): void
}

/** A collector's one connection, used in turns. While the database is down it refuses at once, and tries again by itself. */
export class Session {
  readonly shown: string
  readonly #address: Address
  readonly #hooks: Hooks
  #connection: Connection | undefined
  /** Why it is down, if it is. */
  #failure: Error | undefined
  #turn: Promise<unknown> = Promise.resolve()
  #retry: NodeJS.Timeout | undefined
  #isClosed = false

  constructor(url: string, hooks: Hooks) {
    this.#address = readAddress(url)
    this.shown = showDatabase(url)
    this.#hooks = hooks
  }

  /** It rejects for a fault of the set-up, but not for a server that is down. */
  async start(): Promise<void> {
    try {
      await this.#connect()
    } catch (error) {
      if (isSetUpFault(error)) throw databaseError(error, this.shown)
      this.#goDown(error)
    }
  }

  /** Work that rejects ends the connection, since nobody knows what state that is in. */
  run<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    const result = this.#turn.then(async () => {
      if (this.#failure) throw this.#failure
      try {
        return await work(this.#connection?.isOpen ? this.#connection : await this.#connect())
      } catch (error) {
        throw this.#goDown(error)
      }
    })
    this.#turn = result.catch(() => {})
    return result
  }

  async close(lastWork: (connection: Connection) => Promise<unknown>): Promise<void> {
    this.#isClosed = true
    clearTimeout(this.#retry)
    await this.#turn
    if (!this.#failure && this.#connection?.isOpen) await lastWork(this.#connection).catch(() => {})
    this.#failure = saipError('SAIP_CLOSED', 'The collector is closed')
    this.#connection?.close()
  }

  async #connect(): Promise<Connection> {
    const connection = await Connection.open(this.#address, PATIENCE_MS)
    try {
      await this.#hooks.prepare(connection)
    } catch (error) {
      connection.close()
      throw error
    }
    this.#connection = connection
    return connection
  }

  #goDown(error: unknown): Error {
    const failure = databaseError(error, this.shown)
    if (!this.#isClosed && failure.message !== this.#failure?.message) this.#hooks.onError?.(failure.message)
    this.#failure = failure
    this.#connection?.destroy()
    if (!this.#isClosed)
      this.#retry = setTimeout(() => this.#tryAgain(), isSetUpFault(error) ? RETRY_SET_UP_MS : RETRY_MS)
    return failure
  }

  async #tryAgain(): Promise<void> {
    try {
      const connection = await this.#connect()
      if (this.#isClosed) return connection.close()
      this.#failure = undefined
      this.#hooks.onError?.(`${this.shown} answers again`)
    } catch (error) {
      this.#goDown(error)
    }
  }
}
