import { fromBase64, toBase64url } from '../core/bytes.js'
import { saipError } from '../core/signing/error.js'
import type { ReceiptCheck } from '../crypto/receiver-keys.js'
import { type Answer, Attempts } from './attempts.js'
import { prepareFetch } from './fetch.js'
import { targetOf } from './request.js'
import type { Agent, SignedHeaders, SignRequest } from './types.js'

export interface ReceiptedParts {
  check: ReceiptCheck
  /** `hear` learns from the receipt, and returns whether that changed the clock. */
  sign(
    request: SignRequest,
  ): Promise<{ headers: SignedHeaders; hear(answer: Answer, reply: Headers): boolean }>
  send(url: URL, init: RequestInit): Promise<Response>
}

export const NO_RECEIPT =
  'with no valid receipt, so it is not believed. Something on the way may have answered, or the receiver has no --receipt-dir, or another key'

export const receiptIn = (headers: Headers | undefined): Uint8Array | undefined =>
  fromBase64(headers?.get('saip-receipt') ?? '')

/** A `fetch` that gives a response only with a valid receipt, and one that is `ok` only if that says `accepted`. */
export const receiptedFetch =
  ({ check, sign, send }: ReceiptedParts): Agent['fetch'] =>
  async (input, init = {}) => {
    const { request, initWith } = await prepareFetch(input, init)
    request.message ??= toBase64url(crypto.getRandomValues(new Uint8Array(12)))
    const attempts = new Attempts(check)
    for (let mayRetry = init.time === undefined; ; mayRetry = false) {
      const { headers, hear } = await sign(request)
      attempts.add(headers.SAIP, request.method, targetOf(request).path)
      const response = await send(request.url, initWith(headers))
      attempts.hear(receiptIn(response.headers))
      const { answer } = attempts
      const tryAgain = !!answer && hear(answer, response.headers) && answer.reason === 'stale' && mayRetry
      if (answer && !tryAgain && (answer.accepted || !response.ok)) return response
      await response.body?.cancel().catch(() => {})
      if (!answer) throw saipError('SAIP_NO_RECEIPT', `HTTP ${response.status} came ${NO_RECEIPT}`)
      if (!tryAgain)
        throw saipError(
          'SAIP_REFUSED',
          `HTTP ${response.status} came with a receipt that says ${answer.reason}`,
        )
    }
  }
