// What a subscriber does with one message: unwrap it, verify it, hand it on, and answer it.

import type { IPublishPacket } from 'mqtt'
import { readEnvelope } from '../core/envelope.js'
import { FRAME_MARK, frameBody } from '../core/frame.js'
import { RECEIPT_MARK, RECEIPT_TOPICS } from '../core/receipt.js'
import { topicPath } from '../core/topic.js'
import { asBuffer } from '../crypto/node-platform.js'
import { unprovenLimit } from './receipt-limit.js'
import { type IssuedReceipt, isIssued, issuerIn, type ReceiptIssuer } from './receipts.js'
import type { VerifyRequest } from './request.js'
import { judgedOf } from './subject.js'
import type { Accepted, Unverified, Verdict } from './verdict.js'
import type { Verifier } from './verifier.js'

export interface Incoming<V extends Verdict = Verdict> {
  topic: string
  /** Without any envelope or frame. */
  payload: Uint8Array
  /** `saip` and perhaps `saip-self-report`, from whichever carrier brought them. */
  headers: Record<string, string[]>
  /** The broker had kept it from before this subscription. */
  retained: boolean
  /** The broker has sent it before, and had no acknowledgement. */
  redelivered: boolean
  verdict: V
}

export interface Handlers {
  /**
   * Class 2 or 3. The broker is told that it arrived only once this resolves; if it throws, it is called again.
   * Any receipt then says `stored`, unless this resolves with another from `receipts`.
   */
  onMessage(message: Incoming<Accepted>): unknown
  /** All else, in the same way. A publisher with no receiver key believes that it was delivered, so this is its last trace. */
  onRefused(message: Incoming<Unverified>): unknown
  /** Take a payload that starts with 0xF5 as a frame, and answer it with a receipt. */
  frames?: boolean
  /** Answer every message with a signed receipt, on `saip/receipts/<id>`. */
  receipts?: ReceiptIssuer
}

export interface Reply {
  topic: string
  payload: Buffer
}

/** `pause` throws once the subscription is closed. */
interface Patience {
  pause(): Promise<void>
  warn(error: unknown): void
}

/** A stranger whose DNS never answers must not hold up the rest for long. */
const DNS_TRIES = 3
/** More than a broker has in flight to one subscriber. */
const MAX_RECENT = 1000

/** For each verifier, what it lately said of each header: a broker's second try must not count as a replay. */
const recentOf = new WeakMap<Verifier, Map<string, { verdict: Verdict; handled: boolean }>>()

const unwrap = ({ payload, properties }: IPublishPacket): Pick<Incoming, 'headers' | 'payload'> => {
  const headers: Incoming['headers'] = {}
  for (const [name, value] of Object.entries(properties?.userProperties ?? {})) {
    const lower = name.toLowerCase()
    if (lower === 'saip' || lower === 'saip-self-report')
      headers[lower] = (headers[lower] ?? []).concat(value)
  }
  // With properties, the payload is the payload even if it looks like an envelope.
  return (!headers.saip && readEnvelope(payload as Buffer)) || { headers, payload: payload as Buffer }
}

/** While our own state is down every message waits. One sender that is over its share must not make the others. */
const verifyPatiently = async (
  verifier: Verifier,
  request: VerifyRequest,
  { pause, warn }: Patience,
): Promise<Verdict> => {
  for (let tries = 1; ; tries++) {
    const verdict = await verifier.verify(request)
    const isOurs = verdict.reason === 'state-unavailable' && !verdict.retryAfter
    if (!isOurs && !(verdict.reason === 'dns-unavailable' && tries < DNS_TRIES)) return verdict
    warn(verdict.detail)
    await pause()
  }
}

const untilDone = async <T>(action: () => T | Promise<T>, { pause, warn }: Patience): Promise<T> => {
  for (;;) {
    try {
      return await action()
    } catch (error) {
      warn(error)
      await pause()
    }
  }
}

export const messageHandler = (
  options: Handlers & { verifier: Verifier; maxAge: number },
  patience: Patience,
): ((packet: IPublishPacket) => Promise<Reply | undefined>) => {
  const { verifier, maxAge, frames, receipts, onMessage, onRefused } = options
  const [issuer, mayAnswerUnproven] = [issuerIn(options), unprovenLimit()]
  const recent = recentOf.get(verifier) ?? new Map()
  recentOf.set(verifier, recent)

  const isReceipt = ({ topic, payload }: IPublishPacket): boolean =>
    topic.startsWith(RECEIPT_TOPICS) && (!!receipts || !!frames || payload[0] === RECEIPT_MARK)

  const receiptFor = async (verdict: Verdict, handed: unknown): Promise<IssuedReceipt | undefined> => {
    if (isIssued(handed)) return handed
    if (!judgedOf(verdict)) return undefined
    if (verdict.class >= 2) return issuer.accept(verdict)
    // Anyone can replay a request, so that proves nobody.
    const isProven = verdict.id && verdict.reason !== 'replay'
    return isProven || mayAnswerUnproven(verdict.claimedId as string) ? issuer.reject(verdict) : undefined
  }

  return async (packet) => {
    if (isReceipt(packet)) return undefined
    const { topic, retain: retained, dup: redelivered } = packet
    const wrapped = unwrap(packet)
    const frame =
      frames && !wrapped.headers.saip && wrapped.payload[0] === FRAME_MARK ? wrapped.payload : undefined
    const request = {
      method: 'PUBLISH',
      path: topicPath(topic),
      headers: wrapped.headers,
      body: wrapped.payload,
      frame,
      maxAge,
    }
    const latest = await verifyPatiently(verifier, request, patience)
    const expanded = judgedOf(latest)?.expanded
    const headers = expanded ? { saip: [expanded] } : wrapped.headers

    const key = headers.saip?.[0] ?? ''
    const first = (latest.reason === 'replay' && redelivered && recent.get(key)) || {
      verdict: latest,
      handled: false,
    }
    if (first.handled) return undefined
    const verdict: Verdict = first.verdict
    if (verdict.id && verdict.reason !== 'replay') recent.set(key, first)
    if (recent.size > MAX_RECENT) recent.delete(recent.keys().next().value)

    const message = {
      topic,
      payload: (frame && frameBody(frame)) ?? wrapped.payload,
      headers,
      retained,
      redelivered,
      verdict,
    }
    const handed = await untilDone(
      () =>
        verdict.class >= 2
          ? onMessage(message as Incoming<Accepted>)
          : onRefused(message as Incoming<Unverified>),
      patience,
    )
    first.handled = true
    const receipt = await receiptFor(verdict, handed).catch((error) => void patience.warn(error))
    return receipt && { topic: RECEIPT_TOPICS + verdict.claimedId, payload: asBuffer(receipt.bytes) }
  }
}
