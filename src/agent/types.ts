import type { Body } from '../core/body.js'
import type { Txt } from '../core/params.js'
import type { MasterKey } from '../crypto/master-key.js'

export type { Body, MasterKey }

export interface SigningOptions {
  /** `rolling` (the default) makes a key for each request. In `direct` mode an Ed25519 master key signs. */
  mode?: 'rolling' | 'direct'
  /** The clock, in milliseconds like `Date.now`. */
  now?: () => number
}

export interface AgentOptions extends SigningOptions {
  id: string
  /** The device's TXT record, as published. */
  record: Txt
  /** The master key, or the 32-byte seed of an Ed25519 one. With `delegation`, the delegate's key. */
  key: MasterKey | Uint8Array
  /** A token by which the master key lets `key` speak for `id`. */
  delegation?: string
}

export interface MessageOptions {
  /** The receiver's name. The default is the URL's host name. */
  audience?: string
  /** Pass the same id in each attempt to deliver one message: 16 base64url characters. */
  message?: string
  /** The time to sign, in milliseconds, if it is not now. */
  time?: number
  /** Sign even a path outside the device's own intent. The receiver will see a violation. */
  force?: boolean
}

export interface SignRequest extends MessageOptions {
  /** The default is `GET`. */
  method?: string
  /** Its path is signed as `fetch` and `node:http` send it. Not needed with both `path` and `audience`. */
  url?: string | URL
  /** The request target to sign as it is, for a client that encodes URLs in its own way. */
  path?: string
  /** Exactly what will be sent, after any compression. Text is signed as UTF-8. */
  body?: Body
}

/** A type and not an interface, so that it fits wherever a client takes a record of headers. */
export type SignedHeaders = { SAIP: string } & Record<string, string>

export interface Agent {
  readonly id: string
  /** The headers to send: `SAIP`, and `User-Agent` if the intent declares one. They are good for one request. */
  sign(request: SignRequest): Promise<SignedHeaders>
  /** `fetch`, signed. A redirect is returned to the caller and never followed. */
  fetch(input: string | URL | Request, init?: RequestInit & MessageOptions): Promise<Response>
  /** Releases the master key. */
  close(): Promise<void>
}
