import { join } from 'node:path'
import type { Report } from '../../agent/conduct.js'
import type { Span } from '../pacer.js'
import type { Retry } from '../retry.js'
import { Journal } from './journal.js'

/** A message that was sent before its turn. Unless it was delivered, it must travel the same way again. */
export interface Ahead {
  number: number
  batched: boolean
  delivered?: true
}

/** What `state.log` holds. Messages are named by their numbers. */
export interface OutboxState {
  /** The first message that is still to be delivered. */
  head: number
  /** After the last one written. It shows a file that was cut short between two messages. */
  next: number
  ahead: Ahead[]
  /** The batch that may have been sent. It must be sent the same again, or its readings could be stored twice. */
  batch?: { end: number; id: string }
  /** Messages before this one may have been sent alone, and so join no batch. */
  aloneUntil: number
  /** Messages before this one have been tried as witnesses. */
  triedUntil?: number
  /** Messages from here on may be copies of some that are still in the inbox. */
  takingFrom?: number
  /** The inbox file that is being taken, and how many of its messages have been. */
  taken?: { name: string; count: number }
  /** Of the latest process to deliver: its URL's path or topic, and the terms that it offers. */
  holder?: { to: string; terms: string[] }
  /** Why nothing gets through now, and the number after the last message that was queued by then. */
  retry?: Retry & { next: number }
  /** The latest receipt that is in a chain, in base64url, and its hash in hex. */
  receipt?: { receipt: string; hash: string }
  spans: Span[]
  reports: Report[]
  delivered: number
  setAside: number
  dropped: number
  lost: number
}

const newState = (): OutboxState => ({
  head: 0,
  next: 0,
  ahead: [],
  dropped: 0,
  lost: 0,
  aloneUntil: 0,
  spans: [],
  reports: [],
  delivered: 0,
  setAside: 0,
})

export type Notes = Journal<OutboxState>

/** It writes nothing until it is saved, so it may be read without the lock. */
export const openNotes = (dir: string, onError: (error: unknown) => void = () => {}): Promise<Notes> =>
  Journal.open(join(dir, 'state.log'), newState(), onError)

/** How many messages before the number `end` are still to be delivered. */
export const waitingBefore = ({ head, ahead }: OutboxState, end: number): number =>
  end - head - ahead.filter(({ number, delivered }) => delivered && number >= head && number < end).length
