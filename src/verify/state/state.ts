/** A request that has been proven, as far as the state needs to know it. Times are Unix seconds. */
export interface Admission {
  id: string
  nonce: string
  /** The last second in which the nonce must be known. */
  until: number
  /** The window of its rate that it counts in, if it has a rate. */
  window?: { name: string; until: number }
  now: number
}

export interface Admitted {
  /** False for a replay, which is not counted. */
  fresh: boolean
  /** Its place in its window. */
  count: number
  /** The id's sanctions, as `swap` last stored them. */
  standing: string | undefined
}

/** Lets several collectors store a message once between them. */
export interface MessageClaims {
  /** `ours` is a short lease, which ends by itself if its holder dies. With a `digest`, `stored` means with that very body. */
  claim(id: string, message: string, digest?: string): Promise<'ours' | 'busy' | 'stored' | 'conflict'>
  finish(id: string, message: string, stored: boolean, digest?: string): Promise<void>
}

/**
 * What a verifier remembers. Each method is atomic, and throws if it cannot do its part. The rules
 * themselves are not here, so that every kind of state follows the same ones.
 */
export interface Store {
  admit(admission: Admission): Admitted | Promise<Admitted>
  /** Replaces an id's standing if it is still `expected`. Returns the one that was there. */
  swap(
    id: string,
    expected: string | undefined,
    next: { text: string; until: number },
    now: number,
  ): string | undefined | Promise<string | undefined>
  standings(): Iterable<[id: string, text: string]> | AsyncIterable<[id: string, text: string]>
  clear(id: string): boolean | Promise<boolean>
  ping(): Promise<void> | void
  messages?: MessageClaims
}

/** From `memoryState` or `redisState`. What it does for a verifier is not for programs to call. */
export interface State {
  close(): Promise<void>
}
