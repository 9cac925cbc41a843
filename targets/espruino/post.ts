import { fail } from './fail.js'
import { exchange } from './http.js'
import type { Body } from './memory.js'
import { type Attempt, type Done, HEADER, type Reply, type Signer } from './shared.js'

export interface PostOptions {
  /** The Content-Type. The default is `application/json`. */
  type?: string
  audience?: string
  message?: string
  force?: boolean
  /** In milliseconds. The default is 30,000. */
  timeout?: number
}

/**
 * Espruino's http would pass a line break on, and so let text become a header. It also misreads a URL
 * with no path or a bad port, and sends https in the clear if it was built without TLS.
 */
const checkAddress = (address: string, type: string): void => {
  const form = /tls/.test(process.env.MODULES) ? /^https*:\/\/[^?\/]+\// : /^http:\/\/[^?\/]+\//
  const host = `${address.split('/')[2]}`
  const port = host.indexOf(':') < 0 ? '80' : host.substr(host.indexOf(':') + 1)
  if (
    /[^ -~]/.test(address + type) ||
    !form.test(address) ||
    /\D/.test(port) ||
    !(+port > 0 && +port < 65536)
  )
    fail('SAIP_BAD_REQUEST', 'Bad URL, port or type, or no TLS')
}

const headerIn = (reply: Reply, name: string): string => {
  for (const given in reply.headers) if (given.toLowerCase() === name) return reply.headers[given] as string
  return ''
}

/** Says whether the request was refused as `stale`, and the time is now known. With receivers, only a receipt can tell it. */
const hear = (signer: Signer, attempt: Attempt, reply: Reply): boolean => {
  if (signer.hasReceivers) {
    reply.receipt = require('saip.receipts')._(signer, attempt, headerIn(reply, 'saip-receipt'))
    return !!reply.receipt && reply.receipt.reason === 'stale'
  }
  const date = Date.parse(headerIn(reply, 'date'))
  if (reply.status !== 401 || !date || !/=stale/.test(headerIn(reply, 'saip-result'))) return false
  // The header is cut to whole seconds, and has been on its way.
  signer.learnTime(attempt.audience, date / 1000 + 1)
  signer.refund(attempt)
  return true
}

/**
 * `post` signs and posts. After a refusal as `stale`, it takes the time from the server and tries once more.
 * What cannot be signed throws at once; all later errors go to `done`.
 */
export const posterFor = (signer: Signer) => {
  const post = (
    address: string,
    data: Body,
    more?: PostOptions | Done,
    last?: Done,
    again?: string,
  ): void => {
    const body = signer.toBytes(data)
    const options = (typeof more === 'object' && more) || {}
    const done = last || (typeof more === 'function' ? more : () => {})
    const type = options.type || 'application/json'
    checkAddress(address, type)
    // If it is missing, that shows now.
    if (signer.hasReceivers) require('saip.receipts')
    const to = url.parse(address) as ReturnType<typeof url.parse> & { method: string; headers: object }
    const request = {
      path: to.path,
      audience: options.audience || to.host,
      message: again || options.message,
      force: options.force,
    }
    const SAIP = signer.sign(request, body, HEADER, true)
    const attempt = signer.latest as Attempt
    const message = SAIP.substr(SAIP.indexOf('"b1.', signer.id.length + 5) + 4, 16)
    const conclude = (failure: Error | null, reply?: Reply, isUnsent?: boolean): void => {
      let error = failure
      if (isUnsent) signer.refund(attempt)
      try {
        if (reply && hear(signer, attempt, reply) && !again)
          return void post(address, body, options, done, message)
        if (reply && signer.hasReceivers && !reply.receipt) fail('SAIP_NO_RECEIPT', 'No valid receipt')
      } catch (thrown) {
        error = thrown as Error
      }
      done(error, reply, message)
    }
    to.method = 'POST'
    to.headers = { SAIP, 'Content-Type': type, 'Content-Length': body.length }
    // From a timer, the blob has the most stack.
    exchange(to, body, options.timeout || 30000, (error, reply, isUnsent) =>
      setTimeout(conclude, 0, error, reply, isUnsent),
    )
  }
  return post
}
