// The module `saip.frames` for Espruino.

import { saipError } from '../../src/core/signing/error.js'
import { fail } from './fail.js'
import type { Body } from './memory.js'
import {
  type Agent,
  type Attempt,
  type Done,
  FRAME,
  LINE,
  type Receipt,
  type Reply,
  type Request,
} from './shared.js'

/** It signs in 1970 too, since the receipt that refuses it has the time. */
export const frame = (agent: Agent, request: Request & { body?: Body }): string =>
  agent._.sign(request, agent._.toBytes(request.body), FRAME, true)

export interface RelayOptions {
  audience: string
  path: string
  /** In milliseconds. The default is 10,000. */
  timeout?: number
}

/** More than the longest line of a receipt. */
const MAX_LINE = 240

/** Returns `send(body, [options], [done])`, which sends one message at a time to a `saip relay` on this port. */
export const relay = (agent: Agent, port: Serial, to: RelayOptions) => {
  const signer = agent._
  const receipts = require('saip.receipts')
  const isBluetooth = port === global.Bluetooth
  let heard = ''
  let onLine: ((line: string) => void) | undefined

  // Whatever comes on a console is run. Unless it is forced elsewhere, it follows a Bluetooth connection, or an absent USB.
  const elsewhere = (port !== global.USB && global.USB) || (!isBluetooth && global.Bluetooth) || null
  E.setConsole(elsewhere, { force: true })
  port.on('data', (data) => {
    const lines = (heard + data).split('\n')
    heard = (lines.pop() as string).substr(-MAX_LINE)
    lines.forEach((line) => {
      // From a timer, the blob has the most stack.
      if (onLine && line.indexOf('SAIP<') >= 0) setTimeout(onLine, 0, line.substr(-MAX_LINE))
    })
  })

  const send = (data: Body, more?: { message?: string } | Done, last?: Done, isAgain?: boolean): void => {
    const done = last || (typeof more === 'function' ? more : () => {})
    const message = (typeof more === 'object' && more && more.message) || signer.newMessage()
    if (onLine) fail('SAIP_BAD_REQUEST', 'Wait for the last reply')
    // Its UART drops what nobody listens to, and signing would only use up the rate and the battery.
    if (isBluetooth && !(global.NRF as Radio).getSecurityStatus().connected)
      return void setTimeout(done, 0, saipError('SAIP_NETWORK', 'Not connected'), undefined, message)
    const body = signer.toBytes(data)
    const line = signer.sign({ path: to.path, audience: to.audience, message }, body, LINE, true)
    const attempt = signer.latest as Attempt
    const finish = (error: Error | null, reply?: Reply): void => {
      onLine = undefined
      done(error, reply, message)
    }
    port.write(line)
    const timer = setTimeout(
      () => finish(saipError('SAIP_NO_RECEIPT', 'No valid receipt in time')),
      to.timeout || 10000,
    )
    const hear = (text: string): void => {
      let receipt: Receipt | undefined
      try {
        receipt = onLine === hear ? receipts._(signer, attempt, text) : undefined
        if (!receipt) return
        clearTimeout(timer)
        onLine = undefined
        if (receipt.reason === 'stale' && !isAgain) return void send(body, { message }, done, true)
      } catch (error) {
        if (!receipt) clearTimeout(timer)
        return void finish(error as Error)
      }
      finish(null, { receipt })
    }
    onLine = hear
  }
  return send
}
