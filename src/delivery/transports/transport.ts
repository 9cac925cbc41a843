import type { SaipError } from '../../core/signing/error.js'
import type { Route } from '../queue/message.js'

/** What came of one attempt. After `later` the message is kept. After `suspect` it is too, until there is evidence against it. */
export interface Outcome {
  result: 'delivered' | 'later' | 'suspect'
  /** For a person, with a remedy where one is known. */
  why?: string
  /** For a fault on this device, such as a TPM that is away. */
  code?: SaipError['code']
  /** The receiver answered no, as opposed to not answering. */
  refused?: boolean
  tooLarge?: boolean
  /** What is refused is the path or the topic. */
  noRoute?: boolean
  /** The receiver took the request and closed the connection, as some do at a limit. */
  hungUp?: boolean
  /** The request never left. */
  unsent?: boolean
  /** The clock has been corrected, so another attempt is worth making at once. */
  retimed?: boolean
  retryAfterMs?: number
  /** The reply's headers, where the transport has any. */
  headers?: Headers
  /** What the reply offers as a receipt. Nobody has checked it. */
  receipt?: Uint8Array
  /** The refusal may be forged or provoked, so the message may have been stored all the same. */
  unproven?: boolean
  /** A signed refusal asks for this pause, even if it is longer than the longest. */
  waitMs?: number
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

export interface Outgoing {
  route: Route
  /** The headers that sign it. A frame has its signatures in its body. */
  signed: Record<string, string>
  body: Buffer
  batched: boolean
  framed: boolean
  /** Where receipts come by another way than the reply: resolves once one has settled this attempt. */
  answered?: Promise<void>
}

/** A way to one receiver. */
export interface Transport {
  /** Names the receiver: scheme, host and port. */
  origin: string
  audience: string
  /** The URL's own path and query, or its topic. */
  usual: string
  /** For how many seconds after a later one the receiver might still count a signed time. */
  memory: number
  /** How many messages may be on their way at once, and still arrive in order. */
  window: number
  /** It has no replies from which to learn the time. */
  needsClock?: boolean
  /** Those of its settings that another process, sending in our place, must have too. */
  terms?: string[]
  /** Checks a message's options, before it is queued. */
  route(options: EnqueueOptions): Route
  /** What is signed for a route. */
  target(route: Route): { method: string; path: string }
  /** From now on, `connect` subscribes to the receipts for the id that `idOf` gives, and `send` waits for `answered`. */
  listenForReceipts?(idOf: () => string, hear: (bytes: Uint8Array) => void): void
  /** Gets ready, so that no signature waits for a connection. An outcome says why nothing can be sent. */
  connect?(): Promise<Outcome | undefined>
  /** Throws if there was no answer. */
  send(outgoing: Outgoing, signal: AbortSignal): Promise<Outcome>
  /** Throws unless all that `send` has called delivered since the last call is safe. */
  confirm?(signal: AbortSignal): Promise<void>
  /** What it means that `send` or `confirm` threw this. */
  explain(error: unknown, outgoing?: Outgoing): Outcome
  close(): void
}
