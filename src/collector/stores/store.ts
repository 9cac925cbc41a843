import type { Subject } from '../../core/receipt.js'
import type { Issuer } from '../../verify/receipts.js'
import type { MessageClaims } from '../../verify/state/state.js'
import type { Accepted } from '../../verify/verdict.js'
import type { Received } from '../entry.js'

export interface StoreOptions {
  out: string
  /** Redis's, if there is one. */
  claims: MessageClaims | undefined
  issuer: Issuer
  maxBody?: number
  onError?(message: string): void
}

/** What became of a message. `receipt` is the one that is kept with it. */
export interface Stored {
  outcome: 'stored' | 'duplicate' | 'conflict'
  receipt?: Uint8Array
}

/** A device's sanctions as the verifier wrote them, and the last second in which they matter. */
export interface KeptStanding {
  text: string
  until: number
}

/** Where sanctions outlast a restart when there is no Redis. Each method rejects if it cannot do its part. */
export interface KeptStandings {
  load(): Promise<Iterable<[id: string, standing: KeptStanding]>>
  /** Resolves once it is durable. With no standing, it forgets the id, and nothing else is sure to end a revocation. */
  save(id: string, standing: KeptStanding | undefined): Promise<void>
}

/** Takes each (`id`, `message`) once. */
export interface MessageStore {
  /** It knows what other collectors have stored, and what this one stored before it died. */
  readonly isShared: boolean
  readonly standings?: KeptStandings
  /**
   * Resolves once the message is durable, here or at another collector. For a request that gets a receipt,
   * and so has a `subject`, a duplicate must have the very same body.
   */
  put(verdict: Accepted, received: Received, subject: Subject | undefined): Promise<Stored>
  isWritable(): Promise<boolean>
  close(): Promise<void>
}
