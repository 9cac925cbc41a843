import { type Endpoint, showEndpoint } from '../system/endpoint.js'

/** When each server was last silent while another answered, by `IP:PORT`. */
export type Silences = Map<string, number>

/** How long a server that was silent is asked last. */
const DEMOTION_MS = 30_000

const inOrder = (servers: Endpoint[], silences: Silences): Endpoint[] => {
  for (const [server, since] of silences)
    if (performance.now() - since >= DEMOTION_MS) silences.delete(server)
  const rank = (server: Endpoint): number => +silences.has(showEndpoint(server))
  return [...servers].sort((a, b) => rank(a) - rank(b))
}

export interface Turn {
  server: Endpoint
  /** To call when the server replies, whatever it says. */
  heard(): void
  /** Aborted once another server has answered. */
  overtaken: AbortSignal
}

/**
 * Asks each server in turn, and takes the first answer. The next is asked when one fails or has had its
 * head start. One that was only slow gets its place back when it replies. If all fail, it rejects as the last did.
 */
export const firstAnswer = <T>(
  servers: Endpoint[],
  silences: Silences,
  headStartMs: number,
  ask: (turn: Turn) => Promise<T>,
): Promise<T> =>
  new Promise((resolve, reject) => {
    const waiting = inOrder(servers, silences)
    const unheard = new Set<string>()
    const race = new AbortController()
    let failures = 0
    let timer: NodeJS.Timeout | undefined

    const askNext = (): void => {
      clearTimeout(timer)
      const server = waiting.shift()
      if (!server) return
      if (waiting.length) timer = setTimeout(askNext, headStartMs)
      const key = showEndpoint(server)
      const earlier = [...unheard]
      unheard.add(key)
      const heard = (): void => {
        unheard.delete(key)
        silences.delete(key)
      }
      ask({ server, heard, overtaken: race.signal }).then(
        (answer) => {
          for (const other of earlier) if (unheard.has(other)) silences.set(other, performance.now())
          waiting.length = 0
          clearTimeout(timer)
          if (servers.length > 1) race.abort()
          resolve(answer)
        },
        (error) => (++failures === servers.length ? reject(error) : askNext()),
      )
    }
    askNext()
  })
