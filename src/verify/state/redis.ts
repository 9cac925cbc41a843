import { randomUUID } from 'node:crypto'
import { saipError } from '../../core/signing/error.js'
import { hash } from '../../crypto/hash.js'
import { badOption, codeOf, messageOf } from '../../system/errors.js'
import { nonceLimit, overShare, type StateOptions } from './memory.js'
import { ADMIT, CLAIM, FINISH, SWAP } from './redis-scripts.js'
import type { MessageClaims, State, Store } from './state.js'

export interface RedisOptions extends StateOptions {
  /** `redis://host:port`, or `rediss://` for TLS. */
  url: string
  /** The URL is that of one node of a Redis Cluster. */
  cluster?: boolean
  /** Starts every key. Receivers with the same prefix are one receiver. The default is `saip`. */
  prefix?: string
}

type Call = { keys: string[]; arguments: string[] }

/** What is used of the `redis` package's client and cluster. */
interface Client {
  isOpen: boolean
  connect(): Promise<unknown>
  destroy(): void
  on(event: 'error', listener: (error: unknown) => void): Client
  eval(script: string, call: Call): Promise<unknown>
  evalSha(sha: string, call: Call): Promise<unknown>
  get(key: string): Promise<string | null>
  del(key: string): Promise<number>
  scanIterator(options: { MATCH: string; COUNT: number }): AsyncIterable<string[]>
  info(section: string): Promise<string>
  masters?: unknown[]
  nodeClient(node: unknown): Promise<Client>
}

const TIMEOUT_MS = 2000
const RECONNECT_MS = 250
/** Everything is kept this much longer, since the clocks of verifiers differ. */
const SKEW = 60
const LEASE_SECONDS = 30
/** For each id. An outbox repeats at most its last 356 messages. */
const MESSAGES_KEPT = 512
const MESSAGES_SECONDS = 30 * 86400

const newClient = async ({ url, cluster }: RedisOptions): Promise<() => Client> => {
  const redis = await import('redis').catch(() => {
    throw saipError('SAIP_NO_REDIS', 'Shared state needs the redis package. Run `npm install redis`')
  })
  // Reconnecting is done here, in one way for a client and a cluster, and for a server that hangs too.
  const settings = {
    disableOfflineQueue: true,
    socket: { connectTimeout: TIMEOUT_MS, reconnectStrategy: false as const },
  }
  const { username, password, protocol } = new URL(url)
  const login = {
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || undefined,
  }
  const defaults = {
    ...settings,
    ...login,
    socket: { ...settings.socket, ...(protocol === 'rediss:' && { tls: true as const }) },
  }
  return () =>
    (cluster
      ? redis.createCluster({ rootNodes: [{ url }], defaults })
      : redis.createClient({ url, ...settings })) as unknown as Client
}

/** A Redis that evicts forgets nonces and sanctions. Some hosts forbid the question, so it is only a warning. */
const checkEviction = async (client: Client): Promise<void> => {
  const info = client.masters ? '' : await client.info('memory').catch(() => '')
  if (/^maxmemory:[1-9]/m.test(info) && !info.includes('maxmemory_policy:noeviction')) {
    process.emitWarning(
      'When this Redis is full it will forget nonces and sanctions. Set maxmemory-policy noeviction',
    )
  }
}

/** Runs commands within a time limit, and after a failure connects afresh. */
const connection = (make: () => Client, shown: string) => {
  let current: { client: Client; ready: Promise<unknown> } | undefined
  let failed = { at: -Infinity, error: undefined as unknown }
  const drop = (): void => {
    try {
      current?.client.destroy()
    } catch {
      // It was closed already.
    }
    current = undefined
  }
  const use = async <T>(action: (client: Client) => Promise<T>): Promise<T> => {
    if (current && !current.client.isOpen) drop()
    if (!current) {
      if (performance.now() - failed.at < RECONNECT_MS) throw failed.error
      const client = make().on('error', () => {})
      current = { client, ready: client.connect().then(() => checkEviction(client)) }
    }
    const used = current
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer within ${TIMEOUT_MS / 1000} s`)), TIMEOUT_MS)
    })
    try {
      return await Promise.race([used.ready.then(() => action(used.client)), late])
    } catch (cause) {
      const error = saipError(
        'SAIP_NO_REDIS',
        `Redis at ${shown} failed (${codeOf(cause) ?? messageOf(cause)}). Check that it runs, and has room`,
      )
      if (current === used) {
        drop()
        failed = { at: performance.now(), error }
      }
      throw error
    } finally {
      clearTimeout(timer)
    }
  }
  return { use, drop }
}

/** State that several verifiers share. While Redis is down they answer `state-unavailable`, and they recover by themselves. */
export const redisState = async (options: RedisOptions): Promise<State> => {
  const { url, prefix = 'saip' } = options
  // The URL is not shown, since it may hold a password.
  if (!URL.canParse(url) || !/^rediss?:\/\/[^/]+(\/\d*)?$/.test(url) || /%(?![0-7][\da-f])/i.test(url)) {
    badOption(
      'The Redis URL must be like redis://user:password@host:6379/0, with any "%" in it written as %25',
    )
  }
  if (!/^[\w.:-]+$/.test(prefix)) badOption('The prefix must be letters, digits and . _ : -')
  const limit = nonceLimit(options)
  const { use, drop } = connection(await newClient(options), new URL(url).host)
  const holder = randomUUID()
  // The 1 is the format's version.
  const key = (id: string, kind: string): string => `${prefix}:1:{${id}}:${kind}`

  const script = (source: string) => {
    const sha = hash('sha1', source, 'hex')
    return (keys: string[], values: (string | number)[]): Promise<unknown> => {
      const call = { keys, arguments: values.map(String) }
      return use((client) =>
        client
          .evalSha(sha, call)
          .catch((error) =>
            /NOSCRIPT/.test(messageOf(error)) ? client.eval(source, call) : Promise.reject(error),
          ),
      )
    }
  }
  const run = { admit: script(ADMIT), swap: script(SWAP), claim: script(CLAIM), finish: script(FINISH) }
  const messageKeys = (id: string, message: string): string[] => [
    key(id, 'messages'),
    key(id, `lease:${message}`),
    key(id, 'digests'),
  ]

  const state: Store & State = {
    async admit({ id, nonce, until, window, now }) {
      const keys = [key(id, 'nonces'), key(id, 'standing'), key(id, `rate:${window?.name ?? ''}`)]
      const values = [
        hash('sha256', nonce, 'base64url').slice(0, 22),
        until + SKEW,
        now,
        Math.ceil(limit / 10),
        window ? window.until + SKEW - now : 0,
      ]
      const [fresh, count, standing] = (await run.admit(keys, values)) as [number, number, string]
      if (fresh < 0) throw overShare(id, limit)
      return { fresh: !!fresh, count, standing: standing || undefined }
    },
    async swap(id, expected, { text, until }, now) {
      const life = until === Infinity ? 0 : until + SKEW - now
      return ((await run.swap([key(id, 'standing')], [expected ?? '', text, life])) as string) || undefined
    },
    async *standings() {
      for (const node of await use(async (client) =>
        client.masters ? Promise.all(client.masters.map((master) => client.nodeClient(master))) : [client],
      )) {
        for await (const keys of node.scanIterator({ MATCH: key('*', 'standing'), COUNT: 1000 })) {
          for (const found of keys) {
            const text = await use((client) => client.get(found))
            if (text) yield [found.slice(found.indexOf('{') + 1, found.indexOf('}')), text]
          }
        }
      }
    },
    clear: async (id) => !!(await use((client) => client.del(key(id, 'standing')))),
    ping: async () => void (await use((client) => client.get(key('ping', 'standing')))),
    messages: {
      claim: (id, message, digest = '') =>
        run.claim(messageKeys(id, message), [message, LEASE_SECONDS, holder, digest]) as ReturnType<
          MessageClaims['claim']
        >,
      finish: async (id, message, stored, digest = '') =>
        void (await run.finish(messageKeys(id, message), [
          stored ? message : '',
          MESSAGES_KEPT,
          MESSAGES_SECONDS,
          digest,
        ])),
    },
    close: async () => drop(),
  }
  return state
}
