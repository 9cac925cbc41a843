// One exchange over Espruino's http.

import { saipError } from '../../src/core/signing/error.js'
import type { Reply } from './shared.js'

const MAX_BODY = 512
/** Espruino takes an interim reply, such as 103, for the last, and all that follows for its body. */
const MAX_AFTER_INTERIM = 1536

const afterInterim = (interim: Required<Omit<Reply, 'receipt'>>): void => {
  const end = interim.body.indexOf('\r\n\r\n')
  const lines = interim.body.substr(0, end).split('\r\n')
  interim.status = +(lines.shift() as string).substr(9, 3)
  interim.body = interim.body.substr(end + 4)
  interim.headers = {}
  lines.forEach((line) => {
    interim.headers[line.split(':')[0] as string] = line.substr(line.indexOf(':') + 1).trim()
  })
}

/** `done` is called once. With `isUnsent`, there was no connection. */
export const exchange = (
  target: object,
  body: string,
  timeout: number,
  done: (error: Error | null, reply?: Reply, isUnsent?: boolean) => void,
): void => {
  let request: HttpRequest | undefined
  let timer: number | undefined = setTimeout(() => lost({ message: 'No reply in time' }), timeout)
  const finish: typeof done = (error, reply, isUnsent) => {
    if (!timer) return
    clearTimeout(timer)
    timer = undefined
    // Espruino has no way to abort a request, and an open one holds its memory for good. These two
    // fields of its own make it drop the socket.
    if (request) Object.assign(request, { clsNow: true, dRcv: '' })
    done(error, reply, isUnsent)
  }
  const lost = (error: { message: string }): void =>
    finish(
      saipError('SAIP_NETWORK', error.message),
      undefined,
      /Unable|not found|no route|no conn|max sock/.test(error.message),
    )
  try {
    request = require('http').request(target, (response) => {
      const reply = { status: +response.statusCode, headers: response.headers, body: '' }
      response.on('data', (part) => {
        reply.body = (reply.body + part).substr(0, reply.status < 200 ? MAX_AFTER_INTERIM : MAX_BODY)
      })
      response.on('close', () => {
        while (reply.status > 99 && reply.status < 200) afterInterim(reply)
        reply.body = reply.body.substr(0, MAX_BODY)
        reply.status === 0 ? lost({ message: 'No final reply' }) : finish(null, reply)
      })
    })
    request.on('error', lost)
    request.end(body)
  } catch (error) {
    lost(error as Error)
  }
}
