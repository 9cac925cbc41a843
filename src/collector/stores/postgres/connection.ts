import { readFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { userInfo } from 'node:os'
import type { ConnectionOptions } from 'node:tls'
import type { Client, ClientConfig, QueryResultRow } from 'pg'
import { saipError } from '../../../core/signing/error.js'
import { badOption, fileError, messageOf } from '../../../system/errors.js'
import type { Address } from './address.js'

const CONNECT_MS = 4000

const loadDriver = (): Promise<typeof Client> =>
  import('pg').then(
    (pg) => pg.default.Client,
    () => {
      throw saipError('SAIP_NO_POSTGRES', 'PostgreSQL needs the pg package. Run `npm install pg`')
    },
  )

const readPem = (path: string | undefined): Buffer | undefined => {
  try {
    return path === undefined ? undefined : readFileSync(path)
  } catch (error) {
    throw fileError(error, `read ${path}`)
  }
}

/** Each sslmode means what it does to psql. The driver has other meanings for them. */
const tlsFor = ({
  host = 'localhost',
  sslmode,
  sslrootcert,
  sslcert,
  sslkey,
}: Address): ConnectionOptions | false => {
  if (sslmode === 'disable' || host.startsWith('/')) return false
  const ca = sslrootcert === 'system' ? undefined : readPem(sslrootcert)
  if (sslmode === 'verify-ca' && !ca) badOption('sslmode=verify-ca needs sslrootcert, a file of certificates')
  const checksName = sslmode === 'verify-full' || sslrootcert === 'system'
  return {
    ca,
    cert: readPem(sslcert),
    key: readPem(sslkey),
    rejectUnauthorized: checksName || !!ca,
    ...(isIP(host) && { host }),
    ...(!checksName && { checkServerIdentity: () => undefined }),
  }
}

/**
 * The server gives up before we do, or each try at a locked table would leave a process waiting there. And a plan
 * that was made while the table was small must not scan it once it is large.
 */
const sessionSettings = (patienceMs: number): string => `
SET statement_timeout = ${0.9 * patienceMs}; SET default_transaction_isolation = 'read committed';
SET enable_seqscan = off; SET jit = off`

/** One connection, on which nothing waits for ever. Ask one thing at a time. */
export class Connection {
  readonly #client: Client
  readonly #patienceMs: number
  /** No pooler stands between, so what is set or prepared in the session stays ours. */
  #isDirect = false
  #isOpen = true

  private constructor(client: Client, patienceMs: number) {
    this.#client = client
    this.#patienceMs = patienceMs
    client.on('error', () => this.destroy())
  }

  /** A statement that takes longer than `patienceMs` ends the connection. */
  static async open(address: Address, patienceMs: number): Promise<Connection> {
    const Driver = await loadDriver()
    const config: ClientConfig = {
      host: address.host,
      port: Number(address.port ?? 5432),
      user: address.user ?? userInfo().username,
      password: address.password,
      database: address.dbname,
      options: address.options,
      application_name: address.application_name ?? 'saip',
      connectionTimeoutMillis: CONNECT_MS,
      keepAlive: true,
      keepAliveInitialDelayMillis: 30_000,
    }
    const connect = (ssl: ClientConfig['ssl']): Promise<Connection> =>
      new Connection(new Driver({ ...config, ssl }), patienceMs).#start()
    const mayBePlain = (address.sslmode ?? 'prefer') === 'prefer' && address.sslrootcert !== 'system'
    return connect(tlsFor(address)).catch((error) =>
      mayBePlain && /does not support SSL|pg_hba.*SSL (on|encryption)/.test(messageOf(error))
        ? connect(false)
        : Promise.reject(error),
    )
  }

  get isOpen(): boolean {
    return this.#isOpen
  }

  /** With a `name`, the statement is planned once where that is safe. */
  async query<Row extends QueryResultRow>(text: string, values?: unknown[], name?: string): Promise<Row[]> {
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(
        () => reject(new Error(`no answer in ${this.#patienceMs / 1000} s`)),
        this.#patienceMs,
      )
    })
    try {
      const answer = this.#client.query<Row>({ text, values, name: this.#isDirect ? name : undefined })
      return (await Promise.race([answer, late])).rows
    } finally {
      clearTimeout(timer)
    }
  }

  /** Says goodbye, and does not wait for the server's. */
  close(): void {
    if (this.#isOpen) this.#client.end().catch(() => {})
    this.destroy()
  }

  destroy(): void {
    this.#isOpen = false
    this.#client.connection.stream.destroy()
  }

  async #start(): Promise<this> {
    try {
      await this.#client.connect()
      const [session] = await this.query<{ pid: number }>('SELECT pg_backend_pid() AS pid')
      // A pooler makes up the process id that it tells its clients.
      this.#isDirect = session?.pid === (this.#client as Client & { processID?: number }).processID
      if (this.#isDirect) await this.query(sessionSettings(this.#patienceMs))
      return this
    } catch (error) {
      this.destroy()
      throw error
    }
  }
}
