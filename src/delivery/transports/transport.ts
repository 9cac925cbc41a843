import type { SignedHeaders } from '../../agent/types.js'
import type { Route } from '../queue/message.js'

/** What came of one attempt. `later` keeps the message, and `never` sets it aside. */
export interface Outcome {
  result: 'delivered' | 'later' | 'never'
  /** For a person, with a remedy where one is known. */
  why?: string
  /** The receiver answered no, as opposed to not answering. */
  refused?: boolean
  /** A smaller batch might do. */
  tooLarge?: boolean
  retryAfterMs?: number
  /** The request never left. */
  unsent?: boolean
  /** The reply's headers, where the transport has any. */
  headers?: Headers
}

export interface EnqueueOptions {
  /** In place of the URL's own path and query, or for MQTT its topic. */
  to?: string
  /** Over HTTP. The default is `POST`. */
  method?: string
  /** Over HTTP. They are stored with the message. */
  headers?: Record<string, string>
  /** Send it although it is outside the device's intent, and report that. */
  force?: boolean
}

/** A way to one receiver. */
export interface Transport {
  /** Names the receiver: scheme, host and port. */
  origin: string
  audience: string
  /** For how many seconds after a later one the receiver might still count a signed time. */
  memory: number
  /** It has no replies from which to learn the time. */
  needsClock?: boolean
  /** Checks a message's options, before it is queued. */
  route(options: EnqueueOptions): Route
  /** What is signed for a route. */
  target(route: Route): { method: string; path: string }
  /** Gets ready, so that no signature waits for a connection. */
  connect?(): Promise<void>
  /** Throws if there was no answer. */
  send(
    route: Route,
    signed: SignedHeaders,
    body: Buffer,
    batched: boolean,
    signal: AbortSignal,
  ): Promise<Outcome>
  close(): void
}
