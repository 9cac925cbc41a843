// Posts a board's frames, expanded, to one URL. It holds no key, and keeps nothing: the board has each message until its receipt.

import { EventEmitter, once, setMaxListeners } from 'node:events'
import { reasonOf } from '../../agent/conduct.js'
import { receiptIn } from '../../agent/receipted-fetch.js'
import { parseUrl } from '../../agent/request.js'
import { hostAudience } from '../../core/audience.js'
import { MAX_U32 } from '../../core/bytes.js'
import { type ExpandedFrame, expandFrame, type FrameParts, readFrame } from '../../core/frame.js'
import { draftReceipt, isReason, readReceipt, writeReceipt } from '../../core/receipt.js'
import { isAudience } from '../../core/signing/forms.js'
import { quote } from '../../core/text.js'
import { asBuffer, nodePlatform } from '../../crypto/node-platform.js'
import { contentTypeOf } from '../../system/content-type.js'
import { withDeadline } from '../../system/deadline.js'
import { badOption } from '../../system/errors.js'
import { explainFailure } from '../../system/network/failure.js'
import { fetcherFor } from '../../system/network/fetcher.js'
import { destinationOf, type NetworkOptions, proxyFor } from '../../system/network/options.js'
import type { Fetcher } from '../../system/network/routed-fetch.js'
import { readShortReply } from '../../system/network/short-reply.js'
import { explainReason } from '../reasons.js'

export interface ForwarderOptions extends NetworkOptions {
  url: string
  audience?: string
  timeoutMs: number
  onReceipt(receipt: Uint8Array): void
  onTrouble(message: string): void
}

type Job = Pick<FrameParts, 'id' | 'message' | 'attempt'> & ExpandedFrame

/** One for each board, so that its frames stay in order. */
const MAX_IN_FLIGHT = 8
const MAX_WAITING = 256

/** The receiver's own receipt for this very attempt, or else an unsigned one that says what it answered. */
const receiptFrom = ({ headers, ok }: Response, job: Job): Uint8Array => {
  const bytes = receiptIn(headers)
  const given = bytes && readReceipt(bytes)
  if (bytes && given?.message === job.message && given.attempt === job.attempt) return bytes
  const date = Math.floor(Date.parse(headers.get('date') ?? '') / 1000)
  const time = date >= 0 && date <= MAX_U32 ? date : Math.floor(Date.now() / 1000)
  if (ok) return writeReceipt(draftReceipt(job, 'stored', time))
  const reason = reasonOf(headers) ?? ''
  const refusal = draftReceipt(job, reason, time)
  return writeReceipt(isReason(reason) && !refusal.accepted ? refusal : draftReceipt(job, 'http-error', time))
}

export class Forwarder {
  readonly counts = { accepted: 0, rejected: 0, unanswered: 0 }
  /** The last frame got no reply. */
  isCutOff = false
  readonly #options: ForwarderOptions
  readonly #url: URL
  readonly #audience: string
  readonly #fetcher: Fetcher
  readonly #changes = new EventEmitter()
  readonly #stopping = new AbortController()
  /** The ids that have a frame on its way. */
  readonly #busy = new Set<string>()
  #waiting: Job[] = []

  private constructor(options: ForwarderOptions, fetcher: Fetcher) {
    this.#options = options
    this.#url = parseUrl(options.url)
    this.#audience = options.audience ?? hostAudience(this.#url.hostname)
    this.#fetcher = fetcher
    if (!/^https?:$/.test(this.#url.protocol) || this.#url.username || this.#url.password)
      badOption('The URL must be http or https, with no user name or password')
    if (!isAudience(this.#audience))
      badOption(`The audience ${quote(this.#audience)} must be a host name in lower case`)
    proxyFor(options, destinationOf(this.#url))
    setMaxListeners(0, this.#stopping.signal)
  }

  static async to(options: ForwarderOptions): Promise<Forwarder> {
    return new Forwarder(options, await fetcherFor(options))
  }

  /** Throws for a frame that is malformed, or for another audience. When too many wait, the oldest goes. */
  add(frame: Uint8Array): void {
    const { id, message, attempt } = readFrame(frame)
    const job = { id, message, attempt, ...expandFrame(frame, this.#audience, nodePlatform.sha256) }
    if (this.#waiting.push(job) > MAX_WAITING) {
      this.#waiting.shift()
      this.counts.unanswered++
      this.#options.onTrouble(
        `${MAX_WAITING} frames are waiting, so the oldest is dropped. Its board will send it again`,
      )
    }
    this.#startWhatCan()
  }

  async hasRoom(): Promise<void> {
    while (this.#waiting.length >= MAX_WAITING) await once(this.#changes, 'change')
  }

  async isIdle(): Promise<void> {
    while (this.#busy.size) await once(this.#changes, 'change')
  }

  stop(): void {
    this.counts.unanswered += this.#waiting.splice(0).length
    this.#stopping.abort()
    this.#fetcher.close()
  }

  #startWhatCan(): void {
    while (this.#busy.size < MAX_IN_FLIGHT) {
      const at = this.#waiting.findIndex(({ id }) => !this.#busy.has(id))
      const [job] = at < 0 ? [] : this.#waiting.splice(at, 1)
      if (!job) return
      this.#busy.add(job.id)
      this.#forward(job).finally(() => {
        this.#busy.delete(job.id)
        this.#startWhatCan()
        this.#changes.emit('change')
      })
    }
  }

  async #forward(job: Job): Promise<void> {
    const { timeoutMs, onReceipt, onTrouble } = this.#options
    const body = asBuffer(job.body)
    const headers = { SAIP: job.header, 'Content-Type': contentTypeOf(body) }
    try {
      const response = await withDeadline(timeoutMs, this.#stopping.signal, async (signal) => {
        const reply = await this.#fetcher.fetch(this.#url, {
          method: 'POST',
          headers,
          body,
          redirect: 'manual',
          signal,
        })
        await readShortReply(reply)
        return reply
      })
      const receipt = receiptFrom(response, job)
      const { accepted = false, reason = '' } = readReceipt(receipt) ?? {}
      this.counts[accepted ? 'accepted' : 'rejected']++
      this.isCutOff = false
      if (!accepted) onTrouble(`${job.id} is refused: HTTP ${response.status}, ${explainReason(reason)}`)
      onReceipt(receipt)
    } catch (error) {
      this.counts.unanswered++
      this.isCutOff = true
      if (!this.#stopping.signal.aborted)
        onTrouble(
          `Cannot reach ${this.#url.origin} ${explainFailure(error, destinationOf(this.#url), this.#options)}`,
        )
    }
  }
}
