// What the modules know of each other. They are of one release, so none of this is for users.

import type { Body } from './memory.js'

/** As saip_form in firmware-glue/saip.h. */
export type Form = 0 | 1 | 2
export const FRAME = 0
export const LINE = 1
export const HEADER = 2

/** The message id, the attempt, the digest and the time, as the blob keeps them. */
export const ATTEMPT_BYTES = 56

export interface Request {
  method?: string
  path: string
  audience: string
  message?: string
  force?: boolean
}

/** What a receipt is checked against. */
export interface Attempt {
  bytes: string
  texts: string
  audience: string
  /** By the board's own clock, in milliseconds. */
  signedAt: number
  ts: number
  isRefunded?: boolean
}

export interface Receipt {
  accepted: boolean
  reason: string
  time: number
}

export interface Reply {
  /** Over HTTP: the headers have their names as the server wrote them, and the body is cut at 512 bytes. */
  status?: number
  headers?: Record<string, string>
  body?: string
  receipt?: Receipt
}

/** Pass `message` as an option to send the same message again. */
export type Done = (error: Error | null, reply?: Reply, message?: string) => void

export interface Signer {
  id: string
  hasReceivers: boolean
  state: string
  latest?: Attempt
  call(request: number, input: Data, secret?: string): string
  /** `working` is how many variables the caller needs besides, if less than a request does. */
  toBytes(body: Body | undefined, working?: number): string
  /** `body` is from `toBytes`. With `anyTime` it signs although the clock is unset, to learn the time from the refusal. */
  sign(request: Request, body: string, form: Form, anyTime?: boolean): string
  learnTime(audience: string, seconds: number): void
  /** For an attempt that no verifier has counted. */
  refund(attempt: Attempt): void
  newMessage(): string
}

export interface Agent {
  _: Signer
}

export interface Receipts {
  _(signer: Signer, attempt: Attempt, reply: Body): Receipt | undefined
}
