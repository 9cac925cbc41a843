// The module `saip.outbox` for Espruino. firmware-glue/blob/module_log.c reads the flash, and this writes it.

import { saipError } from '../../src/core/signing/error.js'
import { fail } from './fail.js'
import type { Body } from './memory.js'
import { type Area, openArea } from './outbox-area.js'
import type { Agent, Done, Reply } from './shared.js'

export interface OutboxOptions {
  /** Whole pages of internal flash, as from `require('Flash').getFree()`. The default is a file in Storage. */
  flash?: { addr: number; length: number }
  /** How many pages that file gets when it is made. The default is 2, or what there is room for. */
  pages?: number
  /** The wait after a failure starts at this many milliseconds (5,000), and grows to 12 times as much. */
  retry?: number
  onError?(error: Error, reply?: Reply): void
}

const LOG = 9
const SUMMARY = 64
const MARK = '\0\0\0\0'
const ID_AT = 20
const BODY_AT = 36

interface Survey {
  waiting: number
  /** The oldest message's place in the area, and its length. */
  head: number
  length: number
  /** For a new record: its place, whether that page must first be erased, and its bytes after the mark. */
  place: number
  mustErase: number
  record: string
}

const flash = require('Flash')

export const open = (
  agent: Agent,
  send: (body: string, options: { message: string }, done: Done) => void,
  given?: OutboxOptions,
) => {
  const signer = agent._
  const options = given || {}
  const findArea = openArea(options.flash, options.pages || 2)
  let area: Area
  let failures = 0
  let isBusy = false

  const survey = (message: string): Survey => {
    area = findArea()
    const room = SUMMARY + (message ? BODY_AT + message.length : 0)
    const buffer = signer.call(LOG + 256 * room, [area.words, message], area.bytes)
    const said = JSON.parse(
      buffer.substr(0, SUMMARY).split('\0')[0] || fail('SAIP_TOO_LARGE', 'Over a page; send less'),
    )
    if (said[0]) fail('SAIP_NEWER_FORMAT', 'Outbox is of a later release')
    const record = message && buffer.substr(SUMMARY + MARK.length, said[6] - MARK.length)
    return { waiting: said[1], head: said[2], length: said[3], place: said[4], mustErase: said[5], record }
  }

  const write = (bytes: string, at: number): void => {
    // Espruino would copy any other string to its stack.
    flash.write(E.toFlatString(bytes) || bytes, area.addr + at)
    if (area.bytes.substr(at, bytes.length) !== bytes) fail('SAIP_FILE', 'The flash failed')
  }

  const oldest = (): { at: number; message: string; body: string } | undefined => {
    const found = survey('')
    const at = found.head
    return found.waiting
      ? {
          at,
          message: E.toString('', area.bytes.substr(at + ID_AT, 16)),
          body: area.bytes.substr(at + BODY_AT, found.length),
        }
      : undefined
  }

  const drop = (message?: string): void => {
    const head = oldest()
    if (head && head.message === (message || head.message)) write(MARK, head.at)
  }

  const fallBack = (error: Error, reply?: Reply): void => {
    // The jitter keeps boards that lost their receiver together from all coming back together.
    setTimeout(
      sendNext,
      (options.retry || 5000) * Math.min(12, 1 << Math.min(4, failures++)) * (1 - Math.random() / 4),
    )
    if (options.onError) options.onError(error, reply)
  }

  const conclude = (message: string, error: Error | null, reply?: Reply): void => {
    const receipt = reply && reply.receipt
    const isTaken =
      reply &&
      (receipt
        ? receipt.accepted
        : !signer.hasReceivers && (reply.status as number) >= 200 && (reply.status as number) < 300)
    try {
      if (error || !isTaken)
        throw (
          error || saipError('SAIP_REFUSED', `Refused: ${receipt ? receipt.reason : reply && reply.status}`)
        )
      drop(message)
      failures = 0
      setTimeout(sendNext, 0)
    } catch (failure) {
      fallBack(failure as Error, reply)
    }
  }

  const sendNext = (): void => {
    try {
      const head = oldest()
      isBusy = !!head
      if (head)
        send(head.body, { message: head.message }, (error, reply) =>
          setTimeout(conclude, 0, head.message, error, reply),
        )
    } catch (error) {
      fallBack(error as Error)
    }
  }

  const wake = (): void => {
    if (!isBusy) setTimeout(sendNext, 0)
    isBusy = true
  }

  survey('')
  wake()
  return {
    /** Returns the message's id once it is safe in flash. */
    put(body: Body): string {
      const message = signer.newMessage()
      const found = survey(E.toString(message, signer.toBytes(body)))
      if (found.place === area.bytes.length)
        fail(
          'SAIP_OUTBOX_FULL',
          found.waiting ? 'Outbox full; let it drain' : 'No whole page; erase saip.out, and compact',
        )
      if (found.mustErase) flash.erasePage(area.addr + found.place)
      wake()
      write(found.record, found.place + MARK.length)
      return message
    },
    waiting: () => survey('').waiting,
    peek: () => {
      const head = oldest()
      return head && E.toString('', head.body)
    },
    discard: () => drop(),
  }
}
