import { saipError } from '../../src/core/signing/error.js'
import { fail } from './fail.js'
import { type Body, type Signer, toBytes } from './signer.js'

export interface PostOptions {
  /** The Content-Type. The default is `application/json`. */
  type?: string
  audience?: string
  message?: string
  force?: boolean
  /** In milliseconds. The default is 30,000. */
  timeout?: number
}

export interface Reply {
  status: number
  /** With names as the server wrote them. */
  headers: Record<string, string>
  /** Its first 512 bytes. */
  body: string
}

/** Pass `message` as an option to send the same message again. */
export type Done = (error: Error | null, reply?: Reply, message?: string) => void

/** One exchange over Espruino's http. `done` is called once. */
const send = (target: object, body: string, timeout: number, done: Done): void => {
  let request: HttpRequest | undefined
  let timer: number | undefined = setTimeout(() => lost({ message: 'No reply in time' }), timeout)
  const finish: Done = (error, reply) => {
    if (!timer) return
    clearTimeout(timer)
    timer = undefined
    // Espruino has no way to abort a request, and an open one holds its memory for good. These two
    // fields of its own make it drop the socket.
    if (request) Object.assign(request, { clsNow: true, dRcv: '' })
    done(error, reply)
  }
  const lost = (error: { message: string }): void => finish(saipError('SAIP_NETWORK', error.message))
  try {
    request = require('http').request(target, (response) => {
      const reply = { status: +response.statusCode, headers: response.headers, body: '' } as Reply
      response.on('data', (part) => {
        reply.body = (reply.body + part).substr(0, 512)
      })
      response.on('close', () => finish(null, reply))
    })
    request.on('error', lost)
    request.end(body)
  } catch (error) {
    lost(error as Error)
  }
}

/** Takes the time from a refusal as `stale`, if that is what this is. */
const learnTime = (signer: Signer, audience: string, reply: Reply): boolean => {
  const date = Date.parse((reply.headers.Date || reply.headers.date) as string)
  if (!date || !/=stale/.test(JSON.stringify(reply.headers))) return false
  // The header is cut to whole seconds, and has been on its way.
  signer.learn(audience, (date - Math.floor(Date.now())) / 1000 + 1)
  return true
}

/**
 * Signs and posts. After a refusal as `stale`, it takes the time from the server and tries once more.
 * What cannot be signed throws at once; all later errors go to `done`.
 */
export const post = (
  signer: Signer,
  address: string,
  data: Body,
  options: PostOptions,
  done: Done,
  again?: string,
): void => {
  const to = url.parse(address) as ReturnType<typeof url.parse> & { method: string; headers: object }
  const audience = options.audience || to.host
  const type = options.type || 'application/json'
  // Espruino's http would pass a line break on, and so let text become a header.
  // It also misreads a URL with no path, and sends https in the clear if it was built without TLS.
  const form = /tls/.test(process.env.MODULES) ? /^https*:\/\/[^?\/]+\// : /^http:\/\/[^?\/]+\//
  if (/[^ -~]/.test(address + type) || !form.test(address))
    fail('SAIP_BAD_REQUEST', 'Bad URL or type, or no TLS')
  const body = toBytes(data)
  const SAIP = signer.sign(
    { path: to.path, audience, message: again || options.message, force: options.force },
    body,
    true,
  )
  const message = SAIP.substr(SAIP.indexOf('"b1.', signer.id.length + 5) + 4, 16)
  to.method = 'POST'
  to.headers = { SAIP, 'Content-Type': type, 'Content-Length': body.length }
  send(to, body, options.timeout || 30000, (error, reply) => {
    if (reply && reply.status === 401 && !again && learnTime(signer, audience, reply)) {
      try {
        post(signer, address, body, options, done, message)
      } catch (failure) {
        done(failure as Error, undefined, message)
      }
    } else done(error, reply, message)
  })
}
